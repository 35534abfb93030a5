"""An MCP2515 CAN controller as its SPI pins show it, and the bus that it sends to. It receives nothing.

Nothing here comes from the firmware's driver: the bit rate is worked out from the registers and the crystal.
"""

from collections.abc import Callable
from typing import Literal

BIT_RATE = 500_000
# Whether another node acknowledges; nobody is there; or the wires are shorted, so that every bit is an error.
Bus = Literal["heard", "empty", "shorted"]

_RESET, _READ, _WRITE, _MODIFY, _READ_STATUS = 0xC0, 0x03, 0x02, 0x05, 0xA0
_LOAD_AT = {0x40: 0x31, 0x41: 0x36, 0x42: 0x41, 0x43: 0x46, 0x44: 0x51, 0x45: 0x56}
_REQUESTS_TO_SEND = range(0x80, 0x88)
_CANSTAT, _CANCTRL, _TEC, _CNF3, _CNF2, _CNF1, _CANINTF, _EFLG = (
    0x0E,
    0x0F,
    0x1C,
    0x28,
    0x29,
    0x2A,
    0x2C,
    0x2D,
)
_BUFFERS = (0x30, 0x40, 0x50)  # each one's control register; its frame follows
_NORMAL, _CONFIGURATION = 0, 4
_ABORT_ALL, _ONE_SHOT = 0x10, 0x08
_TXREQ, _PRIORITY = 0x08, 0x03
_EXTENDED, _REMOTE = 0x08, 0x40
_WARNING_AT, _PASSIVE_AT, _BUS_OFF_AT, _ERROR_COST = 96, 128, 256, 8
_START_UP_CLOCKS = 128
_FRAME_BITS = 135  # the longest, with its stuff bits and the space after it
_RECOVERY_BITS = 128 * 11
_BIT_NS = 1e9 / BIT_RATE


