"""Fills the load's capacitors through a resistor before the load relay closes on them."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .hardware import Signals

# The resistor stays in until the load relay has closed and stopped bouncing.
_OVERLAP_MS = 200

_OPEN = 0
_FILLING = 1
_CLOSING = 2  # the resistor and the relay both
_CLOSED = 3
_WORDS = "open", "filling", "filling", "closed"


class Precharge:
    """Goes by the clock, as a board measures nothing behind the relay. Every closing takes the whole time."""

    def __init__(self, signals: "Signals", duration_ms: int) -> None:
        self._signals = signals
        self._lasts_ms = 0, duration_ms, _OVERLAP_MS  # each state before the last
        self._state = _OPEN
        self._state_ms = 0

    def allow(self, charge: bool, discharge: bool, dt_ms: int) -> bool:
        """Set the outputs; return whether the load relay is closed."""
        if not discharge:
            self._state = _OPEN
        elif self._state != _CLOSED:
            self._state_ms += dt_ms
            if self._state_ms >= self._lasts_ms[self._state]:
                self._state += 1
                self._state_ms = 0
        closed = self._state >= _CLOSING
        self._signals.allow(charge, closed, _OPEN < self._state < _CLOSED)
        return closed

    def describe(self) -> str:
        return _WORDS[self._state]
