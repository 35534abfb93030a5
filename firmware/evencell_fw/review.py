"""Decides when a running drive must be limited and modelled afresh."""

from .reading import copy
from .sample import zeros
from .topology import HEADROOM_MARGIN_UV, RELIMIT_MS
from .viper import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .pack import Pack
    from .sample import Sample

_LONGEST_MS = 10_000
_MOVED_UV = 3000  # well inside the headroom that limiting keeps


@micropython.viper
def _furthest_uv(cell_uv: ptr32, before_uv: ptr32, count: int) -> int:
    furthest_uv = 0
    for cell in range(count):
        step_uv = cell_uv[cell] - before_uv[cell]
        if step_uv > furthest_uv:
            furthest_uv = step_uv
        elif 0 - step_uv > furthest_uv:
            furthest_uv = 0 - step_uv
    return furthest_uv


class Review:
    model_due = busy = may_tally = False  # unused; names of release 0.1.0

    def __init__(self, pack: "Pack") -> None:
        self._reviewed_uv = zeros(pack.count)
        self._age_ms = 0
        self.due = False
        self.overdue = False  # thinking has fallen behind, and the readings have left the limit's margin

    def update(self, sample: "Sample", dt_ms: int, new_drive: bool = False) -> None:
        """A new drive is reviewed at once, since it was limited on readings that did not show its current."""
        self._age_ms = min(self._age_ms + dt_ms, _LONGEST_MS)
        moved_uv = 0
        if self._age_ms >= RELIMIT_MS:
            moved_uv = _furthest_uv(sample.cell_uv, self._reviewed_uv, len(sample.cell_uv))
        self.overdue = self.due and self._age_ms >= 2 * RELIMIT_MS and moved_uv > HEADROOM_MARGIN_UV
        self.due = self.due or new_drive or moved_uv > _MOVED_UV or self._age_ms == _LONGEST_MS

    def restart(self, sample: "Sample") -> None:
        """The drive has been limited on this sample."""
        copy(self._reviewed_uv, sample.cell_uv, len(sample.cell_uv))
        self._age_ms = 0
        self.due = self.overdue = False
