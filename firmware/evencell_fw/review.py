"""Decides when a running drive is limited and modelled afresh, which is the dearest part of a step."""

from .pack import Pack
from .sample import Sample, zeros
from .topology import RELIMIT_MS
from .viper import micropython, ptr32

_LONGEST_MS = 10_000
_SHORT_STEP_MS = 150


@micropython.viper
def _any_moved(cell_uv: ptr32, before_uv: ptr32, count: int) -> bool:
    cell = 0
    while cell < count:
        step = cell_uv[cell] - before_uv[cell]
        if step > 3000 or step < -3000:  # well inside the headroom that limiting keeps
            return True
        cell += 1
    return False


class Review:
    def __init__(self, pack: Pack) -> None:
        self._reviewed_uv = zeros(pack.count)
        self._age_ms = 0
        self.due = self.model_due = False

    def update(self, sample: Sample, dt_ms: int) -> None:
        was_due = self.due
        self._age_ms = age_ms = min(self._age_ms + dt_ms, _LONGEST_MS)
        self.due = age_ms == _LONGEST_MS or (
            age_ms >= RELIMIT_MS and _any_moved(sample.cell_uv, self._reviewed_uv, len(sample.cell_uv))
        )
        # Where steps follow closely, the model waits for the next one, so that no step pays for both.
        self.model_due = was_due if dt_ms < _SHORT_STEP_MS else self.due
        if self.due:
            self._reviewed_uv[:] = sample.cell_uv
            self._age_ms = 0