class Mcp2515:
    """Time moves on in `catch_up`, which the pins call too. Acknowledged frames go to `on_frame`."""

    def __init__(self, crystal_mhz: float, now_ns: Callable[[], float]) -> None:
        self.crystal_mhz = crystal_mhz
        self.on_frame: Callable[[int, bytes], None] = lambda identifier, data: None
        self.powered = True
        self._bus: Bus = "heard"
        self._now_ns = now_ns
        self._command: bytearray | None = None  # while selected
        self.power_cycle()

    @property
    def bit_rate(self) -> float:
        cnf3, cnf2, cnf1 = self._registers[_CNF3 : _CNF1 + 1]
        propagation, phase_1 = (cnf2 & 7) + 1, (cnf2 >> 3 & 7) + 1
        phase_2 = (cnf3 & 7) + 1 if cnf2 & 0x80 else max(phase_1, 2)
        return self.crystal_mhz * 1e6 / (2 * ((cnf1 & 0x3F) + 1) * (1 + propagation + phase_1 + phase_2))

    def join(self, bus: Bus) -> None:
        self.catch_up()
        self._bus = bus

    def power_cycle(self) -> None:
        self._registers = bytearray(0x80)
        self._registers[_CANCTRL] = _CONFIGURATION << 5 | 0x07
        self._errors = 0
        self._bus_time_ns = self._now_ns()  # how far the bus has been worked out
        self._ready_ns = self._now_ns() + _START_UP_CLOCKS * 1e3 / self.crystal_mhz

    def chip_select(self, high: bool) -> None:
        self.catch_up()
        if high and self._command and self._command[0] == _RESET:
            self.power_cycle()
        listens = not high and self.powered and self._now_ns() >= self._ready_ns
        self._command = bytearray() if listens else None

    def exchange(self, byte: int) -> int:
        """Eight clocks. SO floats, and is pulled up, except in a reply."""
        if (command := self._command) is None:
            return 0xFF
        command.append(byte)
        instruction, count = command[0], len(command)
        if instruction == _READ_STATUS and count > 1:
            return self._status()
        if instruction == _READ and count > 2:
            return self._read(command[1] + count - 3)
        if instruction == _WRITE and count > 2:
            self._write(command[1] + count - 3, byte)
        elif instruction == _MODIFY and count == 4:
            self._write(command[1], self._read(command[1]) & ~command[2] | byte & command[2])
        elif instruction in _LOAD_AT and count > 1:
            self._write(_LOAD_AT[instruction] + count - 2, byte)
        elif instruction in _REQUESTS_TO_SEND:
            for number, control in enumerate(_BUFFERS):
                self._registers[control] |= _TXREQ * (instruction >> number & 1)
        elif instruction not in (_RESET, _READ, _WRITE, _MODIFY, _READ_STATUS, *_LOAD_AT):
            raise NotImplementedError(f"MCP2515 instruction {instruction:#04x} is not modelled")
        return 0xFF

    def catch_up(self) -> None:
        now_ns = self._now_ns()
        while (bits := self._bits_to_next_event()) and self._bus_time_ns + bits * _BIT_NS <= now_ns:
            self._bus_time_ns += bits * _BIT_NS
            if self._errors >= _BUS_OFF_AT:
                self._errors = 0
            else:
                self._try_to_send()
        if not bits:
            self._bus_time_ns = now_ns

    def _bits_to_next_event(self) -> int:
        """0 if nothing will change by itself."""
        if not self.powered or self._mode != _NORMAL:
            return 0
        if self._errors >= _BUS_OFF_AT:
            return 0 if self._bus == "shorted" else _RECOVERY_BITS
        # An error-passive sender does not count a missing acknowledgement, and so tries for ever.
        in_vain = self._bus == "empty" and self._errors >= _PASSIVE_AT
        return _FRAME_BITS if self._pending() and not in_vain else 0

    def _try_to_send(self) -> None:
        if self._bus != "heard" or self.bit_rate != BIT_RATE:
            self._errors += _ERROR_COST
            return
        registers = self._registers
        control = max(self._pending(), key=lambda control: (registers[control] & _PRIORITY, control))
        high, low, _, _, length = registers[control + 1 : control + 6]
        if low & _EXTENDED or length & _REMOTE:
            raise NotImplementedError("extended and remote frames are not modelled")
        registers[control] &= ~_TXREQ
        registers[_CANINTF] |= 4 << _BUFFERS.index(control)
        self._errors = max(0, self._errors - 1)
        self.on_frame(high << 3 | low >> 5, bytes(registers[control + 6 : control + 6 + min(length & 15, 8)]))

    @property
    def _mode(self) -> int:
        return self._registers[_CANCTRL] >> 5

    def _pending(self) -> list[int]:
        return [control for control in _BUFFERS if self._registers[control] & _TXREQ]

    def _status(self) -> int:
        sent = self._registers[_CANINTF] >> 2
        return sum(
            ((control in self._pending()) | (sent >> number & 1) << 1) << 2 + 2 * number
            for number, control in enumerate(_BUFFERS)
        )

    def _read(self, address: int) -> int:
        address, errors = _unmirrored(address), self._errors
        if address == _CANSTAT:
            return self._mode << 5
        if address == _TEC:
            return min(errors, 0xFF)
        if address == _EFLG:
            return (
                0x05 * (errors >= _WARNING_AT)
                | 0x10 * (errors >= _PASSIVE_AT)
                | 0x20 * (errors >= _BUS_OFF_AT)
            )
        return self._registers[address]

    def _write(self, address: int, value: int) -> None:
        address = _unmirrored(address)
        if address == _CANCTRL and (
            value & (_ABORT_ALL | _ONE_SHOT) or value >> 5 not in (_NORMAL, _CONFIGURATION)
        ):
            raise NotImplementedError(f"MCP2515 CANCTRL = {value:#04x} is not modelled")
        if address != _CANCTRL and address & 15 and address & 0xF0 in self._pending():
            raise NotImplementedError("an MCP2515 buffer must not be written while it is pending")
        if self._mode == _CONFIGURATION or address not in (_CNF3, _CNF2, _CNF1):
            self._registers[address] = value


def _unmirrored(address: int) -> int:
    """CANSTAT and CANCTRL end every row of the register map."""
    return address & 15 if address & 15 >= _CANSTAT else address & 0x7F
