"""Finds a cell reading that has stopped following its cell. Nothing here allocates.

A steady reading alone proves nothing, since a quiet front end on a resting pack repeats itself. It is frozen
if it repeats while the front end is known to be noisy, or across a current step or a passage of charge that
must have moved it.
"""

from .sample import zeros
from .viper import micropython, ptr8, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .drive import Flow
    from .pack import Pack
    from .sample import Sample
    from .settings import Settings

_NOISY = 500  # the share of readings that reverse from one sample to the next, in 4096ths
_NOISY_REPEATS = 24  # which such noise gives once in 1e15 samples
_STANDING_REPEATS = 2
# Noise can hide a small move for a few samples. A capacitor's moves are large, and cannot wait.
_BATTERY_REPEATS = 5
_CAPACITOR_REPEATS = 3
_VISIBLE_STEP_UV = 5000
_VISIBLE_PPM = 30_000  # moves even the plateau of LFP by ten counts
_UNIT_PPM = 100
_HEADROOM_SHARE = 4  # the nominal curve is coarse, and its ends too gentle by half
_LEAST_MOVE_UV = 3000
_TAPER_STEP = 16  # a current that has fallen by this part of itself
_RESISTANCE_DOUBT = 2


@micropython.viper
def _track(cell_uv: ptr32, last_uv: ptr32, history: ptr8, count: int) -> int:
    """Update three rows of count bytes: each cell's repeats, its last direction, and the cells that stand.

    Returns, a byte each from the lowest: the number of cells that stand, and of those that turned up and
    turned down by steps the size of noise.
    """
    result = 0
    for cell in range(count):
        step = cell_uv[cell] - last_uv[cell]
        last_uv[cell] = cell_uv[cell]
        repeats = direction = 0
        if step:
            direction = 1
            if step < 0:
                direction = 2
                step = 0 - step
            if step < 200 or step > 3000:
                direction = 0
            if direction + history[count + cell] == 3:
                result += 1 << 8 * direction
        else:
            repeats = history[cell] + 1
            repeats -= repeats >> 8  # stays at 255
            if repeats >= 2:  # _STANDING_REPEATS, which viper would have to look up
                history[2 * count + (result & 0xFF)] = cell
                result += 1
        history[cell] = repeats
        history[count + cell] = direction
    return result


