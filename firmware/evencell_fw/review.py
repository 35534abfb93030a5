"""Decides when a running drive is limited and modelled afresh, which are the dearest parts of a step.

Where steps follow closely, these two never share one, and work that can wait stays out of both.
"""

from .pack import Pack
from .policy import SHORT_STEP_MS
from .sample import Sample, zeros
from .topology import RELIMIT_MS
from .viper import micropython, ptr32

_LONGEST_MS = 10_000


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
        self.busy = False  # this step is short, and limits or models
        self.may_tally = True

    def update(self, sample: Sample, dt_ms: int, new_drive: bool = False) -> None:
        """A new drive is modelled at once. It has just been limited, so that may wait a step."""
        short = dt_ms < SHORT_STEP_MS
        models = new_drive or (short and self.due)
        self._age_ms = age_ms = min(self._age_ms + dt_ms, _LONGEST_MS)
        self.due = due = not (short and models) and (
            age_ms == _LONGEST_MS
            or (age_ms >= RELIMIT_MS and _any_moved(sample.cell_uv, self._reviewed_uv, len(sample.cell_uv)))
        )
        self.model_due = models or (due and not short)
        self.busy = short and (due or models)
        self.may_tally = models or not short  # modelling leaves room for it
        if due:
            self._reviewed_uv[:] = sample.cell_uv
            self._age_ms = 0
