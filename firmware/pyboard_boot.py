"""Evencell's boot.py for a pyboard, whose 95 KiB hold the firmware only as one compressed archive.

The archive is a line of `|KEY:OFFSET` entries, then each module as a raw deflate stream. A key is the CRC-32
of a path, in hex, since the line stays in the heap. Offsets count from its end, and a folder has none.
"""

import binascii
import errno
import gc
import sys

import deflate
import pyb
import vfs


class Archive:
    """As much of a filesystem as `import` needs."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._opened: list[int] = []
        with open(name, "rb") as file:
            self._index = file.readline()

    def mount(self, readonly: bool, mkfs: bool) -> None:
        pass

    def umount(self) -> None:
        pass

    def stat(self, path: str) -> tuple[int, ...]:
        return (0x8000 if self._locate(path) else 0x4000,) + (0,) * 9

    def open(self, path: str, mode: str) -> deflate.DeflateIO:
        position = self._locate(path)
        # Under a bench, no free piece of the heap may be large enough to inflate in. So each load then
        # keeps its buffers, and leaves their place to the next.
        crowded = "evencell_fw.wire" in sys.modules
        self._last: object = None
        if position not in self._opened:
            # A first load makes things that last, which must not be strewn among garbage all over the heap.
            self._opened.append(position)
            gc.collect()
        elif crowded:
            gc.collect()
        file = open(self._name, "rb")  # noqa: SIM115 - the stream closes it
        file.seek(position)
        stream = deflate.DeflateIO(file, deflate.RAW, 10, True)
        if crowded:
            self._last = file, stream
        return stream

    def _locate(self, path: str) -> int:
        """Where a module starts; 0 for a folder."""
        index = self._index
        key = b"|%x:" % binascii.crc32(path.encode())
        start = index.find(key)
        if start < 0:
            raise OSError(errno.ENOENT)
        offset = index[start + len(key) : index.find(b"|", start + 1)]
        return len(index) + int(offset) if offset else 0


# No USB drive: a write from the host would stall the processor while the converter runs.
pyb.usb_mode("VCP")
vfs.mount(Archive("/flash/evencell_fw.pack"), "/evencell")
sys.path.append("/evencell")
