"""Each cell's state of charge, with its doubt: charge is counted, and anchored wherever a reading is surer.

Doubt is a bound, not a variance, because the errors that matter (capacity, resistance, hysteresis) are
biases that no amount of averaging removes. It leaves out the channels' fixed offsets, which the policy's
threshold allows for.

Where the pack is as a whole, its level, is estimated apart from where each cell is beside the others. An
error that all cells share moves the level, and so all cells at once: it never becomes a difference.
"""

from .. import ticks
from ..curve import FULL_PPM
from ..fixed import ONE, clamp, median, share_of
from ..reading import copy
from ..sample import zeros
from .counts import Counts
from .estimator import Estimator
from .goal import Goal
from .readings import Readings
from .window import Window
from .zero import StringZero

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

    from ..pack import Pack
    from ..sample import Sample
    from ..scheduler import Slices
    from ..settings import Settings

_SHORTEST_WINDOW_MS = 200
_USUAL_WINDOW_MS = 10_000
_LONGEST_WINDOW_MS = 60_000  # for a large cell, whose charge moves slowly
_MOST_SAMPLES = 100
_FOR_EVER_MS = 1 << 29
_READINGS_A_SLICE = 3
_WEIGHINGS_A_SLICE = 16
_REST_HOURS = 600  # a current that takes longer to empty the cell is rest, whatever the setting
_PLATEAU_UV = 4500  # for each percent of charge

# How far the count may be off.
_PORT_ERROR = ONE // 50  # of the equalizer's charge, of which only one port is measured
_GAIN_ERRORS_PER_PORT_ERROR = 3  # the further that port is from the model, the less the other is known
_STRING_GAIN_ERROR = ONE * 3 // 100
_DRIFTS_PER_OFFSET = 12  # the string sensor's zero is known to this part of its usual offset
_SELF_DISCHARGE_PPM = 1  # in a window, so that a reading gets its turn in the end


