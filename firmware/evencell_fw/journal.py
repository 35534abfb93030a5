"""Storage that only ever appends to blank flash, so that a write takes milliseconds and endangers nothing.

An entry is a word with its size, a record's name, a space, its content, padding to a whole word, and a seal.
The seal is written last, and an entry without one is passed over. A name's last entry is the one that counts.
The area's last word is cleared when a fault log has not fitted.
"""

from struct import pack, unpack_from

from .hardware import Storage
from .records import FAULTS, SETTINGS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# On the pyboard: the STM32F405's last two sectors, which neither MicroPython nor its filesystem uses.
JOURNAL_START = 0x080C0000
JOURNAL_BYTES = 2 * 128 * 1024

_BLANK = -1
_SEAL = 1 << 29  # plus the entry's place, which makes a word that is neither text nor a size
_LONGEST_NAME = 32
_RESERVED_SHARE = 8  # the last eighth takes only faults and settings


class Journal(Storage):
    """A record's two copies share one entry, since that is whole or absent.

    `program` writes whole words at a place in `area`. `read_older` reads records that have no entry yet.
    """

    def __init__(
        self,
        area: bytearray,
        program: "Callable[[int, bytes], object]",
        read_older: "Callable[[str], bytes | None]",
    ) -> None:
        self._area = area
        self._program = program
        self._read_older = read_older
        self.entries: "dict[bytes, tuple[int, int]]" = {}  # where each record's content starts and ends
        self._used = 0
        self._scan()

    def read(self, name: str) -> bytes | None:
        if name[:-2] == FAULTS and self._area[-1] != 0xFF:
            return b""
        place = self.entries.get(name[:-2].encode())
        return bytes(memoryview(self._area)[place[0] : place[1]]) if place else self._read_older(name)

    def write(self, name: str, data: bytes) -> None:
        if self.read(name) == data:
            return
        record, at, limit = name[:-2], self._used, len(self._area) - 4
        size = len(record) + 1 + len(data)
        parts = pack("<i", size), record.encode(), b" ", data, bytes(-size % 4), pack("<i", _SEAL + at)
        entry = b"".join(parts)
        if at + len(entry) > (limit if record in (FAULTS, SETTINGS) else limit - limit // _RESERVED_SHARE):
            if record == FAULTS:
                # The next start then finds its storage damaged, rather than a log that lacks a latched fault.
                self._program(limit, bytes(4))
            raise OSError("the flash is full; `evencell flash` makes room")
        self._program(at, entry)
        self._scan()

    def _scan(self) -> None:
        """Take in the entries up to the next blank word."""
        area, at = self._area, self._used
        while at < len(area) and (size := unpack_from("<i", area, at)[0]) != _BLANK:
            start = at + 4
            seal = start + size + -size % 4
            if start < seal < len(area) and unpack_from("<i", area, seal)[0] == _SEAL + at:
                name = bytes(area[start : start + _LONGEST_NAME]).split(b" ")[0]
                self.entries[name] = start + len(name) + 1, start + size
                at = seal
            at += 4
        self._used = at
