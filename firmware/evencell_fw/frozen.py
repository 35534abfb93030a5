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
_SURE_MA = 200  # clear of the errors of the current sensor and the model


@micropython.viper
def _track(cell_uv: ptr32, last_uv: ptr32, history: ptr8, count: int) -> int:
    """Update each cell's history: its repeats in the first count bytes, then its last direction.

    Returns, a byte each from the lowest: readings that moved, those that reversed by a noise-sized step,
    and the number from 1 of a cell that has repeated 24 times, which noise does once in 1e15 samples.
    """
    result = 0
    cell = 0
    while cell < count:
        step = cell_uv[cell] - last_uv[cell]
        direction = 0
        if cell_uv[cell] == 0:
            last_uv[cell] = 0
            history[cell] = 0  # an empty capacitor: the front end reads nothing lower, so this repeats
        elif step == 0:
            if history[cell] < 255:
                history[cell] = history[cell] + 1
            if history[cell] >= 24:
                result = result & 0xFFFF | (cell + 1) << 16
        else:
            last_uv[cell] = cell_uv[cell]
            history[cell] = 0
            result += 1
            if step >= 200 and step <= 3000:
                direction = 1
            elif step <= -200 and step >= -3000:
                direction = 2
            if direction + history[count + cell] == 3:
                result += 0x100
        history[count + cell] = direction
        cell += 1
    return result


class FrozenReadings:
    def __init__(self, pack: Pack) -> None:
        self._count = pack.count
        self._visible_step_ma = _VISIBLE_STEP_UV * 1000 // max(1, pack.cell["r0_uohm"])
        self._last_uv = zeros(pack.count)
        self._history = bytearray(2 * pack.count)
        self._noise = 0
        self._turn = 0
        self._current_ma = zeros(pack.count)  # each cell's current when its reading last moved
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
        if self._noise > _NOISY and result >> 16:
            self._suspect = result >> 16

        cell = self._turn = (self._turn + 1) % self._count
        current_ma = sample.string_ma + flow.equalizer_ma[cell]
        rise_ma = abs(current_ma) - abs(self._current_ma[cell])
        if self._history[cell] < 2 * self._count or not flow_confirmed:
            self._current_ma[cell], self._passed_mas[cell] = current_ma, 0
        elif (
            -rise_ma < abs(current_ma) >> 4
        ):  # a charger may hold a voltage still, but then its current tapers
            if abs(current_ma) > _SURE_MA and not self._suspect:
                self._passed_mas[cell] += current_ma * dt_ms // 1000 * self._count
            if rise_ma > self._visible_step_ma or abs(self._passed_mas[cell]) > self._visible_mas:
                self._suspect = cell + 1
        return self._suspect
