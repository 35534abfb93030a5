import pytest

from evencell_fw import records
from evencell_fw.bench.rig import MemoryStorage
from evencell_fw.errors import Refused
from tests.firmware.in_process import OpenBench

# As the first release wrote them. Every later one must open these whole.
VERSION_1 = {
    "settings.a": b'd7cd62e2 {"values": {"threshold_mv": 7}, "version": 1}',
    "faults.a": b'c55e9316 {"boot": 2, "latched": ["overvoltage"], '
    b'"log": [["overvoltage", 3, 4301, 2, 12, 300]], "version": 1}',
}


class PowerCutError(Exception):
    pass


class FailingStorage(MemoryStorage):
    """Loses power after a number of bytes."""

    def __init__(self, files, budget):
        self.files, self.budget = dict(files), budget

    def write(self, name, data):
        self.files[name] = data[: self.budget]
        self.budget -= len(data)
        if self.budget < 0:
            raise PowerCutError


def cuts(files, value):
    """The storage as a cut at each byte of a save leaves it, and last as a whole save does."""
    for budget in range(1000):
        storage = FailingStorage(files, budget)
        try:
            records.save(storage, "settings", {"value": value})
        except PowerCutError:
            yield storage
        else:
            yield storage
            return


def test_a_cut_at_every_byte_leaves_the_old_or_the_new_even_twice_running():
    *_, saved = cuts({}, "old")
    outcomes = set()
    for first in cuts(saved.files, "new"):
        survivor = records.load(first, "settings")["value"]
        outcomes.add(survivor)
        for second in cuts(first.files, "newer"):
            assert records.load(second, "settings")["value"] in (survivor, "newer")
    assert outcomes == {"old", "new"}


def test_any_flipped_bit_is_noticed():
    *_, storage = cuts({}, 1234)
    whole = storage.files["settings.a"]
    for bit in range(8 * len(whole)):
        spoilt = bytearray(whole)
        spoilt[bit // 8] ^= 1 << bit % 8
        storage.files = {"settings.a": bytes(spoilt)}
        with pytest.raises(Refused, match="damaged"):
            records.load(storage, "settings")


@pytest.fixture
def saved():
    with OpenBench() as bench:
        assert bench.command("set threshold_mv 7 autostart on") == bench.command("save") == ["ok"]
        yield bench


def restart(bench):
    bench.inject("power-cycle")
    bench.run_for(1)


def test_saved_settings_survive_and_unsaved_ones_do_not(saved):
    saved.command("set threshold_mv 9")
    restart(saved)
    assert saved.client.get("threshold_mv") == 7
    saved.command("defaults")
    assert saved.client.get("threshold_mv") == 10


@pytest.mark.parametrize("copy", ["settings.a", "settings.b"])
def test_a_truncated_copy_gives_way_to_the_good_one(saved, copy):
    files = saved.app.hardware.storage.files
    files[copy] = files[copy][:-3]
    restart(saved)
    assert (saved.client.get("threshold_mv"), saved.faults) == (7, [])


@pytest.mark.parametrize(
    "content",
    [
        b"",
        records._seal(b'{"version": 99}'),
        records._seal(b'{"version": 1, "values": {"overvoltage_mv": 9000}}'),
    ],
    ids=["empty", "newer format", "unsafe for this cell"],
)
def test_unusable_settings_end_off_with_a_fault_and_are_kept(saved, content):
    files = saved.app.hardware.storage.files
    files["settings.a"] = files["settings.b"] = content
    restart(saved)
    assert (saved.faults, saved.outputs_are_off, files["settings.a"]) == (["storage-damaged"], True, content)


def test_losing_every_file_ends_off_whatever_the_board_file_says():
    with OpenBench(settings={"autostart": "on"}) as bench:
        bench.command("save")
        bench.app.hardware.storage.files.clear()
        restart(bench)
        assert bench.outputs_are_off
        assert "settings: defaults" in bench.command("status")


def test_the_first_releases_files_open(saved):
    saved.app.hardware.storage.files = dict(VERSION_1)
    restart(saved)
    assert saved.client.get("threshold_mv") == 7
    assert saved.command("faults")[0] == "standing: overvoltage cell 3 4301 mV at 12.300 s of boot 2"


def test_save_while_streaming_and_equalizing_stops_the_converter_first(saved, monkeypatch):
    saved.command("stream 100")
    saved.start_transfer()
    app, write, open_at_write = saved.app, MemoryStorage.write, []
    monkeypatch.setattr(
        MemoryStorage, "write", lambda *args: (open_at_write.append(app.sequencer.is_open()), write(*args))
    )
    assert saved.command("save") == ["ok"]
    assert open_at_write == [True, True]
    assert saved.run_until(lambda: saved.outputs_are_off, 1)
    assert saved.run_until(lambda: saved.plant.equalizer.running, 1)
    assert (saved.faults, saved.violations, saved.device.link.retries) == ([], [], 0)


def test_a_full_filesystem_is_an_error_not_a_crash(saved, monkeypatch):
    def full(*_):
        raise OSError("no space")

    monkeypatch.setattr(MemoryStorage, "write", full)
    assert saved.command("save") == ["error: cannot write the settings: no space"]
    saved.inject("overvoltage")
    saved.run_for(1)
    assert saved.state == "fault"
