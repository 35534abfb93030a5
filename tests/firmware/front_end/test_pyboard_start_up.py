"""main.py on a stand-in for the pyboard, with the real application and the chip models."""

import json
import sys
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock, patch

import pytest

from evencell.boards import load_board
from evencell.resources import FIRMWARE_MAIN
from evencell_fw import records
from evencell_fw.hardware import Legs
from tests.firmware.front_end.fake_board import FakeBoard

POWER_ON, HARD, WATCHDOG = range(3)


class Reset(BaseException):
    """Nothing runs after machine.reset()."""


class FakePyboard(FakeBoard):
    """`script` maps seconds since a boot to bytes that the host types, or to an exception in the firmware."""

    def __init__(self):
        super().__init__(load_board("pyboard-cidab-12").config())
        self.config["settings"]["policy"] = "published"
        self.backup_registers = defaultdict(int)
        self.cause = POWER_ON
        self.host_reads = True
        self.levels[self.wiring["bus_live"]["pin"]] = 0
        Path("config.json").write_text(json.dumps(self.config))
        vars(self.machine).update(
            SPI=lambda *_, **__: self.spi,
            WDT=self._start_watchdog,
            WDT_RESET=WATCHDOG,
            reset_cause=lambda: self.cause,
            reset=Mock(side_effect=Reset),
        )

    def boot(self, script=()):
        """Run main.py; return whether it ended in a reset."""
        self.script = {self.now_ns + seconds * 1e9: event for seconds, event in dict(script).items()}
        self.sent = self.typed = b""
        self.fed_ns = []
        self.legs_events = []
        self.usb = Mock(any=self._any, read=self._read, write=self._write)
        legs = Mock(Legs, tripped=lambda: False)
        legs.run.side_effect = lambda *_: self.legs_events.append(("run", self.front_end.lines))
        legs.stop.side_effect = lambda: self.legs_events.append(("stop", self.front_end.lines))
        poll = Mock(ipoll=lambda ms: self.wait(ms / 1e3))
        modules = {
            "pyb": SimpleNamespace(USB_VCP=Mock(return_value=self.usb, RTS=1, CTS=2), RTC=Mock()),
            "stm": SimpleNamespace(RTC=0x40002800, RTC_BKP0R=0x50, mem32=self.backup_registers),
            "select": SimpleNamespace(poll=lambda: poll, POLLIN=1),
            "gc": Mock(),
            "uctypes": SimpleNamespace(bytearray_at=lambda address, size: bytearray(b"\xff" * size)),
            "evencell_fw.drivers.stm32_flash": Mock(),
            "evencell_fw.drivers.stm32_legs": SimpleNamespace(Stm32Legs=lambda **_: legs),
        }
        with (
            self.installed(modules),
            patch.object(sys, "platform", "pyboard"),
            patch("os.dupterm", create=True),
            patch.object(sys, "print_exception", lambda error, file: file.write("Traceback"), create=True),
        ):
            try:
                exec(FIRMWARE_MAIN.read_text(), {})
            except Reset:
                self.cause = HARD
                return True
        return False

    def is_off(self):
        allowed = [self.levels.get(self.wiring[name]) for name in ("charge_allowed", "discharge_allowed")]
        legs_run = self.legs_events and self.legs_events[-1][0] == "run"
        return not (legs_run or any(self.front_end.lines) or any(allowed))

    def _start_watchdog(self, timeout):
        self.fed_ns.append(self.now_ns)
        return SimpleNamespace(feed=lambda: self.fed_ns.append(self.now_ns))

    def _any(self):
        for due_ns in [at_ns for at_ns in self.script if at_ns <= self.now_ns]:
            event = self.script.pop(due_ns)
            if not isinstance(event, bytes):
                raise event
            self.typed += event
        return bool(self.typed)

    def _read(self, size):
        data, self.typed = self.typed[:size], self.typed[size:]
        return data

    def _write(self, data):
        if self.host_reads:
            self.sent += data[:50]
            return len(data[:50])
        return None


@pytest.fixture
def pyboard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return FakePyboard()


