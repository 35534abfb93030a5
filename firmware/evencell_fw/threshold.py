"""A limit as three levels: where it warns, where it trips, and where both let go. Nothing here allocates."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .faults import Faults

UPPER = 1
LOWER = -1
NO_WARNING = -1

_WARNING_LINGERS_MS = 10_000  # so that a pulsed load gives one warning


class Threshold:
    def __init__(self, faults: "Faults", fault: int, warning: int, side: int, per_unit: int) -> None:
        """per_unit is the number of a reading's own units in the one that the log gives."""
        self._faults = faults
        self._fault = fault
        self._warning = warning
        self._side = side
        self._per_unit = per_unit
        self._trip = self._warn_margin = self._release_margin = self._lingers_ms = 0

    def move_to(self, trip: int, warn_margin: int, release_margin: int) -> None:
        self._trip, self._warn_margin, self._release_margin = trip, warn_margin, release_margin

    def judge(self, reading: int, place: int, dt_ms: int, excused: bool = False) -> None:
        """Take the worst reading of a sample. An excused one may pass the limit, and only warns."""
        margin, faults = (self._trip - reading) * self._side, self._faults
        warnings = faults.warnings
        if margin >= self._release_margin:
            if warnings and self._lingers_ms:
                self._lingers_ms = max(0, self._lingers_ms - dt_ms)
                if not self._lingers_ms:
                    warnings.drop(self._warning)
            return
        if margin < 0 and not excused:
            faults.see(self._fault, place, reading // self._per_unit)
            return
        faults.hold(self._fault)
        if warnings and margin < self._warn_margin and self._warning != NO_WARNING:
            if self._lingers_ms:
                self._lingers_ms = _WARNING_LINGERS_MS
            elif not faults.standing >> self._fault & 1:
                self._lingers_ms = _WARNING_LINGERS_MS
                warnings.warn(self._warning, place, reading // self._per_unit)