class FrozenReadings:
    def __init__(self, pack: "Pack", settings: "Settings | None" = None) -> None:
        """Without settings, the voltage limits are the cell's."""
        cell = pack.cell
        self.suspect = 0  # the cell, from 1, that is frozen until its reading moves
        self._pack = pack
        self._settings = settings
        self._battery = cell["kind"] == "battery"
        self._least_repeats = _BATTERY_REPEATS if self._battery else _CAPACITOR_REPEATS
        self._instant_uohm: int = cell["r0_uohm"]
        self._settled_uohm: int = cell["r0_uohm"] + sum([pair[0] for pair in cell["rc"]])
        self._visible_step_ma: int = _VISIBLE_STEP_UV * 1000 // self._instant_uohm
        self._unit_mas: int = max(1, cell["capacity_mas"] * _UNIT_PPM // 1_000_000)
        self._visible_mas = self._unit_mas * (_VISIBLE_PPM // _UNIT_PPM)
        self._last_uv = zeros(pack.count)
        self._history = bytearray(3 * pack.count)
        self._current_ma = zeros(pack.count)  # each cell's current as its reading came to a stand
        self._passed_mas = zeros(pack.count)  # and the charge since
        self._noise = self._spare_uas = 0
        self._started = self._was_confirmed = False

    def find(self, sample: "Sample", flow: "Flow", flow_confirmed: bool, same_drive: bool, dt_ms: int) -> int:
        """The number from 1 of a frozen cell, or 0."""
        count = self._pack.count
        result = _track(sample.cell_uv, self._last_uv, self._history, count)
        standing, turned_up, turned_down = result & 0xFF, result >> 8 & 0xFF, result >> 16
        # A load turns all readings one way, and a new drive both. Readings that all stand say nothing.
        if same_drive and standing < count and bool(turned_up) == bool(turned_down):
            self._noise += ((turned_up + turned_down) * 4096 // count - self._noise) >> 5
        if self._started and self.suspect and not self._history[self.suspect - 1]:
            self.suspect = 0
        if standing:
            found = self._search(standing, sample, flow if flow_confirmed else None, dt_ms)
            self.suspect = self.suspect or found
        self._started, self._was_confirmed = True, flow_confirmed
        return self.suspect

    def trust(self) -> None:
        """Forget all that is held against the readings."""
        self.suspect = self._noise = 0
        for cell in range(self._pack.count):
            self._history[cell] = 0

    def _search(self, standing: int, sample: "Sample", flow: "Flow | None", dt_ms: int) -> int:
        # The remainder is carried, so that no current is too small to count.
        whole_s, rest_ms = dt_ms // 1000, dt_ms % 1000
        string_uas = sample.string_ma * rest_ms + self._spare_uas
        string_mas, self._spare_uas = sample.string_ma * whole_s + string_uas // 1000, string_uas % 1000
        found = nearest = least_headroom_uv = 0
        for slot in range(standing):
            cell = self._history[2 * self._pack.count + slot]
            reading_uv, repeats = sample.cell_uv[cell], self._history[cell]
            equalizer_ma = flow.equalizer_ma[cell] if flow else 0
            current_ma = sample.string_ma + equalizer_ma
            step_mas = string_mas + equalizer_ma * dt_ms // 1000
            if repeats == _STANDING_REPEATS:
                self._passed_mas[cell] = step_mas
            if repeats == _STANDING_REPEATS or not (flow and self._was_confirmed):
                self._current_ma[cell] = current_ma
            self._count_charge(cell, reading_uv, current_ma, step_mas)
            if repeats < self._least_repeats:
                continue
            if not found and self._should_have_moved(cell, reading_uv, current_ma):
                found = cell + 1
            headroom_uv = self._headroom_uv(cell, reading_uv)
            is_nearer = not nearest or headroom_uv < least_headroom_uv
            if is_nearer and abs(self._passed_mas[cell]) > self._unit_mas:
                nearest, least_headroom_uv = cell + 1, headroom_uv
        # The curve is dear to consult, so this test is for the cell in most danger alone.
        return nearest if nearest and self._may_near_its_limit(nearest - 1, least_headroom_uv) else found

    def _count_charge(self, cell: int, reading_uv: int, current_ma: int, step_mas: int) -> None:
        passed_mas, before_ma = self._passed_mas[cell] + step_mas, self._current_ma[cell]
        side = 1 if before_ma > 0 else -1
        if not reading_uv:
            passed_mas = max(0, passed_mas)  # the front end reads nothing lower
        elif self._battery and 0 <= current_ma * side < abs(before_ma) - abs(before_ma) // _TAPER_STEP:
            # A charger can hold a battery's voltage still, but only while its current tapers. Each fall
            # explains some of the charge that has passed, and none of what is to come.
            uohm = self._settled_uohm * _RESISTANCE_DOUBT
            explained_mas = self._charge_mas(
                reading_uv - _drop_uv(before_ma, uohm), reading_uv - _drop_uv(current_ma, uohm)
            )
            passed_mas = side * max(0, side * passed_mas - explained_mas)
            self._current_ma[cell] = current_ma
        self._passed_mas[cell] = max(-self._visible_mas, min(self._visible_mas, passed_mas))

    def _should_have_moved(self, cell: int, reading_uv: int, current_ma: int) -> bool:
        if abs(self._passed_mas[cell]) == self._visible_mas:
            return True
        if not reading_uv:
            return False  # an empty capacitor may truly lie a little lower
        if self._noise > _NOISY and self._history[cell] >= _NOISY_REPEATS:
            return True
        return abs(current_ma - self._current_ma[cell]) > self._visible_step_ma

    def _headroom_uv(self, cell: int, reading_uv: int) -> int:
        """From a reading to the limit that its cell's charge is heading for."""
        settings, rated = self._settings, self._pack.cell
        if self._passed_mas[cell] > 0:
            return (settings.overvoltage_mv if settings else int(rated["max_mv"])) * 1000 - reading_uv
        return reading_uv - (settings.undervoltage_mv if settings else int(rated["min_mv"])) * 1000

    def _may_near_its_limit(self, cell: int, headroom_uv: int) -> bool:
        passed_mas = self._passed_mas[cell]
        move_uv = max(_LEAST_MOVE_UV, headroom_uv // _HEADROOM_SHARE)
        from_uv = self._last_uv[cell] - _drop_uv(self._current_ma[cell], self._instant_uohm)
        return abs(passed_mas) > self._charge_mas(
            from_uv, from_uv + (move_uv if passed_mas > 0 else -move_uv)
        )

    def _charge_mas(self, one_uv: int, other_uv: int) -> int:
        """The charge between two voltages of the nominal curve, up to what is visible anywhere on it."""
        curve = self._pack.curve
        span_ppm = min(_VISIBLE_PPM, abs(curve.soc_ppm(one_uv) - curve.soc_ppm(other_uv)))
        return span_ppm // _UNIT_PPM * self._unit_mas


def _drop_uv(current_ma: int, resistance_uohm: int) -> int:
    return current_ma * (resistance_uohm // 10) // 100
