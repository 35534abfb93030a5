"""Starts that fail, on a stand-in for the board. The emulators test those that succeed."""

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
from evencell_fw.bench.rig import MemoryStorage
from evencell_fw.hardware import Legs
from tests.firmware.front_end.fake_board import FakeBoard


class Reset(BaseException):
    """Nothing runs after machine.reset()."""


class FakePyboard(FakeBoard):
    def __init__(self):
        super().__init__(load_board("pyboard-cidab-12").config())
        self.backup_registers = defaultdict(int)
        self.levels[self.wiring["bus_live"]["pin"]] = 0
        Path("config.json").write_text(json.dumps(self.config))
        vars(self.machine).update(
            SPI=lambda *_, **__: self.spi,
            WDT=self._start_watchdog,
            WDT_RESET=1,
            reset_cause=lambda: 0,
            reset=Mock(side_effect=Reset),
        )

    def boot(self):
        """Run main.py; return whether it ended in a reset."""
        self.watchdog_runs = False
        legs = Mock(Legs, tripped=lambda: False)
        modules = {
            "pyb": SimpleNamespace(USB_VCP=Mock(RTS=1, CTS=2), RTC=Mock()),
            "stm": SimpleNamespace(RTC=0x40002800, RTC_BKP0R=0x50, mem32=self.backup_registers),
            "select": Mock(),
            "gc": Mock(),
            "evencell_fw.drivers.pyboard_storage": SimpleNamespace(PyboardStorage=lambda _: MemoryStorage()),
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
                return True
        return False

    def is_off(self):
        allowed = [self.levels.get(self.wiring[name]) for name in ("charge_allowed", "discharge_allowed")]
        return not (any(self.front_end.lines) or any(allowed))

    def _start_watchdog(self, timeout):
        self.watchdog_runs = True
        return Mock()


@pytest.fixture
def pyboard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return FakePyboard()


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
    assert not pyboard.watchdog_runs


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
