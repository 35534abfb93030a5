"""Makes room in a pyboard's journal. Its firmware never erases, so that happens here, while it is off."""

import re
from base64 import b64decode

from evencell.errors import InputError, LinkError
from evencell.flash.board_files import BoardFiles
from evencell.flash.repl import Repl
from evencell_fw.journal import JOURNAL_BYTES, JOURNAL_START, Journal

_NAME = re.compile(r"[\w-]+", re.ASCII)
_SECTORS = (9, 10, 11)
_PAGE_BYTES = 2048
_PAGES = JOURNAL_BYTES // _PAGE_BYTES
_PAGES_LEFT_ALONE = _PAGES // 8  # up to here the records stay, as they are safer there than in files
# While this file exists, the records are in files, and the journal may be half erased.
_ERASING = "evencell.erasing"

_HELPERS = f"""\
import binascii, stm, uctypes
def page(number):
    return uctypes.bytes_at({JOURNAL_START} + number * {_PAGE_BYTES}, {_PAGE_BYTES})
def written(numbers, blank=b'\\xff' * {_PAGE_BYTES}):
    return [number for number in numbers if page(number) != blank]
def erase(sector):
    if stm.mem32[stm.FLASH + stm.FLASH_CR] >> 31:
        stm.mem32[stm.FLASH + stm.FLASH_KEYR] = 0x45670123
        stm.mem32[stm.FLASH + stm.FLASH_KEYR] = 0xCDEF89AB
    stm.mem32[stm.FLASH + stm.FLASH_CR] = 0x00202 | sector << 3
    stm.mem32[stm.FLASH + stm.FLASH_CR] = 0x10202 | sector << 3
    while stm.mem32[stm.FLASH + stm.FLASH_SR] & 0x10000:
        pass
    stm.mem32[stm.FLASH + stm.FLASH_CR] = 1 << 31
"""


def check_sectors(repl: Repl) -> None:
    """Refuse a board on which MicroPython itself may reach into the journal's sectors."""
    repl.exec(_HELPERS)
    if repl.eval("written([-1])"):
        raise InputError(
            f"the board's flash is in use up to {JOURNAL_START:#x}, where Evencell keeps its records; "
            "erase all of it and install the standard MicroPython again"
        )


def make_room(repl: Repl, files: BoardFiles) -> bool:
    """If it is worth it, move each record to a file, where the firmware also looks, and erase the journal."""
    repl.exec(_HELPERS)
    written: list[int] = repl.eval(f"written(range({_PAGES}))")
    if not files.sizes([_ERASING]):
        if len(written) <= _PAGES_LEFT_ALONE and written == list(range(len(written))):
            return False
        for name, content in _records(repl, written).items():
            files.replace(f"{name}.a", content)
            if files.sizes([f"{name}.b"]):
                files.remove(f"{name}.b")
        files.write(_ERASING, b"")
    for sector in _SECTORS:
        repl.exec(f"erase({sector})")
    if repl.eval(f"written(range({_PAGES}))"):
        raise LinkError("the board's flash does not erase; the board stays off")
    files.remove(_ERASING)
    return True


def _records(repl: Repl, written: list[int]) -> dict[str, bytes]:
    area = bytearray(b"\xff" * JOURNAL_BYTES)
    for number in written:
        page = b64decode(repl.eval(f"binascii.b2a_base64(page({number}))"))
        area[number * _PAGE_BYTES : (number + 1) * _PAGE_BYTES] = page
    journal = Journal(area, lambda at, data: None, lambda name: None)
    names = {name.decode(errors="replace"): place for name, place in journal.entries.items()}
    return {name: bytes(area[start:end]) for name, (start, end) in names.items() if _NAME.fullmatch(name)}
