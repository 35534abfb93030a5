"""Programs blank words of the STM32F405's flash. Nothing here can erase."""

import micropython
from micropython import const

from ..journal import JOURNAL_START

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    def ptr32(source: object) -> array[int]: ...


_CONTROLLER = const(0x40023C00)
_KEYR = const(1)
_SR = const(3)
_CR = const(4)
_FIRST_KEY = const(0x45670123)
_SECOND_KEY = const(0xCDEF89AB)
_ERROR_FLAGS = const(0xF2)
_BUSY = const(1 << 16)
_PROGRAM_WORDS = const(0x201)
_LOCK = const(1 << 31)


@micropython.viper
def program(at: int, data: object) -> object:
    """Each word stalls the processor for 16 us, or 100 at most. The caller checks the result."""
    controller = ptr32(_CONTROLLER)
    flash = ptr32(int(JOURNAL_START) + at)
    words = ptr32(data)
    if controller[_CR] & int(_LOCK):
        controller[_KEYR] = int(_FIRST_KEY)
        controller[_KEYR] = int(_SECOND_KEY)
    controller[_SR] = _ERROR_FLAGS
    controller[_CR] = _PROGRAM_WORDS
    size = int(len(data))  # type: ignore[arg-type]  # noqa: RUF046 - viper needs the cast
    for index in range(size >> 2):
        flash[index] = words[index]
        while controller[_SR] & _BUSY:
            pass
    controller[_CR] = int(_LOCK)
    return None