class ChargeEstimator(Estimator):
    """Samples are summed into a window; a sweep then works through the cells, a few in a slice."""

    spared_ms = 0  # unused; a name of release 0.1.0

    def __init__(self, pack: "Pack", settings: "Settings", quiet: bool = False) -> None:
        super().__init__(pack)
        count = pack.count
        self.settings = settings
        self.readings = Readings(pack, settings)
        self.overpotential = self.readings.overpotential
        self.overpotential.quiet = quiet
        self.zero = StringZero(pack)
        self.cells, self.level = Counts(count), Counts(1)
        self.charge_ppm = self.cells.ppm
        self.doubt_ppm = zeros(count)  # a cell's own and the level's together
        self.goal = Goal(self.cells.ppm, self.cells.doubt_ppm)
        self.learn: "Callable[[], Slices[None]] | None" = None  # ends each sweep, and may change the goal
        self.uc_per_ppm: int = max(1, (pack.cell["capacity_mas"] + 500) // 1000)
        self.capacity = [ONE] * count  # of the nominal one
        self.capacity_doubt = zeros(count)  # 0 until learned
        self.gain = [ONE] * pack.modules  # real over modelled equalizer current
        self.converter_zero_ma = zeros(pack.modules)
        self.equalizer_ma = self._nothing = zeros(count)  # as last given
        self.own_ppm = zeros(count)  # each cell's charge from the equalizer, wrapping as ticks do
        self.all_own_ppm = 0  # what that has added to the sum of their states of charge
        self.started = False
        self.swept = False  # a sweep ended in this turn, and left the following figures
        self.at_rest = False
        self.string_ma = self.string_ppm = self.duration_ms = 0  # of the window
        self.least_spread_ppm = self.most_spread_ppm = 0

        # About the time in which 1 A moves a thousandth of the charge.
        self._window_ms = clamp(self.uc_per_ppm, _SHORTEST_WINDOW_MS, _USUAL_WINDOW_MS)
        self._filling, self._closed = Window(count), Window(count)
        self._least_rest_ma: int = pack.cell["capacity_mas"] // (_REST_HOURS * 3600)
        self._hurry = True
        self._idle_windows = self._string_spare_uc = 0
        self._spare_uc = zeros(count)
        self._own_spare_uc = zeros(count)

    def add(self, sample: "Sample", equalizer_ma: "array[int]", dt_ms: int) -> None:
        """The guard's part: allocates nothing."""
        if self.equalizer_ma is self._nothing:
            copy(self.ocv_uv, sample.cell_uv, self.pack.count)
        self.equalizer_ma, self._sample = equalizer_ma, sample
        self._filling.add(sample, equalizer_ma, dt_ms)

    def is_due(self) -> bool:
        """Whether the window is full, to the nearest sample."""
        window = self._filling
        if not window.samples:
            return False
        if self._hurry or window.samples >= _MOST_SAMPLES:
            return True
        nearest_ms = window.duration_ms + window.duration_ms // (2 * window.samples)
        if nearest_ms < self._window_ms:
            return False
        amps = 2 + window.string_size_ma // (1000 * window.samples)  # with the equalizer's, rounded up
        return nearest_ms >= min(_LONGEST_WINDOW_MS, self.uc_per_ppm // amps)

    def sweep(self) -> "Slices[None]":
        """If the window is full, bring every estimate up to its end."""
        self.swept = False
        if not self.is_due():
            return
        self._begin_sweep()
        for cell in range(self.pack.count):
            self._count_and_read(cell)
            if cell % _READINGS_A_SLICE == _READINGS_A_SLICE - 1:
                yield None
        yield from self._weigh_cells()
        self._weigh_level()
        self._learn_string_zero()
        self.started = True
        if self.learn:
            yield from self.learn()
        self.least_spread_ppm, self.most_spread_ppm = self.goal.spreads_ppm()
        self.swept = not self._hurry

    def update(self, sample: "Sample", equalizer_ma: "array[int]", dt_ms: int) -> None:
        self.add(sample, equalizer_ma, dt_ms)
        list(self.sweep())

    def catch_up(self) -> None:
        """End the window early, so that the next time `swept` is set all samples so far are in."""
        if self._filling.samples:
            self.swept = False
            self._hurry = True

    def converter_ma(self, sample: "Sample", module: int) -> int:
        return sample.converter_ma[module] - self.converter_zero_ma[module]

    def calibrate(self, module: int, measured_ma: int, modelled_ma: int) -> None:
        """Correct a module's equalizer currents by a reading well clear of its sensor's offset."""
        error = clamp(measured_ma * ONE // modelled_ma, ONE // 8, 2 * ONE) - self.gain[module]
        # A large error is taken at once, and noise is averaged over four readings.
        self.gain[module] += error if abs(error) > ONE // 8 else share_of(error, ONE // 4)

    def capacity_error(self, cell: int) -> int:
        return self.capacity_doubt[cell] or self.settings.capacity_error_pct * ONE // 100

    def set_capacity(self, cell: int, capacity: int, doubt: int) -> None:
        """Also recounts the cell's way from its anchor."""
        cells = self.cells
        way_ppm = cells.ppm[cell] - cells.anchor_ppm[cell]
        cells.ppm[cell] += way_ppm * self.capacity[cell] // capacity - way_ppm
        self.capacity[cell], self.capacity_doubt[cell] = capacity, doubt

    def soc_ppm(self, cell: int) -> int:
        return clamp(self.charge_ppm[cell], 0, FULL_PPM) if self.started else super().soc_ppm(cell)

    def span_ppm(self, span_uv: int, soc_ppm: int) -> int:
        """The charge that a voltage span stands for near a state of charge. A plateau does not widen it."""
        curve = self.pack.curve
        lowest_uv = curve.ocv_uv(soc_ppm) - (span_uv >> 1)
        span_ppm = curve.soc_ppm(lowest_uv + span_uv) - curve.soc_ppm(lowest_uv)
        return min(span_ppm, span_uv * 100 // (_PLATEAU_UV // 100), self.goal.widest_ppm)

    def _begin_sweep(self) -> None:
        window, self._filling = self._filling, self._closed
        self._closed = window
        self._filling.clear(self._nothing)
        self._hurry = False
        samples, rest_ma = window.samples, max(self.settings.rest_current_ma, self._least_rest_ma)
        read_ma = (window.string_ma + (samples >> 1)) // samples
        if not self.started:
            self.zero.guess(read_ma, self.settings.rest_current_ma)
        self.string_ma, self.duration_ms = read_ma - self.zero.ma, window.duration_ms
        # With hysteresis: a zero that flickers about the limit would keep itself from being learned.
        self.at_rest = abs(self.string_ma) <= rest_ma + self.at_rest * (rest_ma >> 1)
        string_uc = self.string_ma * window.duration_ms + self._string_spare_uc
        self.string_ppm, self._string_spare_uc = divmod(string_uc, self.uc_per_ppm)
        self._learn_converter_zeros()

        for module, network in enumerate(self.overpotential.networks):
            network.warm_to(self._sample.temperature_mc[module] // 1000)
        # A mean says little about the fast polarization where the current swung about it.
        unsure_ma = max(0, window.string_size_ma // samples - abs(read_ma) - rest_ma) >> 1
        # A load that is there from the start may have been there for any length of time.
        lasted_ms = window.duration_ms if self.started else _FOR_EVER_MS
        if self.at_rest:  # counted, but its drop is less than the sensor's noise would add
            self.overpotential.begin(0, unsure_ma, lasted_ms, samples)
        else:
            self.overpotential.begin(self.string_ma, unsure_ma + rest_ma, lasted_ms, samples)
        first_uv = None if self.started else sum(window.cell_uv) // (samples * self.pack.count)
        self.readings.begin(samples, self.string_ppm, first_uv)

    def _count_and_read(self, cell: int) -> None:
        window, cells = self._closed, self.cells
        samples, sums_ma = window.samples, window.equalizer_ma
        own_ma = sums_ma[cell]
        tap_ma = 2 * own_ma - (sums_ma[cell - 1] if cell else 0)
        if cell + 1 < len(sums_ma):
            tap_ma -= sums_ma[cell + 1]
        doubt_ppm = _SELF_DISCHARGE_PPM
        if own_ma or tap_ma:
            gain = self.gain[self.pack.module_of[cell]]
            own_ma, tap_ma = share_of(own_ma // samples, gain), share_of(tap_ma // samples, gain)
            own_uc = own_ma * window.duration_ms + self._own_spare_uc[cell]
            own_ppm, self._own_spare_uc[cell] = divmod(own_uc, self.uc_per_ppm)
            self.own_ppm[cell] = ticks.add(self.own_ppm[cell], own_ppm)
            self.all_own_ppm += own_ppm * ONE // self.capacity[cell]
            unmeasured = _PORT_ERROR + abs(gain - ONE) // _GAIN_ERRORS_PER_PORT_ERROR
            doubt_ppm += share_of(abs(own_ppm), unmeasured)
        moved_uc = (self.string_ma + own_ma) * window.duration_ms + self._spare_uc[cell]
        moved_ppm, self._spare_uc[cell] = divmod(
            moved_uc, share_of(self.uc_per_ppm, self.capacity[cell]) or 1
        )
        cells.add(cell, moved_ppm, doubt_ppm, self.capacity_error(cell))
        counted = cells.ppm[cell], cells.doubt_ppm[cell] + self.level.doubt_ppm[0], moved_ppm
        self.readings.read(cell, window.cell_uv[cell] // samples, own_ma, tap_ma, counted)
        self.readings.ppm[cell] += self._lag_ppm(moved_ppm)

    def _lag_ppm(self, moved_ppm: int) -> int:
        """A window's mean reading is that of its middle sample."""
        return moved_ppm * (self._closed.samples - 1) // (2 * self._closed.samples)

    def _weigh_cells(self) -> "Slices[None]":
        """Weigh each reading against its count, less what the surest cells say that all are off by."""
        cells, readings, everyone = self.cells, self.readings, range(self.pack.count)
        doubts = [cells.doubt_ppm[cell] + readings.doubt_ppm[cell] for cell in everyone]
        trusted_ppm = 2 * min(doubts)
        common_ppm = median(
            [readings.ppm[at] - cells.ppm[at] for at in everyone if doubts[at] <= trusted_ppm]
        )
        for cell in everyone:
            doubt_ppm, noise_ppm = readings.doubt_ppm[cell], readings.noise_ppm[cell]
            if self.started:
                cells.weigh(cell, readings.ppm[cell] - common_ppm, doubt_ppm, noise_ppm)
            else:
                cells.anchor(cell, readings.ppm[cell], doubt_ppm + (noise_ppm >> 1))
            if cell % _WEIGHINGS_A_SLICE == _WEIGHINGS_A_SLICE - 1:
                yield None

    def _weigh_level(self) -> None:
        """Weigh the surest cell's reading, with all of its doubt, and move every cell by what that shows."""
        level, cells = self.level, self.cells
        readings, doubts = self.readings, list(self.readings.doubt_ppm)
        cell = doubts.index(min(doubts))
        read_ppm, doubt_ppm = self.pack.curve.interval_ppm(
            readings.ocv_uv[cell], readings.whole_doubt_uv[cell]
        )
        drift_ppm = 1 + self.zero.usual_ma // _DRIFTS_PER_OFFSET * self.duration_ms // self.uc_per_ppm
        level.add(0, self.string_ppm, drift_ppm, _STRING_GAIN_ERROR)
        before_ppm = level.ppm[0]
        read_ppm += self._lag_ppm(self.string_ppm) - cells.ppm[cell] + before_ppm
        if self.started:
            level.weigh(0, read_ppm, doubt_ppm, self.readings.noise_ppm[cell])
        else:
            level.anchor(0, read_ppm, doubt_ppm)
        self.shift(share_of(level.ppm[0] - before_ppm, self.capacity[cell]))

    def shift(self, nominal_ppm: int) -> None:
        """Move every cell by the same charge, as if the string had carried it unseen."""
        cells, curve, level_doubt_ppm = self.cells, self.pack.curve, self.level.doubt_ppm[0]
        for cell, capacity in enumerate(self.capacity):
            ppm = cells.ppm[cell] + (nominal_ppm * ONE + (capacity >> 1)) // capacity
            cells.ppm[cell] = ppm = clamp(ppm, -FULL_PPM, 2 * FULL_PPM)  # as far as the curve goes
            self.doubt_ppm[cell] = cells.doubt_ppm[cell] + level_doubt_ppm
            self.ocv_uv[cell] = curve.ocv_uv(ppm)
        self.level.ppm[0] = sum(cells.ppm) // self.pack.count
        if not self.started:
            self.level.anchor_ppm[0] = self.level.ppm[0]

    def _learn_converter_zeros(self) -> None:
        """Only after a whole window at rest, since the sensors' filters outlast a transfer."""
        self._idle_windows = 0 if any(self._closed.equalizer_ma) else min(2, self._idle_windows + 1)
        if self._idle_windows == 2 or not self.started:
            most_ma, weight = self.settings.stray_current_ma, ONE // 4 if self.started else ONE
            for module, zero_ma in enumerate(self.converter_zero_ma):
                read_ma = clamp(self._sample.converter_ma[module], -most_ma, most_ma)
                self.converter_zero_ma[module] += share_of(read_ma - zero_ma, weight)

    def _learn_string_zero(self) -> None:
        zero, readings, count = self.zero, self.readings, self.pack.count
        mean_uv, drop_uv = sum(readings.mean_uv) // count, readings.drop_uv // count
        # An empty battery's resistance falls as it charges, which can hold its voltage still.
        misleading = not self._idle_windows or (self.string_ma > 0 and self.readings.near_empty)
        if zero.watch(self.string_ma + zero.ma, mean_uv, drop_uv, self.duration_ms, misleading):
            doubt_ppm = min(self.doubt_ppm)
            slopes_uv = self.pack.curve.slopes_uv(
                min(self.charge_ppm) - doubt_ppm, max(self.charge_ppm) + doubt_ppm
            )
            zero.conclude(2 * self.overpotential.noise_uv, slopes_uv)
