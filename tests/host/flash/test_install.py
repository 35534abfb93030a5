import itertools

import pytest
from typer.testing import CliRunner

from evencell.boards import load_board
from evencell.cli import app
from evencell.errors import InputError, LinkError
from evencell.flash import firmware_files, flash, install
from evencell.flash.image import CODE
from tests.host.flash.stand_in import MPY_6_3, Cable, StandIn

SAVED = {"settings.a": b"settings", "settings.b": b"settings", "faults.a": b"log", "notes.txt": b"mine"}
OLD = {
    "evencell_fw/__init__.mpy": b"same",
    "evencell_fw/app.mpy": b"old",
    "evencell_fw/app.py": b"source, which would hide app.mpy",
    "evencell_fw/console/__init__.mpy": b"a folder, which would hide console.mpy",
    "config.json": b"old",
    "main.py": b"import evencell_fw # old",
}
NEW = {
    "evencell_fw/__init__.mpy": b"same",
    "evencell_fw/app.mpy": b"new" * 900,
    "evencell_fw/console.mpy": b"console",
    "evencell_fw/drivers/board.mpy": b"board",
    "config.json": b"new",
    "main.py": b"import evencell_fw # new",
}
MCUS = ("rp2040", "stm32f405")


@pytest.fixture
def small_firmware(monkeypatch):
    monkeypatch.setattr(install, "firmware_files", lambda config, link: NEW)


def config(mcu="rp2040"):
    return {"board": {"mcu": mcu}}


def board_with(files, mcu="rp2040", **options):
    board = StandIn(mcu, **options)
    board.disk.put(files)
    board.reset()
    return board


@pytest.mark.parametrize(("name", "mcu"), [("pico-cidab-24", "rp2040"), ("pyboard-cidab-12", "stm32f405")])
def test_the_command_finds_a_blank_board_and_starts_the_real_files(bus, name, mcu):
    boards = {each: StandIn(each) for each in MCUS}
    bus.attach(*boards.values())
    result = CliRunner().invoke(app, ["flash", "--board", name], catch_exceptions=False)
    assert "MicroPython 1.25.0" in result.output
    assert result.output.endswith("the firmware is running\n")
    files = firmware_files(load_board(name).config(), link=mcu == "stm32f405")
    files.pop(CODE, None)
    assert boards.pop(mcu).starts == [files]
    assert [other.disk.files for other in boards.values()] == [{}]
    assert all(cable.closed for cable in bus.cables)


