"""Switch lines on a chain of 74HC595 shift registers that shares the cell monitors' SPI bus."""

from machine import Pin

from ..hardware import Switches

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import SPI


class ShiftRegisterSwitches(Switches):
    """Banks are packed without gaps from QA of the nearest chip. The outputs float while all are open."""

    def __init__(self, wiring: "dict[str, Any]", spi: "SPI") -> None:
        self._disable = Pin(wiring["enable"], Pin.OUT, value=1)
        self._latch = Pin(wiring["latch"], Pin.OUT, value=0)
        self._spi = spi
        self._width: int = wiring["lines_per_bank"]
        self._pattern = bytearray((self._width * wiring["banks"] + 7) // 8)
        self._show()  # the registers power up holding anything

    def write(self, lines: tuple[int, ...]) -> None:
        pattern = self._pattern
        at = len(pattern) - 1  # the last byte sent stays in the nearest chip
        pending = count = 0
        for word in lines:
            pending |= (word & ((1 << self._width) - 1)) << count
            count += self._width
            while count >= 8:
                pattern[at] = pending & 0xFF
                pending >>= 8
                count -= 8
                at -= 1
        if count:
            pattern[at] = pending
        self._show()
        self._disable(not any(lines))

    def reload(self) -> None:
        """Shift the present pattern in again, so that noise on the latch line cannot show other traffic."""
        self._spi.write(self._pattern)

    def _show(self) -> None:
        self.reload()
        self._latch(1)
        self._latch(0)
