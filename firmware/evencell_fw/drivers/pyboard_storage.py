"""A pyboard's records. Writing a file would stall it for seconds, and a power cut then would ruin every file.

So they go to the journal, except for the state of charge, which would soon fill it. That goes to the backup
RAM, which outlasts a reset, and a power cut too if the board has a backup battery.
"""

import stm
import uctypes
from micropython import const

from ..journal import JOURNAL_BYTES, JOURNAL_START, Journal
from . import stm32_registers as reg
from .stm32_flash import program

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_IN_BACKUP_RAM = ("charge.a", "charge.b")
_BACKUP_RAM = const(0x40024000)
_COPY_BYTES = const(2048)
_HEAD_BYTES = const(4)  # the size; a word, so that copying the content makes no unaligned access
_RCC_AHB1ENR = const(0x23830 // 4)
_PWR_CR = const(0x7000 // 4)
_PWR_CSR = const(0x7004 // 4)
_BACKUP_RAM_CLOCK = const(1 << 18)
_BACKUP_UNLOCKED = const(1 << 8)
_BACKUP_REGULATOR = const(1 << 9)


class PyboardStorage(Journal):
    def __init__(self, read_file: "Callable[[str], bytes | None]") -> None:
        super().__init__(uctypes.bytearray_at(JOURNAL_START, JOURNAL_BYTES), program, read_file)
        reg.modify(_PWR_CR, 0, _BACKUP_UNLOCKED)
        reg.modify(_RCC_AHB1ENR, 0, _BACKUP_RAM_CLOCK)
        reg.modify(_PWR_CSR, 0, _BACKUP_REGULATOR)

    def read(self, name: str) -> bytes | None:
        if name not in _IN_BACKUP_RAM:
            return super().read(name)
        at = _address(name)
        size = stm.mem16[at]
        return uctypes.bytes_at(at + _HEAD_BYTES, size) if 0 < size <= _COPY_BYTES - _HEAD_BYTES else None

    def write(self, name: str, data: bytes) -> None:
        if name not in _IN_BACKUP_RAM:
            super().write(name, data)
        elif len(data) > _COPY_BYTES - _HEAD_BYTES:
            raise OSError("it is too long for the backup RAM")
        else:
            at = _address(name)
            uctypes.bytearray_at(at + _HEAD_BYTES, len(data))[:] = data
            stm.mem16[at] = len(data)


def _address(name: str) -> int:
    return _BACKUP_RAM + _COPY_BYTES * _IN_BACKUP_RAM.index(name)
