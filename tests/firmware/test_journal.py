"""The pyboard's storage, on a bytearray that behaves as flash does."""

import random

import pytest

from evencell_fw import records
from evencell_fw.bench.rig import MemoryStorage
from evencell_fw.errors import Refused
from evencell_fw.journal import Journal


class PowerCut(BaseException):
    pass


class Flash:
    """The power fails after `words_left` words, leaving the next one partly programmed."""

    def __init__(self, size=8192):
        self.area = bytearray(b"\xff" * size)
        self.files = MemoryStorage()
        self.words_left = 1 << 30
        self.chance = random.Random(1)

    def boot(self):
        return Journal(self.area, self.program, self.files.read)

    def program(self, at, data):
        assert at % 4 == len(data) % 4 == 0
        for index, byte in enumerate(data):
            if index % 4 == 0:
                self.words_left -= 1
            if self.words_left < -1:
                raise PowerCut
            self.area[at + index] &= byte | (self.chance.getrandbits(8) if self.words_left < 0 else 0)
        if self.words_left < 0:
            raise PowerCut


def value(storage, name):
    return records.load(storage, name)["value"]


def test_any_record_comes_back_as_last_saved_and_is_stored_once():
    flash = Flash()
    journal = flash.boot()
    assert records.load(journal, "charge") is None
    for length in range(8):
        for name in ("charge", "learned-capacities", records.SETTINGS):
            records.save(journal, name, {"value": name + "x" * length})
            assert value(flash.boot(), name) == name + "x" * length
    assert flash.area.count(b'"chargexxx"') == 1


def test_saving_the_same_again_writes_nothing():
    flash = Flash()
    records.save(flash.boot(), "charge", {"value": 1})
    flash.words_left = 0
    records.save(flash.boot(), "charge", {"value": 1})


def test_records_in_files_are_taken_over_and_the_files_left_alone():
    flash = Flash()
    records.save(flash.files, records.SETTINGS, {"value": 1})
    flash.files.files["settings.a"] = b"damaged"
    before = dict(flash.files.files)
    assert value(flash.boot(), records.SETTINGS) == 1
    records.save(flash.boot(), records.SETTINGS, {"value": 2})
    assert (value(flash.boot(), records.SETTINGS), flash.files.files) == (2, before)


def test_a_power_cut_at_any_word_leaves_the_old_record_and_the_next_write_works():
    flash = Flash(65536)
    records.save(flash.boot(), records.SETTINGS, {"value": "kept"})
    for words in list(range(13)) * 20:
        records.save(flash.boot(), records.FAULTS, {"value": f"old {words:2}"})
        flash.words_left = words
        with pytest.raises(PowerCut):
            records.save(flash.boot(), records.FAULTS, {"value": "a new one"})
        flash.words_left = 1 << 30
        journal = flash.boot()
        assert (value(journal, records.FAULTS), value(journal, records.SETTINGS)) == (
            f"old {words:2}",
            "kept",
        )


def fill(journal, name):
    for count in range(1000):
        try:
            records.save(journal, name, {"value": count})
        except Refused as error:
            return count, str(error)
    raise AssertionError("it never filled")


def test_other_records_leave_room_for_faults_and_a_fault_that_does_not_fit_is_not_forgotten_quietly():
    flash = Flash()
    journal = flash.boot()
    records.save(journal, records.SETTINGS, {"value": "kept"})
    saves, message = fill(journal, "charge")
    assert "`evencell flash` makes room" in message
    records.save(journal, records.FAULTS, {"value": "logged"})
    assert value(flash.boot(), records.FAULTS) == "logged"
    assert fill(journal, records.FAULTS)[0] > 10
    with pytest.raises(Refused, match="damaged"):
        records.load(flash.boot(), records.FAULTS)
    assert (value(flash.boot(), records.SETTINGS), value(flash.boot(), "charge")) == ("kept", saves - 1)


def test_a_word_that_does_not_take_is_reported_and_passed_over():
    flash = Flash()
    journal = flash.boot()
    flash.area[24] = 0
    with pytest.raises(Refused, match="reads back wrong"):
        records.save(journal, "charge", {"value": 1})
    records.save(journal, "charge", {"value": 2})
    assert value(flash.boot(), "charge") == 2


def test_what_other_firmware_left_there_is_no_record():
    flash = Flash()
    flash.area[:4000] = random.Random(2).randbytes(4000)
    journal = flash.boot()
    assert journal.entries == {}
    records.save(journal, "charge", {"value": 1})
    assert value(flash.boot(), "charge") == 1
