import csv
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from rich.console import Console

from evencell import Client
from evencell.fit.options import ReadOptions
from evencell.fit.profile import read_profile
from evencell.monitor.log import CsvLog
from evencell.monitor.view import draw, summary
from evencell.monitor.watcher import Watcher
from evencell.serial_port import open_port
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

GAUGE = {"soc_pct": 47.5, "soc_doubt_pct": 3.2, "health_pct": 96}
RELEASED_STATUS = Path(__file__).parents[2] / "fixtures/v1/status.txt"


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def snapshot(bench, direct):
    direct.start()
    bench.run_for(5)
    return Watcher(lambda: direct, print).poll()


def enlarged(snapshot, modules, size):
    cells = [replace(snapshot.cells[index % 4], number=index + 1) for index in range(modules * size)]
    status = replace(
        snapshot.status, modules=modules, cells_per_module=size, warnings=("cell-leak",), **GAUGE
    )
    return snapshot._replace(status=replace(status, cell_mah=(2865,) * len(cells)), cells=cells)


def screen(snapshot, width=80, problem=None, messages=()):
    terminal = Console(width=width, height=24, color_system=None)
    with terminal.capture() as capture:
        terminal.print(draw(snapshot, problem, messages, terminal.size))
    return capture.get().splitlines()


def test_warnings_are_shown_while_they_stand(snapshot):
    warned = snapshot._replace(status=replace(snapshot.status, warnings=("cell-leak", "bad-joint")))
    assert "warnings cell-leak bad-joint" in screen(warned)
    assert summary(warned).endswith(", warnings cell-leak bad-joint")
    assert "warnings" not in "".join(screen(snapshot)) + summary(snapshot)


def test_the_command_logs_beside_an_earlier_log(cable, evencell, tmp_path):
    earlier = tmp_path / "pack.csv"
    earlier.write_text("earlier")
    status, out, _ = evencell("monitor", cable.name, "--log", earlier, "--count", 2, "--period", 0.05)
    assert (status, out.count("stopped, transfer none")) == (0, 2)
    assert earlier.read_text() == "earlier"
    assert [float(row["v_2"]) for row in rows(tmp_path / "pack-2.csv")] == pytest.approx([3.9] * 2, abs=0.003)


def test_a_port_that_never_worked_is_an_error_and_leaves_no_log(evencell, tmp_path):
    assert evencell("monitor", tmp_path / "no-port", "--log", tmp_path / "pack.csv")[0] == 3
    assert not list(tmp_path.iterdir())


def test_it_reconnects_after_a_pulled_cable_and_a_second_program(cable):
    told = []
    with closing(Watcher(lambda: Client(cable.name, 60), told.append)) as watcher:
        assert watcher.poll()
        cable.close()
        assert [watcher.poll() for _ in range(3)] == [None] * 3
        cable.plug()
        with open_port(cable.name):
            assert watcher.poll() is None
        assert watcher.poll()
        cable.damage = lambda data: data.replace(b"t", b"")  # as when another reader takes some bytes
        assert watcher.poll() is None
        cable.damage = lambda data: data
        assert len(watcher.poll().cells) == 4
    expected = ["cable is out", "does not exist", "in use", "reconnected", "another program", "reconnected"]
    assert [part for part, message in zip(expected, told, strict=True) if part not in message] == []


def test_the_log_is_on_disk_at_once_and_another_pack_gets_another_file(snapshot, tmp_path):
    with closing(CsvLog(tmp_path / "pack.csv", print)) as log:
        log.write(snapshot)
        log.write(snapshot._replace(cells=[]))
        full, blank = rows(tmp_path / "pack.csv")
        log.write(enlarged(snapshot, 1, 8))
    assert (full["transfer"], blank["v_4"]) == ("2>4", "")
    assert float(full["ieq_2"]) < -0.5 < 0.5 < float(full["ieq_4"])
    assert len(rows(tmp_path / "pack.csv")) == 2
    assert "v_8" in rows(tmp_path / "pack-2.csv")[0]


def test_the_view_shows_the_transfer_and_ranks_the_cells(snapshot):
    lines = screen(snapshot)
    assert "transfer 2>4" in lines[1]
    first, second, third, fourth = (line.count("█") for line in lines if " V " in line and "%" in line)
    assert 0 < first < fourth < third < second
    assert "no link" in screen(snapshot, problem="lost")[0]


@pytest.mark.parametrize("width", [80, 200])
def test_96_cells_and_the_messages_fit_a_small_terminal(snapshot, width):
    lines = screen(enlarged(snapshot, 8, 12), width, messages=["one", "two", "[bold]three"])
    assert len(lines) < 24
    assert "\n".join(lines).count(" 3.") >= 96
    assert lines[-1] == "[bold]three"


def test_limits_warnings_and_precharge_reach_the_view_and_the_log(tmp_path):
    pack = {"cell": "lfp-280ah", "cells_per_module": 4, "initial_soc": 0.5}
    scenario = make_scenario({"pack": pack, "dc_link": {}, "load": [{"current_a": 135}]})
    with Bench(scenario, "cpython") as bench, closing(CsvLog(tmp_path / "pack.csv", print)) as log:
        watcher, screens = Watcher(lambda: bench.client, print), []
        for seconds in (1, 9):
            bench.run_for(seconds)
            log.write(watcher.poll())
            screens.append("\n".join(screen(watcher.latest)))
    assert "pre-charge filling" in screens[0]
    assert "discharge blocked" in screens[0]
    assert " A to 14.20 V   discharge 2" in screens[1]
    first, last = rows(tmp_path / "pack.csv")
    assert (first["discharge_limit_a"], last["precharge"], last["warnings"]) == (
        "0.0",
        "closed",
        "high-charge-current",
    )
    assert float(last["charge_limit_v"]) == pytest.approx(4 * 3.55, abs=0.01)
    assert read_profile(tmp_path / "pack.csv", ReadOptions()).current_a[-1] == pytest.approx(135, abs=0.1)


def test_the_view_names_the_weakest_cell(snapshot):
    status = replace(snapshot.status, **GAUGE, cell_mah=(2800, 2750, 2410, 2900))
    line = screen(snapshot._replace(status=status))[3]
    assert line == "charged 47.5 +/- 3.2 %   health 96 %   capacity 2.41 (cell 3) to 2.9 Ah"


def test_a_board_with_the_first_release_is_shown_and_logged(bench, tmp_path):
    def released(line):
        return RELEASED_STATUS.read_text().splitlines() if line == "status" else bench.command(line)

    snapshot = Watcher(lambda: Client(released), print).poll()
    assert screen(snapshot)[3] == "faults none   charge allowed   discharge allowed"
    with closing(CsvLog(tmp_path / "pack.csv", print)) as log:
        log.write(snapshot)
    (row,) = rows(tmp_path / "pack.csv")
    assert set(list(row.values())[list(row).index("ieq_4") + 1 :]) == {""}
