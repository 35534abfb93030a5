"""A daisy chain of LTC6811-1 chips as its SPI pins show it: 7 kHz conversions, sleep, and open wires.

Nothing here comes from the firmware's driver: commands are decoded by field and the PEC is computed by bit.
"""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

WAKE_NS = 400_000
READY_NS = 10_000
IDLE_NS = 4_300_000
SLEEP_NS = 1_800_000_000
REFERENCE_UP_NS = 4_400_000
REFERENCE_V = 3.0
_SLOT_NS = 2_335_000 / 6 * 1.065  # the slowest chip's time for a pair of inputs
_NO_DATA = 0xFFFF
_DEFAULT_CONFIGURATION = bytes([0xF8, 0, 0, 0, 0, 0])
_WRCFGA, _RDCFGA, _RDAUXA, _CLRCELL, _CLRAUX = 0x001, 0x002, 0x00C, 0x711, 0x712
_RDCV = (0x004, 0x006, 0x008, 0x00A)
_MODE_7_KHZ = 2 << 7
_ADCV, _ADOW, _ADCVAX = (base | _MODE_7_KHZ for base in (0x260, 0x228, 0x46F))
_PULL_UP = 1 << 6


def pec(data: bytes) -> bytes:
    register = 0x0010
    for byte in data:
        for bit in range(7, -1, -1):
            feedback = (register >> 14 ^ byte >> bit) & 1
            register = (register << 1 & 0x7FFF) ^ (0x4599 if feedback else 0)
    return (register << 1).to_bytes(2, "big")


def _code(volts: float) -> int:
    return round(min(max(volts, 0.0), 5.7344) * 10_000)


@dataclass
class Ltc6811:
    """One chip. `channels` lists the input of each cell; spare pins are joined to the pin below them."""

    channels: Sequence[int]
    cell_v: Sequence[float]
    gpio_v: list[float] = field(default_factory=lambda: [0.0, 0.0])
    open_taps: set[int] = field(default_factory=set)  # 0 is the module's negative end
    pin_capacitance_nf: float = 10.0
    powered: bool = True
    garbled: bool = False  # one bit of every reply is flipped
    deaf_to_conversions: bool = False
    supplied_by_taps: bool = False  # V- and V+ share the end taps' wires, rather than having their own

    def __post_init__(self) -> None:
        self.power_cycle()

    def power_cycle(self) -> None:
        self.configuration = _DEFAULT_CONFIGURATION
        self._cells = [_NO_DATA] * 12
        self._gpio = [_NO_DATA] * 3
        self._drift_v: dict[int, float] = {}  # how far each open tap's pin has been pulled
        self._result: tuple[float, list[int], list[int] | None] | None = None
        self._command_ns = self._activity_ns = -math.inf
        self._ready_ns = self._reference_ns = math.inf

    def stir(self, now_ns: float) -> bool:
        """An edge of chip select. Returns whether the chip was ready to hear it and pass it on."""
        if not self.powered:
            return False
        if now_ns - self._command_ns > SLEEP_NS:
            self.configuration = _DEFAULT_CONFIGURATION
            self._reference_ns = math.inf
            self._command_ns = now_ns
            self._ready_ns = now_ns + WAKE_NS
        elif now_ns - self._activity_ns > IDLE_NS:
            self._ready_ns = now_ns + READY_NS
        self._activity_ns = now_ns
        return now_ns >= self._ready_ns

    def obey(self, command: int, now_ns: float) -> bytes:
        """Carry out a command; return the reply to a read."""
        self._command_ns = now_ns
        if self._result and now_ns >= self._result[0]:
            _, self._cells, gpio = self._result
            self._gpio = gpio or self._gpio
            self._result = None
        if command in _RDCV:
            first = 3 * _RDCV.index(command)
            return self._reply(struct.pack("<3H", *self._cells[first : first + 3]))
        if command == _RDAUXA:
            return self._reply(struct.pack("<3H", *self._gpio))
        if command == _RDCFGA:
            # The GPIO bits read the pins' levels, and bit 1 the discharge timer's pin.
            levels = sum(8 << gpio for gpio, volts in enumerate(self.gpio_v) if volts > 1.5)
            return self._reply(bytes([self.configuration[0] & 0x05 | levels | 0x02]) + self.configuration[1:])
        if command == _CLRCELL:
            self._cells = [_NO_DATA] * 12
        elif command == _CLRAUX:
            self._gpio = [_NO_DATA] * 3
        elif command in (_ADCV, _ADCVAX, _ADOW, _ADOW | _PULL_UP):
            self._convert(command, now_ns)
        elif command != _WRCFGA:
            raise NotImplementedError(f"LTC6811 command {command:#05x} is not modelled")
        return b""

    def configure(self, block: bytes, now_ns: float) -> None:
        if pec(block[:6]) == block[6:]:
            self.configuration = block[:6]
            reference_on = block[0] & 0x04
            self._reference_ns = (
                min(self._reference_ns, now_ns + REFERENCE_UP_NS) if reference_on else math.inf
            )

    def _reply(self, data: bytes) -> bytes:
        return bytes([data[0] ^ self.garbled]) + data[1:] + pec(data)

    def _convert(self, command: int, now_ns: float) -> None:
        if self._result or self.deaf_to_conversions:  # the harder case: a busy chip drops the command
            return
        pull = {_ADOW | _PULL_UP: 1, _ADOW: -1}.get(command, 0)
        cells = [0] * 12
        for channel, (low_v, high_v) in zip(self.channels, pairwise(self._pin_v(pull)), strict=True):
            cells[channel - 1] = _code(high_v - low_v)
        gpio = None
        if command == _ADCVAX:
            released = [self.configuration[0] >> (3 + index) & 1 for index in range(2)]
            gpio = [_code(volts * free) for volts, free in zip(self.gpio_v, released, strict=True)]
            gpio.append(self._gpio[2])
        start_ns = max(now_ns, min(self._reference_ns, now_ns + REFERENCE_UP_NS))
        self._result = start_ns + (8 if gpio else 6) * _SLOT_NS, cells, gpio

    def _pin_v(self, pull: int) -> list[float]:
        """An open pin keeps its charge, and the current sources move it as far as its wired neighbours."""
        tap_v = [0.0, *accumulate(self.cell_v)]
        wired = [tap for tap in range(len(tap_v)) if tap not in self.open_taps]
        swing_v = pull * 50 / self.pin_capacitance_nf
        pin_v = tap_v.copy()
        for tap in self.open_taps:
            floor_v = tap_v[max((other for other in wired if other < tap), default=0)]
            ceiling_v = tap_v[min((other for other in wired if other > tap), default=-1)]
            pin_v[tap] = min(max(tap_v[tap] + self._drift_v.get(tap, 0) + swing_v, floor_v), ceiling_v)
            if self.supplied_by_taps and tap in (0, len(tap_v) - 1):
                # The supply current drags the pin to its neighbour, whichever way the test pulls.
                pin_v[tap] = floor_v if tap else ceiling_v
        self._drift_v = {tap: pin_v[tap] - tap_v[tap] for tap in self.open_taps}
        return pin_v


