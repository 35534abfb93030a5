"""The SPI protocol of a daisy chain of LTC6811-1 cell monitors, one to a module.

The ADCVAX time is derived: eight conversion slots of a 12-cell conversion's six, plus 10 %.
"""

from array import array
from time import sleep_us

from ..sample import CORRUPT, NOT_READY
from ..viper import micropython, ptr8, ptr16, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import SPI, Pin

# The chip's figures, with margin. Conversions run in the 7 kHz mode.
CELLS_US = 2600
CELLS_AND_GPIO_US = 3450
REFERENCE_UP_US = 4400
STAYS_AWAKE_US = 1_500_000
_WAKE_US = 400

CONVERT_CELLS_AND_GPIO = b"\x05\x6f\x9c\x54"  # ADCVAX
CONVERT_PULLED_UP = b"\x03\x68\x1c\x62"  # ADOW
CONVERT_PULLED_DOWN = b"\x03\x28\xfb\xe8"
CLEAR_CELLS = b"\x07\x11\xc9\xc0"
CLEAR_GPIO = b"\x07\x12\xdf\xa4"
_WRITE_CONFIGURATION = b"\x00\x01\x3d\x6e"
# GPIO pull-downs off, reference kept on, no cell discharging; then the PEC.
_CONFIGURATION = b"\xfc\x00\x00\x00\x00\x00\x4f\x82"
_READ = (
    b"\x00\x04\x07\xc2",  # RDCVA to RDCVD
    b"\x00\x06\x9a\x94",
    b"\x00\x08\x5e\x52",
    b"\x00\x0a\xc3\x04",
    b"\x00\x0c\xef\xcc",  # RDAUXA
    b"\x00\x02\x2b\x0a",  # RDCFGA
)
# A module's words in Chain._words: three for each group above. The viper functions spell out the 18.
_WORDS = 18
_INPUTS = 12
_GPIO_1 = 12
_CONFIGURED = 15
_NO_DATA = 0xFFFF


def _pec_table() -> "array[int]":
    """For four bits at a time, since a table for eight would take 0.5 KB of heap."""
    table = array("H", bytes(32))
    for bits in range(16):
        remainder = bits << 11
        for _ in range(4):
            remainder = (remainder << 1) ^ (0xC599 if remainder & 0x4000 else 0)
        table[bits] = remainder
    return table


@micropython.viper
def _unpack(frame: ptr8, pec_table: ptr16, words: ptr16, first: int, status: ptr8, modules: int) -> object:
    """Check each module's block of a read frame, and store its three words."""
    at = 4
    for module in range(modules):
        pec = 16
        end = at + 6
        while at < end:
            pec ^= frame[at] << 7
            pec = (pec << 4 ^ pec_table[pec >> 11]) & 0x7FFF
            pec = (pec << 4 ^ pec_table[pec >> 11]) & 0x7FFF
            if at & 1:
                words[first] = frame[at - 1] | frame[at] << 8
                first += 1
            at += 1
        if pec << 1 != frame[at] << 8 | frame[at + 1]:
            status[module] = int(CORRUPT)
        at += 2
        first += 15
    return None


@micropython.viper
def _scale(words: ptr16, inputs: ptr8, sizes: ptr8, cell_uv: ptr32, status: ptr8, modules: int) -> object:
    """Store the cells of each module that is still valid. A cleared register means no conversion ran."""
    end = 0
    for module in range(modules):
        first = end
        end += sizes[module]
        if status[module] == 0:
            for cell in range(first, end):
                code = words[18 * module + inputs[cell]]
                if code == 0xFFFF:
                    status[module] = int(NOT_READY)
                else:
                    cell_uv[cell] = 100 * code
    return None


class Chain:
    """Reads never improve a module's entry in `status`: the caller starts it at VALID."""

    def __init__(self, spi: "SPI", select: "Pin", modules: int, channels: "list[Any]") -> None:
        """`channels` is the input of each cell of a module, or such a list for each module."""
        if isinstance(channels[0], int):
            channels = [channels] * modules
        self.sizes = bytes([len(inputs) for inputs in channels])
        self._spi = spi
        self._select = select
        self._modules = modules
        self._inputs = bytes([channel - 1 for inputs in channels for channel in inputs])
        if len(channels) != modules or max(self._inputs) >= _INPUTS:  # viper checks no index
            raise ValueError("channels must name inputs from 1 to 12 for each module")
        self._pec_table = _pec_table()
        self._words = array("H", bytes(2 * _WORDS * modules))
        self._frame = bytearray(4 + 8 * modules)
        self._configuration = _WRITE_CONFIGURATION + _CONFIGURATION * modules
        self._requests = [command + b"\xff" * (8 * modules) for command in _READ]
        self._cell_groups = tuple({index // 3 for index in self._inputs})

    def send(self, frame: bytes) -> None:
        self._select(0)
        self._spi.write(frame)
        self._select(1)

    def wake_ports(self) -> None:
        """Needed after 4.3 ms of silence. Each pulse reaches one chip further."""
        for _ in range(self._modules):
            self.send(b"\xff")

    def wake_and_configure(self) -> None:
        """Needed after power-up or 1.8 s of silence; the reference then takes REFERENCE_UP_US to rise."""
        for _ in range(self._modules):
            self._select(0)
            sleep_us(_WAKE_US)
            self._select(1)
            sleep_us(10)
        self.send(self._configuration)

    def read_cells(self, cell_uv: "array[int]", status: bytearray) -> None:
        for group in self._cell_groups:
            self._read(group, status)
        _scale(self._words, self._inputs, self.sizes, cell_uv, status, self._modules)

    def read_gpio(self, status: bytearray) -> None:
        self._read(_GPIO_1 // 3, status)
        for module in range(self._modules):
            at = _WORDS * module + _GPIO_1
            if not status[module] and (self._words[at] == _NO_DATA or self._words[at + 1] == _NO_DATA):
                status[module] = NOT_READY

    def check_configuration(self, status: bytearray) -> None:
        """A module is not ready if its reference is off, its mode is another or it discharges a cell."""
        self._read(_CONFIGURED // 3, status)
        for module in range(self._modules):
            at = _WORDS * module + _CONFIGURED
            # The other bits read back pin levels and a timer.
            if not status[module] and (self._words[at] & 0x05 != 0x04 or self._words[at + 2] & 0x0FFF):
                status[module] = NOT_READY

    def gpio_uv(self, module: int, gpio: int) -> int:
        """The voltage of GPIO 1 or 2 at the last read."""
        return 100 * self._words[_WORDS * module + _GPIO_1 - 1 + gpio]

    def _read(self, group: int, status: bytearray) -> None:
        self._select(0)
        self._spi.write_readinto(self._requests[group], self._frame)
        self._select(1)
        _unpack(self._frame, self._pec_table, self._words, 3 * group, status, self._modules)