@pytest.mark.parametrize(
    ("ending", "reason"),
    [
        (b"exit\r", "evencell: stopped\n"),
        (MemoryError("no room"), "evencell: stopped: MemoryError: no room\n"),
        (KeyboardInterrupt(), "evencell: stopped: KeyboardInterrupt: \n"),
        (SystemExit(), "evencell: stopped\n"),
    ],
)
def test_every_ending_stops_legs_first_and_leads_to_a_repl_without_a_watchdog(
    pyboard, capsys, ending, reason
):
    assert pyboard.boot({0: b"start\r", 1: ending})
    last_run = max(at for at, (what, _) in enumerate(pyboard.legs_events) if what == "run")
    closed = pyboard.legs_events[last_run][1]
    assert any(closed)
    assert pyboard.legs_events[last_run + 1] == ("stop", closed)
    assert pyboard.is_off()
    capsys.readouterr()

    assert not pyboard.boot()
    assert capsys.readouterr().out == reason
    assert not pyboard.fed_ns

    pyboard.boot({0: b"version\rexit\r"})
    assert b"ok\r\n" in pyboard.sent


@pytest.mark.parametrize(("cause", "named"), [(WATCHDOG, True), (HARD, False), (POWER_ON, False)])
def test_only_a_watchdog_reset_is_a_fault(pyboard, cause, named):
    pyboard.cause = cause
    pyboard.boot({1: b"faults\rexit\r"})
    assert (b"standing: watchdog-reset" in pyboard.sent) == named


def damage(config, path, value):
    *tables, key = path.split(".")
    table = config
    for name in tables:
        table = table[name]
    table[key] = value
    return json.dumps(config)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda config: None, "config.json is missing or damaged"),
        (lambda config: "", "config.json is missing or damaged"),
        (lambda config: json.dumps(config)[:300], "config.json is missing or damaged"),
        (lambda config: "[]", "TypeError"),
        (lambda config: "{}", "'board'"),
        (lambda config: damage(config, "board.mcu", "rp2040"), "is for the rp2040, not the stm32f405"),
        (lambda config: damage(config, "board.legs.driver", "other"), "no gate driver other"),
        (lambda config: damage(config, "board.converter_current", []), "IndexError"),
        (lambda config: damage(config, "board.ltc6811.channels", [1, 2, 3]), "channels"),
        (lambda config: damage(config, "board.ltc6811.channels", list(range(2, 14))), "channels"),
    ],
)
def test_a_bad_configuration_ends_off_at_the_repl_without_a_reset(pyboard, capsys, spoil, cause):
    text = spoil(pyboard.config)
    Path("config.json").unlink() if text is None else Path("config.json").write_text(text)
    assert not pyboard.boot()
    said = capsys.readouterr().out
    assert said.startswith("evencell: not started: ")
    assert cause in said
    assert pyboard.is_off()
    assert not pyboard.fed_ns


def test_settings_that_the_application_refuses_cost_one_reset_and_no_loop(pyboard, capsys):
    Path("config.json").write_text(damage(pyboard.config, "settings.dead_time_ns", 0))
    assert pyboard.boot()
    capsys.readouterr()
    assert not pyboard.boot()
    assert "dead_time_ns must be" in capsys.readouterr().out
    assert pyboard.is_off()


@pytest.mark.parametrize("module", ["evencell_fw", "evencell_fw.runtime"])
def test_a_missing_module_ends_off_at_the_repl(pyboard, capsys, module):
    installed = pyboard.installed
    pyboard.installed = lambda modules: installed({**modules, module: None})
    assert not pyboard.boot()
    assert capsys.readouterr().out.startswith("evencell: not started: ModuleNotFoundError")
    assert pyboard.is_off()


def test_storage_feeds_the_watchdog_around_each_stall_even_when_it_fails(pyboard):
    feed = Mock()
    storage = pyboard.load("basics").FlashStorage(feed)
    assert storage.read("record") is None
    storage.write("record", b"abc")
    assert (storage.read("record"), feed.call_count) == (b"abc", 4)
    with pytest.raises(OSError, match="nowhere"):
        storage.write("nowhere/record", b"abc")
    assert feed.call_count == 6


def test_a_copy_that_cannot_be_read_gives_way_to_the_other(pyboard):
    storage = pyboard.load("basics").FlashStorage(Mock())
    records.save(storage, "record", {"value": 7})
    Path("record.a").unlink()
    Path("record.a").mkdir()
    assert records.load(storage, "record")["value"] == 7
