"""Learns each cell's resistance, its joints included, from how far its reading moves at a step of current."""

from ..fixed import ONE, share_of
from ..sample import zeros
from .network import WILDEST_UV

NOMINAL = 256  # the scale of a cell that is as its file says
STEP_UV = 5000  # the smallest step that teaches

_LEAST_SCALE = NOMINAL // 4  # less was a current sensor's noise
_MOST_SCALE = 64 * NOMINAL
_UNKNOWN = 8 * ONE  # the doubt of a cell that has seen no step: it may have a bad joint
_LEAST_DOUBT = ONE // 24  # resistance varies with charge
_BUSY_DOUBT = ONE // 12  # under a load that never settles, the RC pairs' part of a step is vague
_BUSY = 2  # windows in a row with a step


class Resistances:
    def __init__(self, count: int) -> None:
        self.scale = zeros(count)  # 0 until learned
        self.doubt = zeros(count)  # as a share of the scale
        for cell in range(count):
            self.doubt[cell] = _UNKNOWN
        # A step in progress: its windows, how far the reading and the model moved, and the error in that.
        self.windows = bytearray(count)
        self._seen_uv = zeros(count)
        self._nominal_uv = zeros(count)
        self._unsure_uv = zeros(count)

    def watch(self, cell: int, stepping: bool, seen_uv: int, nominal_uv: int, unsure_uv: int) -> None:
        """Compare the steady windows either side of a step, since its place in a window is not known."""
        windows = self.windows[cell]
        if windows < _BUSY or not stepping:
            seen_uv += self._seen_uv[cell]
            nominal_uv += self._nominal_uv[cell]
            unsure_uv += self._unsure_uv[cell]
        if windows < _BUSY and stepping:
            self.windows[cell] = windows + 1
            if abs(seen_uv) + abs(nominal_uv) + unsure_uv > WILDEST_UV:
                seen_uv, nominal_uv, unsure_uv = 0, 0, WILDEST_UV  # this step will teach nothing
        else:
            if abs(nominal_uv) > STEP_UV:
                doubt = _LEAST_DOUBT + _BUSY_DOUBT * stepping + unsure_uv * ONE // abs(nominal_uv)
                self._learn(cell, seen_uv * NOMINAL // nominal_uv, doubt)
            self.windows[cell] = windows * stepping
            seen_uv = nominal_uv = unsure_uv = 0
        self._seen_uv[cell], self._nominal_uv[cell], self._unsure_uv[cell] = seen_uv, nominal_uv, unsure_uv

    def age(self) -> None:
        """Let later steps count for more than old ones."""
        for cell in range(len(self.doubt)):
            self.doubt[cell] += self.doubt[cell] < ONE // 4

    def _learn(self, cell: int, scale: int, doubt: int) -> None:
        old_scale, old_doubt = self.scale[cell], self.doubt[cell]
        if doubt > ONE // 2 or not _LEAST_SCALE < scale < _MOST_SCALE:
            return
        has_loosened = doubt < _BUSY_DOUBT and scale - old_scale > 3 * share_of(old_scale, doubt + old_doubt)
        if not old_scale or has_loosened:
            self.scale[cell], self.doubt[cell] = scale, doubt
        elif doubt < 2 * old_doubt:  # the errors of vaguer steps are biases, and would pile up
            weight = old_doubt**2 * ONE // (old_doubt**2 + doubt**2)
            self.scale[cell] += share_of(scale - old_scale, weight)
            self.doubt[cell] = min(doubt, old_doubt)