@pytest.mark.usefixtures("small_firmware")
class TestUpdating:
    @pytest.mark.parametrize("mcu", MCUS)
    def test_a_running_board_keeps_what_it_saved_and_loses_stale_modules(self, bus, mcu):
        board = board_with(OLD | SAVED, mcu)
        bus.attach(board)
        flash(config(mcu))
        assert board.running
        assert board.starts == [OLD | SAVED, NEW | SAVED]
        assert "evencell_fw/console" not in board.disk.folders
        assert "evencell_fw/__init__.mpy" not in board.disk.written

    @pytest.mark.parametrize("power_fails", [False, True], ids=["host-killed", "power-lost"])
    @pytest.mark.parametrize("mcu", MCUS)
    def test_an_interruption_at_any_write_never_starts_a_mixed_copy(self, bus, mcu, power_fails):
        for cut_at in itertools.count(1):
            board = board_with(OLD | SAVED, mcu)
            bus.attach(board, cut_at=cut_at)
            try:
                flash(config(mcu))
                break
            except KeyboardInterrupt:
                pass
            if power_fails:
                board.reset()
            bus.attach(board)
            flash(config(mcu))
            assert board.running
            assert board.disk.files == NEW | SAVED
            for files in board.starts:
                files.pop("evencell.tmp", None)
                assert files in (OLD | SAVED, NEW | SAVED), f"cut at write {cut_at}"
        assert cut_at > 100

    def test_a_pulled_cable_is_reported_and_the_board_says_why_it_is_idle(self, bus):
        board = board_with(OLD)
        bus.attach(board)
        with pytest.raises(LinkError, match=r"cut short \(device disconnected\).*flash it again"):
            flash(config(), report=lambda line: line.startswith("[2/") and board.reset())
        assert not board.running
        assert b"flashing was interrupted" in board.disk.files["main.py"]

    def test_a_board_that_stays_away_after_its_reset_is_reported(self, bus):
        board = board_with(OLD, "stm32f405")
        bus.attach(board)
        with pytest.raises(LinkError, match="did not come back"):
            flash(config("stm32f405"), timeout_s=0.5, report=lambda line: "verified" in line and bus.attach())

    def test_a_file_that_reads_back_wrong_is_never_started(self):
        board = board_with(OLD)
        board.disk.garbles = lambda data: data.endswith(b"board")
        with pytest.raises(LinkError, match=r"drivers/board\.mpy reads back wrong"):
            flash(config(), Cable(board))
        board.reset()
        assert not board.running

    def test_a_firmware_that_does_not_start_is_quoted(self):
        board = StandIn()
        board.crash = b"evencell: not started: MemoryError"
        with pytest.raises(LinkError, match=r"(?s)did not start.*MemoryError"):
            flash(config(), Cable(board))

    def test_a_foreign_program_is_stopped_and_kept(self):
        theirs = {"main.py": b"while True: blink()", "main.py.old1": b"older", "boot.py": b"# mine"}
        board = board_with(theirs)
        cable = Cable(board)
        flash(config(), cable)
        assert board.disk.files == theirs | NEW | {"main.py.old2": theirs["main.py"]}
        assert not cable.closed

    def test_files_that_shrink_make_room_for_those_that_grow(self, monkeypatch):
        old = NEW | {"evencell_fw/drivers/board.mpy": bytes(40_000)}
        new = NEW | {"evencell_fw/app.mpy": bytes(40_000)}
        monkeypatch.setattr(install, "firmware_files", lambda config, link: new)
        board = board_with(old, blocks=100)
        flash(config(), Cable(board))
        assert board.starts[-1] == new

    def test_without_start_the_firmware_waits(self):
        board = StandIn()
        flash(config(), Cable(board), start=False)
        assert (board.disk.files, board.starts) == (NEW, [])


@pytest.mark.usefixtures("small_firmware")
class TestRefusals:
    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"version": (1, 22, 2, "")}, r"MicroPython 1\.22\.2 and needs 1\.25 or later.*BOOTSEL"),
            ({"mpy": 7}, r"\.mpy version 7\.0.*pip install 'mpy-cross==1\.25\.0\.\*'"),
            ({"mpy": MPY_6_3 - (1 << 8)}, r"\.mpy version 6\.2"),
            ({"mcu": "stm32f405"}, "for a Raspberry Pi Pico, but this is a PYBv1.1"),
            ({"blocks": 20}, r"need 11\.5 KiB and the board has room for 8\.0 KiB"),
        ],
    )
    def test_an_unsuitable_board_goes_on_as_it_was(self, bus, options, message):
        board = board_with(OLD | SAVED, **options)
        bus.attach(board)
        with pytest.raises(InputError, match=message):
            flash(config(), bus.ports()[0].device)
        assert board.disk.files == OLD | SAVED
        assert board.running

    def test_a_pyboard_that_starts_from_its_sd_card(self):
        board = StandIn("stm32f405")
        board.disk.folder = "/sd"
        with pytest.raises(InputError, match="SD card"):
            flash(config("stm32f405"), Cable(board))

    @pytest.mark.parametrize(
        ("mcu", "advice"), [("rp2040", "BOOTSEL.*RPI_PICO"), ("stm32f405", "DFU.*PYBV11")]
    )
    def test_no_board_or_no_micropython_says_how_to_install_it(self, bus, mcu, advice):
        with pytest.raises(LinkError, match=f"is attached.*{advice}"):
            flash(config(mcu))
        board = StandIn(mcu)
        board.state = board.silent
        with pytest.raises(LinkError, match=f"no MicroPython prompt.*{advice}"):
            flash(config(mcu), Cable(board))

    def test_two_boards_need_a_port(self, bus):
        bus.attach(StandIn(), StandIn())
        with pytest.raises(InputError, match=r"usb-0-1, usb-1-1\); choose one with --port"):
            flash(config())
