"""The two permissions and the LED. The guard calls these, so nothing here allocates."""

from .fault_table import NO_CHARGE, NO_DISCHARGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .faults import Faults
    from .hardware import Signals

# For each of app.STATES, the LED in each eighth of a second.
_BLINKS = (0b00000001, 0b00000101, 0b00001111, 0b11111111, 0b00111111, 0b01010101)
_BLINK_MS = 125


class Outputs:
    def __init__(self, signals: "Signals", faults: "Faults", precharge_ms: int = 0) -> None:
        self._signals = signals
        self._faults = faults
        self.precharge = None
        if precharge_ms:
            from .precharge import Precharge

            self.precharge = Precharge(signals, precharge_ms)
        self.charge_allowed = self.discharge_allowed = self._judged = False
        signals.allow(False, False)

    def allow(self, has_readings: bool, dt_ms: int, empty: bool = False) -> None:
        # The first permission waits until the readings are valid and no cause is being debounced.
        self._judged = self._judged or (has_readings and not self._faults.is_debouncing())
        blocked = self._faults.reaction if self._judged else NO_CHARGE | NO_DISCHARGE
        self.charge_allowed = not blocked & NO_CHARGE
        self.discharge_allowed = not (blocked & NO_DISCHARGE or empty)
        if self.precharge:
            self.discharge_allowed = self.precharge.allow(self.charge_allowed, self.discharge_allowed, dt_ms)
        else:
            self._signals.allow(self.charge_allowed, self.discharge_allowed)

    def blink(self, state: int, millisecond: int) -> None:
        self._signals.light(bool(_BLINKS[state] >> millisecond // _BLINK_MS & 1))

    def turn_off(self) -> None:
        self._signals.allow(False, False)
        self._signals.light(False)
