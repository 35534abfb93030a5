"""Evencell's boot.py for a pyboard, whose filesystem and heap are both too small for plain modules.

They come from an archive: a line of `|KEY:OFFSET` entries, then each module as a raw deflate stream. A key is
the CRC-32 of a path, in hex. Offsets count from the line's end, and a folder has none.

Their bytecode and messages stay in flash, as those of frozen modules do; see evencell.flash.in_place.
"""

import binascii
import errno
import gc
import struct
import sys

import deflate
import pyb
import uctypes
import vfs
from machine import mem8, mem32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# Places in MicroPython's mp_obj_fun_bc_t and mp_raw_code_t, which are the same from 1.25 to 1.28.
_FUNCTION_CHILDREN, _FUNCTION_CODE = 8, 12
_RAW_KIND, _RAW_CODE, _RAW_CHILDREN = 2, 4, 8
_BYTECODE = 2
_GARBAGE_BYTES = 8192


class Archive:
    """As much of a filesystem as `import` needs."""

    def __init__(self, name: str) -> None:
        self._name = name
        with open(name, "rb") as file:
            self._index = file.readline()

    def mount(self, readonly: bool, mkfs: bool) -> None:
        pass

    def umount(self) -> None:
        pass

    def stat(self, path: str) -> tuple[int, ...]:
        return (0x8000 if self._locate(path) else 0x4000,) + (0,) * 9

    def open(self, path: str, mode: str) -> deflate.DeflateIO:
        file = open(self._name, "rb")  # noqa: SIM115 - the stream closes it
        file.seek(self._locate(path))
        return deflate.DeflateIO(file, deflate.RAW, 10, True)

    def _locate(self, path: str) -> int:
        """Where a module starts; 0 for a folder."""
        index = self._index
        key = b"|%x:" % binascii.crc32(path.encode())
        start = index.find(key)
        if start < 0:
            raise OSError(errno.ENOENT)
        offset = index[start + len(key) : index.find(b"|", start + 1)]
        return len(index) + int(offset) if offset else 0


def run_in_place(module: "Callable[[], None]") -> None:
    """Run a module's statements, which are those of this function, once all their code is found in flash."""
    _replace_stub(id(module) + _FUNCTION_CODE, mem32[id(module) + _FUNCTION_CHILDREN])
    gc.collect()
    module()


def text_at(address: int) -> str:
    return uctypes.bytes_at(address + 1, mem8[address]).decode()


def _replace_stub(pointer: int, children: int) -> None:
    _, count, address, size, checksum = struct.unpack("<6sHIHH", uctypes.bytes_at(mem32[pointer], 16))
    if binascii.crc32(uctypes.bytearray_at(address, size)) & 0xFFFF != checksum:
        raise ImportError("the bytecode in flash is not this firmware's")
    mem32[pointer] = address
    for place in range(count):
        child = mem32[children + 4 * place]
        if mem8[child + _RAW_KIND] == _BYTECODE:
            _replace_stub(child + _RAW_CODE, mem32[child + _RAW_CHILDREN])


# Collecting early keeps what lasts together, and so leaves the rest of the heap in one piece.
gc.threshold(_GARBAGE_BYTES)
# No USB drive: a write from the host would stall the processor while the converter runs.
pyb.usb_mode("VCP")
vfs.mount(Archive("/flash/evencell_fw.pack"), "/evencell")
sys.path.append("/evencell")
