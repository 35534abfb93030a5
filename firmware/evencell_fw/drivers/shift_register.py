"""Switch lines on a chain of 74HC595 shift registers that shares the cell monitors' SPI bus."""

from machine import Pin

from ..hardware import Switches
from ..viper import micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import SPI


@micropython.viper
def _close(pattern: ptr8, places: ptr8, lines: int, word: int) -> object:
    """Turn over the bit of each line that a bank's word closes."""
    for line in range(lines):
        if word >> line & 1:
            pattern[places[line] >> 3] ^= 1 << (places[line] & 7)
    return None


class ShiftRegisterSwitches(Switches):
    """The outputs float while all switches are open, and the board's resistors then keep them so.

    Outputs count from QA of the nearest chip. `places` gives the output of each line of each bank, and
    `open_levels` a digit for each output. Without them the banks follow one another, all active high.
    """

    def __init__(self, wiring: "dict[str, Any]", spi: "SPI") -> None:
        self._disable = Pin(wiring["enable"], Pin.OUT, value=1)
        self._latch = Pin(wiring["latch"], Pin.OUT, value=0)
        self._spi = spi
        width, banks = wiring["lines_per_bank"], wiring["banks"]
        places = wiring.get("places") or [range(bank * width, (bank + 1) * width) for bank in range(banks)]
        levels = wiring.get("open_levels") or "0" * width * banks
        last = (len(levels) - 1) // 8  # the last byte sent stays in the nearest chip
        self._places = [bytes([(last - place // 8) * 8 + place % 8 for place in bank]) for bank in places]
        self._pattern = bytearray(last + 1)
        for place, level in enumerate(levels):
            self._pattern[last - place // 8] |= int(level) << place % 8
        self._all_open = bytes(self._pattern)
        self._show()  # the registers power up holding anything

    def write(self, lines: tuple[int, ...]) -> None:
        for at in range(len(self._pattern)):
            self._pattern[at] = self._all_open[at]
        for bank in range(len(lines)):
            _close(self._pattern, self._places[bank], len(self._places[bank]), lines[bank])
        self._show()
        self._disable(not any(lines))

    def reload(self) -> None:
        """Shift the present pattern in again, so that noise on the latch line cannot show other traffic."""
        self._spi.write(self._pattern)

    def _show(self) -> None:
        self.reload()
        self._latch(1)
        self._latch(0)
