"""`recovery auto`: which faults release by themselves, after how long, and how often."""

from . import fault_table as fault
from .release import Release
from .sample import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .drive import Flow
    from .sample import Sample
    from .settings import Row, Settings

RECOVERY_SETTINGS: "tuple[Row, ...]" = (
    ("recovery_delay_s", 10, (1, 3600), "calm before the first retry; each further one adds as much"),
    ("recovery_retries", 5, (1, 100), "releases in a row of one fault"),
)

_HELPED = 1 << fault.OVERVOLTAGE | 1 << fault.UNDERVOLTAGE
# With their retries spent, these need a far longer calm.
_SLOWED = (
    _HELPED
    | 1 << fault.OVERTEMPERATURE
    | 1 << fault.SENSOR_STALE
    | 1 << fault.SENSOR_CORRUPT
    | 1 << fault.SENSOR_FROZEN
    | 1 << fault.SENSOR_IMPLAUSIBLE
    | 1 << fault.THERMISTOR_IMPLAUSIBLE
    | 1 << fault.LINK_LOSS
)
# These latch instead: a calm says nothing of a short circuit behind an open relay, or of the next stall.
_GIVEN_UP = (
    1 << fault.STRING_OVERCURRENT
    | 1 << fault.MISSED_DEADLINE
    | 1 << fault.WATCHDOG_RESET
    | 1 << fault.DEAD_MAN
)

_PROBATION_MS = 300_000  # a fault that stays away this long has all its retries back
_SPENT_CALM_MS = 3_600_000


class Recovery(Release):
    """Allocates only to make its record."""

    def __init__(self, settings: "Settings") -> None:
        super().__init__()
        self._settings = settings
        self._retries = bytearray(len(fault.TABLE))  # that each fault has been given in a row
        self._away_ms = zeros(len(fault.TABLE))
        self._on_probation = 0
        self._spent = 0

    def passing(self) -> int:
        if self._settings.recovery == "auto":
            return fault.NEVER_LATCHED | _SLOWED | _GIVEN_UP & ~self._spent
        return fault.NEVER_LATCHED

    def helped(self) -> int:
        return _HELPED if self._settings.recovery == "auto" else 0

    def needed_ms(self, row: int) -> int:
        delay_ms = self._settings.recovery_delay_s * 1000 * max(1, self._retries[row])
        return max(delay_ms, _SPENT_CALM_MS) if self._spent >> row & 1 else delay_ms

    def note_trip(self, row: int) -> None:
        self._calm_ms[row] = self._away_ms[row] = 0
        if not fault.NEVER_LATCHED >> row & 1:
            self._on_probation |= 1 << row
            if self._retries[row] < self._settings.recovery_retries:
                self._retries[row] += 1
            else:
                self._spent |= 1 << row

    def forgive(self, row: int) -> None:
        self._retries[row] = 0
        self._spent &= ~(1 << row)
        self._on_probation &= ~(1 << row)

    def add_to_record(self, record: "dict[str, Any]") -> None:
        record["resets"] = self._retries[fault.WATCHDOG_RESET]

    def restore(self, record: "dict[str, Any]", latched: int) -> None:
        """A restart must not give a short circuit, or a board that keeps resetting, its retries back."""
        self._retries[fault.WATCHDOG_RESET] = record.get("resets", 0)
        self._on_probation = latched | 1 << fault.WATCHDOG_RESET
        self._spent = latched & _GIVEN_UP

    def step(self, standing: int, disturbed: int, dt_ms: int) -> int:
        away, row = self._on_probation & ~standing, 0
        while away >> row:
            if away >> row & 1:
                self._away_ms[row] += dt_ms
                if self._away_ms[row] >= _PROBATION_MS:
                    self.forgive(row)
            row += 1
        return Release.step(self, standing, disturbed, dt_ms)

    def permits(self, sample: "Sample", flow: "Flow") -> bool:
        """Whether these currents help each cell that is beyond its limit, or else leave it alone."""
        high_uv, low_uv = self._settings.overvoltage_mv * 1000, self._settings.undervoltage_mv * 1000
        for cell in range(len(sample.cell_uv)):
            reading_uv, current_ma = sample.cell_uv[cell], flow.equalizer_ma[cell]
            if not reading_uv:
                return False  # a capacitor may be reversing, and no reading would show it
            if (reading_uv > high_uv and current_ma > 0) or (reading_uv < low_uv and current_ma < 0):
                return False
        return True
