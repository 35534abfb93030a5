"""The three flash sectors of a pyboard that MicroPython leaves unused: one for bytecode, two for records.

The firmware never erases, so that happens here, while it is off.
"""

import hashlib
import re
from base64 import b64decode, b64encode

from evencell.errors import InputError, LinkError
from evencell.flash.board_files import BoardFiles
from evencell.flash.image import CODE_START
from evencell.flash.repl import Repl
from evencell_fw.journal import JOURNAL_BYTES, JOURNAL_START, Journal

_CODE_SECTOR = 9
_JOURNAL_SECTORS = (10, 11)
_PAGE_BYTES = 2048
_JOURNAL_PAGES = JOURNAL_BYTES // _PAGE_BYTES
_PAGES_LEFT_ALONE = _JOURNAL_PAGES // 8  # up to here the records stay, as they are safer there than in files
_RECORD_NAME = re.compile(r"[\w-]+", re.ASCII)
# While this file exists, the records are in files, and the journal may be half erased.
_ERASING = "evencell.erasing"

_HELPERS = f"""\
import binascii, hashlib, struct, stm, uctypes
def page(start, number):
    return uctypes.bytes_at(start + number * {_PAGE_BYTES}, {_PAGE_BYTES})
def written(start, count):
    blank = b'\\xff' * {_PAGE_BYTES}
    return [number for number in range(count) if page(start, number) != blank]
def control(value):
    while stm.mem32[stm.FLASH + stm.FLASH_SR] & 0x10000:
        pass
    if stm.mem32[stm.FLASH + stm.FLASH_CR] >> 31:
        stm.mem32[stm.FLASH + stm.FLASH_KEYR] = 0x45670123
        stm.mem32[stm.FLASH + stm.FLASH_KEYR] = 0xCDEF89AB
    stm.mem32[stm.FLASH + stm.FLASH_SR] = 0xF2
    stm.mem32[stm.FLASH + stm.FLASH_CR] = value
def erase(sector):
    for value in (0x00202 | sector << 3, 0x10202 | sector << 3, 1 << 31):
        control(value)
def program(at, data, mem32=stm.mem32):
    control(0x201)
    for word in struct.unpack('<%di' % (len(data) // 4), data):
        mem32[at] = word
        at += 4
    control(1 << 31)
"""


class Sectors:
    """Refuses a board on which MicroPython itself may reach into them."""

    def __init__(self, repl: Repl) -> None:
        self._repl = repl
        repl.exec(_HELPERS)
        if repl.eval(f"written({CODE_START - _PAGE_BYTES}, 1)"):
            raise InputError(
                f"the board's flash is in use up to {CODE_START:#x}, where Evencell's own part begins; "
                "erase all of it, and install the standard MicroPython again"
            )

    def holds_code(self, code: bytes) -> bool:
        digest = self._repl.eval(f"hashlib.sha256(uctypes.bytearray_at({CODE_START}, {len(code)})).digest()")
        return bool(digest == hashlib.sha256(code).digest())

    def write_code(self, code: bytes) -> None:
        self._repl.exec(f"erase({_CODE_SECTOR})")
        padded = code + bytes(-len(code) % 4)
        for at in range(0, len(padded), _PAGE_BYTES):
            page = b64encode(padded[at : at + _PAGE_BYTES])
            self._repl.exec(f"program({CODE_START + at}, binascii.a2b_base64({page!r}))")
        if not self.holds_code(code):
            raise LinkError("the bytecode reads back wrong from the board, which stays off; flash it again")

    def empty_journal(self, files: BoardFiles) -> bool:
        """If that is worth it, move each record to a file, where the firmware also looks, and erase."""
        if not files.sizes([_ERASING]):
            written = self._written_pages()
            if len(written) <= _PAGES_LEFT_ALONE and written == list(range(len(written))):
                return False
            for name, content in self._records(written).items():
                files.replace(f"{name}.a", content)
                if files.sizes([f"{name}.b"]):
                    files.remove(f"{name}.b")
            files.write(_ERASING, b"")
        for sector in _JOURNAL_SECTORS:
            self._repl.exec(f"erase({sector})")
        if self._written_pages():
            raise LinkError("the board's flash does not erase, and the board stays off; flash it again")
        files.remove(_ERASING)
        return True

    def _written_pages(self) -> list[int]:
        return list(self._repl.eval(f"written({JOURNAL_START}, {_JOURNAL_PAGES})"))

    def _records(self, written: list[int]) -> dict[str, bytes]:
        area = bytearray(b"\xff" * JOURNAL_BYTES)
        for number in written:
            page = b64decode(self._repl.eval(f"binascii.b2a_base64(page({JOURNAL_START}, {number}))"))
            area[number * _PAGE_BYTES : (number + 1) * _PAGE_BYTES] = page
        entries = Journal(area, lambda at, data: None, lambda name: None).entries
        contents = {name.decode(errors="replace"): area[start:end] for name, (start, end) in entries.items()}
        return {name: bytes(content) for name, content in contents.items() if _RECORD_NAME.fullmatch(name)}
