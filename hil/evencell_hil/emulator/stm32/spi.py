"""SPI2, which MicroPython drives a byte at a time or through streams 3 and 4 of DMA1."""

from collections import defaultdict
from collections.abc import Callable

from .clock import CLOCK_HZ, Alarm
from .core import FIRST_INTERRUPT, Core

SPI2 = 0x40003800
DMA1 = 0x40026000

_CR1, _CR2, _SR, _DR = SPI2, SPI2 + 4, SPI2 + 8, SPI2 + 12
_RECEIVE_BY_DMA, _SEND_BY_DMA = 1, 2
_HAS_BYTE, _WANTS_BYTE = 1, 2
_BUS_DIVIDER = 4
_LISR, _HISR, _LIFCR, _HIFCR = DMA1, DMA1 + 4, DMA1 + 8, DMA1 + 12
_COUNT, _MEMORY = 4, 12
# A stream's registers, the register and bit that say it has finished, and its interrupt.
_RECEIVER = (DMA1 + 0x58, _LISR, 1 << 27, FIRST_INTERRUPT + 14)
_SENDER = (DMA1 + 0x70, _HISR, 1 << 5, FIRST_INTERRUPT + 15)


class Spi:
    """`exchange` is given each byte, and returns what came back meanwhile."""

    def __init__(self, core: Core) -> None:
        self.exchange: Callable[[int], int] = lambda byte: 0xFF
        self._core = core
        self._registers: dict[int, int] = defaultdict(int)
        self._transfer = Alarm(core.clock, self._end_transfer)

    @property
    def mode(self) -> int:
        return self._registers[_CR1] & 3

    @property
    def clock_hz(self) -> int:
        return CLOCK_HZ // _BUS_DIVIDER // (2 << (self._registers[_CR1] >> 3 & 7))

    def reset(self) -> None:
        self._registers.clear()
        self._transfer.cancel()

    def read(self, address: int) -> int:
        if address == _DR:
            self._registers[_SR] = 0
        return self._registers[address] | (_WANTS_BYTE if address == _SR else 0)

    def write(self, address: int, value: int) -> None:
        registers = self._registers
        if address in (_LIFCR, _HIFCR):
            registers[address - 8] &= ~value
        elif address == _DR:
            self._core.clock.pass_time(self._cycles(1))
            self._core.end_slice()
            registers[_DR], registers[_SR] = self.exchange(value & 0xFF), _HAS_BYTE
        else:
            if address == _CR2 and value & ~registers[_CR2] & _SEND_BY_DMA:
                self._transfer.ring_in(self._cycles(registers[_SENDER[0] + _COUNT]))
            registers[address] = value

    def _cycles(self, count: int) -> int:
        return 8 * count * CLOCK_HZ // self.clock_hz

    def _end_transfer(self) -> None:
        registers, uc = self._registers, self._core.uc
        sent = uc.mem_read(registers[_SENDER[0] + _MEMORY], registers[_SENDER[0] + _COUNT])
        answer = bytes(map(self.exchange, sent))
        streams = [_SENDER]
        if registers[_CR2] & _RECEIVE_BY_DMA:
            uc.mem_write(registers[_RECEIVER[0] + _MEMORY], answer)
            streams.append(_RECEIVER)
        for control, flags, finished, interrupt in streams:
            registers[control] &= ~1
            registers[flags] |= finished
            self._core.pend(interrupt)
