"""Ends the faults that do not latch, once their cause has stayed away. Nothing here allocates."""

from .fault_table import NEVER_LATCHED, RELEASE_MS, TABLE
from .sample import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Release:
    """All that `recovery manual` does; Recovery adds to it. Sets of faults are masks."""

    def __init__(self) -> None:
        self._calm_ms = zeros(len(TABLE))

    def passing(self) -> int:
        """The faults that would end by themselves."""
        return NEVER_LATCHED

    def helped(self) -> int:
        """The faults under which the converter may still run."""
        return 0

    def needed_ms(self, row: int) -> int:
        return RELEASE_MS

    def note_trip(self, row: int) -> None:
        self._calm_ms[row] = 0

    def forgive(self, row: int) -> None:
        """Someone has cleared the fault."""

    def add_to_record(self, record: "dict[str, Any]") -> None:
        """Add what must outlast a restart."""

    def restore(self, record: "dict[str, Any]", latched: int) -> None:
        """Take that back."""

    def step(self, standing: int, disturbed: int, dt_ms: int) -> int:
        """Let time pass; return the faults that still stand. Those in disturbed begin their calm again."""
        passing, row = standing and standing & self.passing(), 0
        while passing >> row:
            if passing >> row & 1:
                self._calm_ms[row] = 0 if disturbed >> row & 1 else self._calm_ms[row] + dt_ms
                if self._calm_ms[row] >= self.needed_ms(row):
                    standing -= 1 << row
            row += 1
        return standing