class DaisyChain:
    """Chip 0 is nearest to the host. `before_conversion` may bring the chips' inputs up to date."""

    def __init__(
        self,
        chips: Sequence[Ltc6811],
        now_ns: Callable[[], float],
        before_conversion: Callable[[], None] = lambda: None,
    ) -> None:
        self.chips = chips
        self._now_ns = now_ns
        self._before_conversion = before_conversion
        self._listening: list[Ltc6811] = []
        self._frame = bytearray()
        self._reply = bytearray()

    def chip_select(self, high: bool) -> None:
        now_ns = self._now_ns()
        if high and self._command() == _WRCFGA:
            # The data shifts through the chain, so the nearest chip is left with the last block.
            for distance, chip in enumerate(self._listening):
                end = len(self._frame) - 8 * distance
                if end >= 12:
                    chip.configure(bytes(self._frame[end - 8 : end]), now_ns)
        self._frame.clear()
        self._reply.clear()
        # A chip that is waking passes nothing on, so it takes one pulse for each chip to wake them all.
        reached = self._listening[:] if high else list(self.chips)
        self._listening = []
        for chip in reached:
            if not chip.stir(now_ns):
                break
            if not high:
                self._listening.append(chip)

    @property
    def next_answer(self) -> int:
        """What `exchange` will return."""
        return self._reply[0] if self._listening and self._reply else 0xFF

    def exchange(self, byte: int) -> int:
        """Eight clocks. SDO is pulled up."""
        if not self._listening:
            return 0xFF
        answer = self._reply.pop(0) if self._reply else 0xFF
        self._frame.append(byte)
        if len(self._frame) == 4 and (command := self._command()) is not None:
            if command in (_ADCV, _ADCVAX):
                self._before_conversion()
            for chip in self._listening:
                self._reply += chip.obey(command, self._now_ns())
        return answer

    def _command(self) -> int | None:
        code = bytes(self._frame[:2])
        return int.from_bytes(code, "big") if len(code) == 2 and pec(code) == self._frame[2:4] else None
