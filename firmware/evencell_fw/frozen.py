"""Finds a cell reading that has stopped following its cell.

A steady reading alone proves nothing, since a quiet front end on a resting pack repeats itself. It is frozen
if it repeats while the front end is known to be noisy, or across a current step or a passage of charge that
must have moved it.
"""

from .drive import Flow
from .pack import Pack
from .sample import Sample, zeros
from .viper import micropython, ptr8, ptr32

_NOISY = 500  # the share of readings that reverse from one sample to the next, in 4096ths
_VISIBLE_STEP_UV = 5000
_VISIBLE_CHARGE_PCT = 3
_VISIT_MS = 125
_SURE_MA = 200  # clear of the errors of the current sensor and the model


@micropython.viper
def _track(cell_uv: ptr32, last_uv: ptr32, history: ptr8, count: int) -> int:
    """Update each cell's history: its repeats in the first count bytes, then its last direction.

    Returns, a byte each from the lowest: readings that moved, those that reversed by a noise-sized step,
    the number from 1 of a cell that has repeated 24 times, which noise does once in 1e15 samples, and
    whether any has repeated three times.
    """
    result = 0
    for cell in range(count):
        reading_uv = cell_uv[cell]
        step = reading_uv - last_uv[cell]
        last_uv[cell] = reading_uv
        repeats = direction = 0
        if not reading_uv:
            pass  # an empty capacitor: the front end reads nothing lower, so this repeats
        elif step:
            result += 1
            direction = 1
            if step < 0:
                direction = 2
                step = 0 - step
            if step < 200 or step > 3000:
                direction = 0
            if direction + history[count + cell] == 3:
                result += 0x100
        else:
            repeats = history[cell] + 1
            repeats -= repeats >> 8  # stays at 255
            if repeats >= 3:
                result |= 1 << 24
            if repeats >= 24:
                result = result & 0x100FFFF | (cell + 1) << 16
        history[cell] = repeats
        history[count + cell] = direction
    return result


class FrozenReadings:
    def __init__(self, pack: Pack) -> None:
        self._count = pack.count
        self._battery = pack.cell["kind"] == "battery"
        self._visible_step_ma = _VISIBLE_STEP_UV * 1000 // max(1, pack.cell["r0_uohm"])
        self._last_uv = zeros(pack.count)
        self._history = bytearray(2 * pack.count)
        self._noise = 0
        self._turn = 0
        self._current_ma = zeros(pack.count)  # each cell's current as its reading came to a stand
        self._passed_mas = zeros(pack.count)  # and the charge since
        self._visible_mas = pack.cell["capacity_mas"] // 100 * _VISIBLE_CHARGE_PCT
        self._suspect = 0

    def find(self, sample: Sample, flow: Flow, flow_confirmed: bool, same_drive: bool, dt_ms: int) -> int:
        """The number from 1 of a frozen cell, or 0."""
        result = _track(sample.cell_uv, self._last_uv, self._history, self._count)
        # With every reading frozen, keep the memory of the noise. A new drive turns readings round too.
        if result & 0xFF and same_drive:
            self._noise += ((result >> 8 & 0xFF) * 4096 // self._count - self._noise) >> 5
        if self._suspect and not self._history[self._suspect - 1]:
            self._suspect = 0
        if self._noise > _NOISY and result >> 16 & 0xFF:
            self._suspect = result >> 16 & 0xFF
        if result >> 24:
            # The cells take turns, as many in a step as keeps the time for a round the same at any period.
            visits = min(self._count, dt_ms // _VISIT_MS + 1)
            samples = (self._count - 1) // visits + 1
            for _ in range(visits):
                cell = self._turn = (self._turn + 1) % self._count
                current_ma = sample.string_ma + flow.equalizer_ma[cell]
                if self._history[cell] < 3 + samples or not flow_confirmed:
                    self._current_ma[cell], self._passed_mas[cell] = current_ma, 0
                elif not self._suspect and self._should_have_moved(
                    cell, current_ma, dt_ms * self._count // visits
                ):
                    self._suspect = cell + 1
        return self._suspect

    def _should_have_moved(self, cell: int, current_ma: int, lasted_ms: int) -> bool:
        rise_ma = abs(current_ma) - abs(self._current_ma[cell])
        if self._battery and -rise_ma > abs(current_ma) >> 4:
            return False  # a charger may hold a battery's voltage still for long, but its current tapers
        if abs(current_ma) > _SURE_MA:
            self._passed_mas[cell] += current_ma * (lasted_ms // 10) // 100
        return rise_ma > self._visible_step_ma or abs(self._passed_mas[cell]) > self._visible_mas
