"""Each cell's state of charge, with its doubt: charge is counted, and anchored wherever a reading is surer.

Doubt is a bound, not a variance, because the errors that matter (capacity, resistance, hysteresis) are
biases that no amount of averaging removes. It leaves out the channels' fixed offsets, which the policy's
threshold allows for.
"""

from ..curve import FULL_PPM
from ..reading import copy
from ..sample import zeros
from .estimator import Estimator
from .overpotential import Overpotential
from .window import Window

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from ..pack import Pack
    from ..sample import Sample
    from ..scheduler import Slices
    from ..settings import Settings

_UNITY = 1024
_CELLS_A_SLICE = 3
_MOST_SAMPLES = 100
_LEAST_DOUBT_UV = 100
_PLATEAU_UV = 4500  # for each percent of charge
_NEAR_EMPTY_PPM = 220_000  # below it, a battery's resistance grows by the nominal one for every 3 %
_BRANCH_PPM = 60_000  # the charge that takes a cell most of the way to a hysteresis branch


class ChargeEstimator(Estimator):
    """Samples are summed into a window; a sweep then works through the cells, a few in a slice."""

    spared_ms = 0  # unused; a name of release 0.1.0

    def __init__(self, pack: "Pack", settings: "Settings", quiet: bool = False) -> None:
        super().__init__(pack)
        count, cell = pack.count, pack.cell
        self.settings = settings
        self.overpotential = Overpotential(pack)
        self.overpotential.quiet = quiet
        self.charge_ppm = zeros(count)
        self.doubt_ppm = zeros(count)
        self.uc_per_ppm: int = max(1, (cell["capacity_mas"] + 500) // 1000)
        self.gain = [_UNITY] * pack.modules  # real over modelled equalizer current
        self.equalizer_ma = self._nothing = zeros(count)  # as last given
        self.swept = False  # a sweep ended in this turn, and left the following figures
        self.at_rest = False
        self.least_spread_ppm = self.most_spread_ppm = 0

        self._battery = cell["kind"] == "battery"
        self._hysteresis_uv: int = cell["hysteresis_uv"]
        # About the time in which 1 A moves a thousandth of the charge.
        self._window_ms = max(200, min(10_000, self.uc_per_ppm))
        self._filling, self._closed = Window(count), Window(count)
        self._started = False
        self._hurry = True
        self._noise_uv = 300  # of one sample
        self._window_noise_uv = self._samples_root = self._string_ppm = self._drift_ppm = 0
        self._edges_ppm = [0] * 4
        self._reading_uv = zeros(count)
        self._anchor_ppm = zeros(count)  # the charge when a reading was last taken over
        self._anchor_doubt_ppm = zeros(count)
        self._branch = zeros(count if self._hysteresis_uv else 0)  # -1024 discharged to 1024 charged

    def add(self, sample: "Sample", equalizer_ma: "array[int]", dt_ms: int) -> None:
        """The guard's part: allocates nothing."""
        if self.equalizer_ma is self._nothing:
            copy(self.ocv_uv, sample.cell_uv, self.pack.count)
        self.equalizer_ma = equalizer_ma
        self._filling.add(sample, equalizer_ma, dt_ms)

    def sweep(self) -> "Slices[None]":
        """If the window is full, bring every cell's estimate up to its end."""
        window = self._filling
        self.swept = False
        if not window.samples:
            return
        nearest_ms = window.duration_ms + window.duration_ms // (2 * window.samples)
        if nearest_ms < self._window_ms and window.samples < _MOST_SAMPLES and not self._hurry:
            return
        self._begin_sweep()
        for cell in range(self.pack.count):
            self._visit(cell)
            if cell % _CELLS_A_SLICE == _CELLS_A_SLICE - 1:
                yield None
        edges_ppm = self._edges_ppm
        self.most_spread_ppm = edges_ppm[3] - edges_ppm[0]
        self.least_spread_ppm = edges_ppm[1] - edges_ppm[2]
        self._started = True
        self.swept = not self._hurry

    def update(self, sample: "Sample", equalizer_ma: "array[int]", dt_ms: int) -> None:
        self.add(sample, equalizer_ma, dt_ms)
        list(self.sweep())

    def catch_up(self) -> None:
        """End the window early, so that the next time `swept` is set all samples so far are in."""
        if self._filling.samples:
            self.swept = False
            self._hurry = True

    def calibrate(self, module: int, measured_ma: int, modelled_ma: int) -> None:
        """Correct a module's equalizer currents by a reading well clear of its sensor's offset."""
        gain = max(_UNITY >> 3, min(2 * _UNITY, measured_ma * _UNITY // modelled_ma))
        error = gain - self.gain[module]
        self.gain[module] += error if abs(error) > _UNITY >> 3 else error + 2 >> 2

    def soc_ppm(self, cell: int) -> int:
        return max(0, min(FULL_PPM, self.charge_ppm[cell])) if self._started else super().soc_ppm(cell)

    def span_ppm(self, span_uv: int, soc_ppm: int) -> int:
        """The charge that a voltage span stands for near a state of charge. A plateau does not widen it."""
        curve = self.pack.curve
        lowest_uv = curve.ocv_uv(soc_ppm) - (span_uv >> 1)
        span_ppm = curve.soc_ppm(lowest_uv + span_uv) - curve.soc_ppm(lowest_uv)
        return min(span_ppm, span_uv * 100 // (_PLATEAU_UV // 100))

    def _begin_sweep(self) -> None:
        window, self._filling = self._filling, self._closed
        self._closed = window
        self._filling.clear(self._nothing)
        self._hurry = False
        samples, rest_ma = window.samples, self.settings.rest_current_ma
        string_ma = (window.string_ma + (samples >> 1)) // samples
        self.at_rest = abs(string_ma) <= rest_ma
        # A mean says little about the fast polarization where the current swung about it.
        unsure_ma = max(0, window.string_size_ma // samples - abs(string_ma) - rest_ma) >> 1
        if self.at_rest:
            string_ma = 0  # more likely the sensor's offset than a load
        else:
            unsure_ma += rest_ma
        # A load that is there from the start may have been there for any length of time.
        lasted_ms = window.duration_ms if self._started else 1 << 29
        self.overpotential.begin(string_ma, unsure_ma, lasted_ms, samples)
        self._string_ppm = (string_ma * window.duration_ms + (self.uc_per_ppm >> 1)) // self.uc_per_ppm
        self._drift_ppm = 1 + (rest_ma * window.duration_ms >> 1 + 2 * self.at_rest) // self.uc_per_ppm
        self._samples_root = 1
        while (self._samples_root + 1) ** 2 <= samples:
            self._samples_root += 1
        self._window_noise_uv = self._noise_uv // self._samples_root

    def _visit(self, cell: int) -> None:
        window, curve, overpotential = self._closed, self.pack.curve, self.overpotential
        samples, sums_ma = window.samples, window.equalizer_ma
        reading_uv = window.cell_uv[cell] // samples
        own_ma = sums_ma[cell]
        tap_ma = 2 * own_ma - (sums_ma[cell - 1] if cell else 0)
        if cell + 1 < len(sums_ma):
            tap_ma -= sums_ma[cell + 1]
        moved_ppm, doubt_ppm = self._string_ppm, self._anchor_doubt_ppm[cell] + self._drift_ppm
        if own_ma or tap_ma:
            gain = self.gain[self.pack.module_of[cell]]
            own_ma = (own_ma // samples * gain + 512) >> 10
            tap_ma = (tap_ma // samples * gain + 512) >> 10
            own_ppm = (own_ma * window.duration_ms + (self.uc_per_ppm >> 1)) // self.uc_per_ppm
            moved_ppm += own_ppm
            # Only one port is measured, and the further it is from the model, the less the other is known.
            doubt_ppm += abs(own_ppm) * (20 + abs(gain - _UNITY) // 3) >> 10

        # A window's mean reading is that of its middle sample.
        lag_ppm = moved_ppm * (samples - 1) // (2 * samples)
        charge_ppm = self.charge_ppm[cell] + moved_ppm
        if not self._started:
            charge_ppm = curve.soc_ppm(reading_uv)
        slope_uv = curve.slope_uv(charge_ppm)
        rise_uv = moved_ppm * slope_uv // 10_000
        jump_uv = reading_uv - self._reading_uv[cell] - rise_uv
        self._reading_uv[cell] = reading_uv
        emptiness = 0
        if self._battery:
            lowest_ppm = charge_ppm - self.doubt_ppm[cell] if self._started else 0
            emptiness = max(0, _NEAR_EMPTY_PPM - max(0, lowest_ppm)) >> 15
        blur_uv = abs(rise_uv) if self._started else FULL_PPM
        reading_uv -= overpotential.predict(cell, own_ma, tap_ma, jump_uv, blur_uv, emptiness)
        doubt_uv = overpotential.doubt_uv
        if doubt_uv < _LEAST_DOUBT_UV and self._started:
            self._hear_noise(jump_uv)
        doubt_uv += _LEAST_DOUBT_UV + (self._window_noise_uv >> 1)
        if self._hysteresis_uv:
            branch = self._follow_branch(cell, moved_ppm)
            reading_uv -= self._hysteresis_uv * branch >> 10
            doubt_uv += self._hysteresis_uv * (1536 - abs(branch)) >> 10
        if self._battery and slope_uv < _PLATEAU_UV * 2 // 3:
            doubt_uv += 3 * self.settings.sensor_error_uv  # here an offset would pass for several percent

        lowest_ppm = curve.soc_ppm(reading_uv - doubt_uv)
        read_doubt_ppm = curve.soc_ppm(reading_uv + doubt_uv) - lowest_ppm >> 1
        read_ppm = lowest_ppm + read_doubt_ppm + lag_ppm
        self._combine(cell, charge_ppm, doubt_ppm, read_ppm, read_doubt_ppm, doubt_uv)

    def _combine(
        self, cell: int, charge_ppm: int, doubt_ppm: int, read_ppm: int, read_doubt_ppm: int, doubt_uv: int
    ) -> None:
        self._anchor_doubt_ppm[cell] = doubt_ppm
        doubt_ppm += abs(charge_ppm - self._anchor_ppm[cell]) * self.settings.capacity_error_pct // 100
        noise_ppm = read_doubt_ppm * (4 * self._window_noise_uv * 16 // doubt_uv) >> 4
        if not self._started or abs(read_ppm - charge_ppm) > doubt_ppm + read_doubt_ppm + noise_ppm:
            charge_ppm, doubt_ppm, weight = read_ppm, read_doubt_ppm + (noise_ppm >> 1), 256
        elif read_doubt_ppm < doubt_ppm:
            # From a quarter, which averages the noise of readings as sure as the count, up to all.
            weight = 256 - 192 * read_doubt_ppm // doubt_ppm
            charge_ppm += (read_ppm - charge_ppm) * weight >> 8
            doubt_ppm += (read_doubt_ppm - doubt_ppm) * weight >> 8
        else:
            weight = 0
        if weight:
            self._anchor_ppm[cell], self._anchor_doubt_ppm[cell] = charge_ppm, doubt_ppm
        self.charge_ppm[cell], self.doubt_ppm[cell] = charge_ppm, doubt_ppm
        self.ocv_uv[cell] = self.pack.curve.ocv_uv(charge_ppm)

        edges_ppm, lower_ppm, upper_ppm = self._edges_ppm, charge_ppm - doubt_ppm, charge_ppm + doubt_ppm
        if not cell or lower_ppm < edges_ppm[0]:
            edges_ppm[0] = lower_ppm
        if not cell or lower_ppm > edges_ppm[1]:
            edges_ppm[1] = lower_ppm
        if not cell or upper_ppm < edges_ppm[2]:
            edges_ppm[2] = upper_ppm
        if not cell or upper_ppm > edges_ppm[3]:
            edges_ppm[3] = upper_ppm

    def _hear_noise(self, jump_uv: int) -> None:
        """Follow the median jump between quiet windows, which is about their standard deviation."""
        step_uv = 1 + (self._noise_uv >> 6)
        self._noise_uv += step_uv if abs(jump_uv) >= self._window_noise_uv else -step_uv

    def _follow_branch(self, cell: int, moved_ppm: int) -> int:
        branch, size_ppm = self._branch[cell], abs(moved_ppm)
        branch += (
            ((_UNITY if moved_ppm > 0 else -_UNITY) * 256 - branch) * size_ppm // (_BRANCH_PPM + size_ppm)
        )
        self._branch[cell] = branch
        return branch >> 8
