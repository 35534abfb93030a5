"""CAN1's sending half, and the bus that it sends to. It receives nothing, and raises no interrupt."""

from collections import defaultdict
from collections.abc import Callable

from ..mcp2515 import BIT_RATE, Bus
from .clock import CLOCK_HZ, Alarm, Clock

CAN1 = 0x40006400

_MCR, _MSR, _TSR, _ESR, _BTR = (CAN1 + offset for offset in (0x00, 0x04, 0x08, 0x18, 0x1C))
_MAILBOXES = (CAN1 + 0x180, CAN1 + 0x190, CAN1 + 0x1A0)  # identifier, length, then two words of data
_INITIALIZE, _SLEEP, _RECOVER_BY_ITSELF = 1 << 0, 1 << 1, 1 << 6
_REQUEST = 1
_FIRST_ABORT, _FIRST_EMPTY = 1 << 7, 1 << 26
_BUS_DIVIDER = 4
_WARNING_AT, _PASSIVE_AT, _BUS_OFF_AT, _ERROR_COST = 96, 128, 256, 8
_FRAME_CYCLES = 135 * CLOCK_HZ // BIT_RATE
_RECOVERY_CYCLES = 128 * 11 * CLOCK_HZ // BIT_RATE


class Can:
    """Acknowledged frames go to `on_frame`."""

    def __init__(self, clock: Clock) -> None:
        self.on_frame: Callable[[int, bytes], None] = lambda identifier, data: None
        self._bus: Bus = "heard"
        self._next_event = Alarm(clock, self._on_event)
        self.reset()

    @property
    def bit_rate(self) -> float:
        timing = self._registers[_BTR]
        quanta = 3 + (timing >> 16 & 15) + (timing >> 20 & 7)
        return CLOCK_HZ / _BUS_DIVIDER / ((timing & 0x3FF) + 1) / quanta

    def join(self, bus: Bus) -> None:
        self._bus = bus
        self._plan()

    def reset(self) -> None:
        self._registers: dict[int, int] = defaultdict(int, {_MCR: _SLEEP})
        self._errors = 0
        self._next_event.cancel()

    def read(self, address: int) -> int:
        if address == _MSR:
            return self._registers[_MCR] & (_INITIALIZE | _SLEEP)
        if address == _TSR:
            return sum(
                _FIRST_EMPTY << index for index, box in enumerate(_MAILBOXES) if box not in self._full()
            )
        if address == _ESR:
            limits = _WARNING_AT, _PASSIVE_AT, _BUS_OFF_AT
            return sum(1 << bit for bit, limit in enumerate(limits) if self._errors >= limit)
        return self._registers[address]

    def write(self, address: int, value: int) -> None:
        self._registers[address] = value
        if address == _TSR:
            for index, box in enumerate(_MAILBOXES):
                if value & _FIRST_ABORT << 8 * index:
                    self._registers[box] &= ~_REQUEST
        self._plan()

    def _full(self) -> list[int]:
        return [box for box in _MAILBOXES if self._registers[box] & _REQUEST]

    def _plan(self) -> None:
        if self._next_event.is_set or self._registers[_MCR] & (_INITIALIZE | _SLEEP):
            return
        if self._errors >= _BUS_OFF_AT:
            if self._bus != "shorted" and self._registers[_MCR] & _RECOVER_BY_ITSELF:
                self._next_event.ring_in(_RECOVERY_CYCLES)
        # An error-passive sender does not count a missing acknowledgement, and so tries for ever.
        elif self._full() and not (self._bus == "empty" and self._errors >= _PASSIVE_AT):
            self._next_event.ring_in(_FRAME_CYCLES)

    def _on_event(self) -> None:
        registers = self._registers
        if self._errors >= _BUS_OFF_AT:
            self._errors = 0
        elif self._bus != "heard" or self.bit_rate != BIT_RATE:
            self._errors += _ERROR_COST
        elif self._full():
            box = min(self._full(), key=registers.__getitem__)
            registers[box] &= ~_REQUEST
            self._errors = max(0, self._errors - 1)
            data = (registers[box + 8] | registers[box + 12] << 32).to_bytes(8, "little")
            self.on_frame(registers[box] >> 21, data[: registers[box + 4] & 15])
        self._plan()
