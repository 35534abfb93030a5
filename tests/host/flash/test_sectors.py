"""What flashing does to a pyboard's own sectors."""

import itertools
import struct

import pytest

from evencell.errors import InputError
from evencell.flash import flash, install
from evencell.flash.image import CODE, CODE_START
from evencell_fw import records
from evencell_fw.journal import JOURNAL_BYTES, JOURNAL_START, Journal
from tests.host.flash.stand_in import Cable, StandIn

FILES = {"main.py": b"import evencell_fw", CODE: bytes(range(251)) * 9}
CONFIG = {"board": {"mcu": "stm32f405"}}


@pytest.fixture(autouse=True)
def _small_firmware(monkeypatch):
    monkeypatch.setattr(install, "firmware_files", lambda config, link: FILES)


def storage(board):
    def program(at, data):
        for index, (word,) in enumerate(struct.iter_unpack("<I", data)):
            board.flash[JOURNAL_START + at + 4 * index] = word

    return Journal(memoryview(board.flash.memory)[-JOURNAL_BYTES:], program, board.disk.files.get)


def used_board(saves):
    board = StandIn("stm32f405")
    board.disk.put({"settings.a": b"stale", "settings.b": b"stale"})
    journal = storage(board)
    for count in range(saves):
        records.save(journal, records.SETTINGS, {"count": count, "padding": "x" * 4000})
    return board


def install_on(board, cut_at=None):
    flash(CONFIG, Cable(board, cut_at), start=False)


def journal_is_blank(board):
    return board.flash.read(JOURNAL_START, JOURNAL_BYTES) == b"\xff" * JOURNAL_BYTES


def test_the_bytecode_replaces_what_its_sector_held_and_is_no_file():
    board = StandIn("stm32f405")
    board.flash[CODE_START + 8] = 0
    install_on(board)
    assert board.flash.read(CODE_START, len(FILES[CODE])) == FILES[CODE]
    assert set(board.disk.files) == {"main.py"}


@pytest.mark.parametrize(("saves", "emptied"), [(2, False), (10, True)])
def test_only_a_journal_that_is_filling_up_is_emptied_and_its_records_stay(saves, emptied):
    board = used_board(saves)
    install_on(board)
    assert journal_is_blank(board) == emptied
    assert records.load(storage(board), records.SETTINGS)["count"] == saves - 1


def test_an_interruption_loses_no_record_even_from_a_half_erased_journal():
    for cut_at in itertools.count(1, 7):
        board = used_board(10)
        try:
            install_on(board, cut_at)
            break
        except KeyboardInterrupt:
            if "evencell.erasing" in board.disk.files:
                board.flash.memory[-JOURNAL_BYTES + 9000 :] = b"\xff" * (JOURNAL_BYTES - 9000)
        board.reset()
        install_on(board)
        assert records.load(storage(board), records.SETTINGS)["count"] == 9
    assert cut_at > 50


def test_what_other_firmware_left_in_the_journal_is_erased():
    board = StandIn("stm32f405")
    board.flash[JOURNAL_START + 70_000] = 0
    install_on(board)
    assert journal_is_blank(board)


def test_a_micropython_that_reaches_the_sectors_is_refused_untouched():
    board = StandIn("stm32f405")
    board.flash[CODE_START - 4] = board.flash[CODE_START] = 0
    before = bytes(board.flash.memory)
    with pytest.raises(InputError, match="in use up to 0x80a0000"):
        install_on(board)
    assert (board.flash.memory, board.disk.files) == (before, {})
