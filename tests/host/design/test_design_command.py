import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from evencell.cells.library import PRESETS
from evencell_hil.bench import Bench
from evencell_hil.scenario import load_scenario

PAGE = Path(__file__).parents[3] / "docs" / "design.md"
_PEACE_S = 120  # that the firmware may spend resting, before and after


@pytest.mark.parametrize(
    "arguments",
    [
        "cidab --cells-per-module 8 --capacity-ah 1 --current-a 0.6 --frequency-khz 150",
        "ps-scc --modules 2 --capacity-ah 0.1 --gap-pct 30 --current-a 0.5",
        "ivd-vm --modules 2 --gap-pct 50 --current-a 2",
        "multiplexed --time-min 8",
        "two-stage --modules 2 --cells-per-module 4 --capacity-ah 2 --time-min 15",
    ],
)
def test_the_scenario_delivers_the_designed_current_and_time(evencell, tmp_path, arguments):
    path = tmp_path / "mine.toml"
    status, out, _ = evencell("design", *arguments.split(), "--json", "--scenario", path)
    designed = json.loads(out)["values"]
    with Bench(load_scenario(path), "cpython") as bench:
        bench.command("start")
        assert bench.run_until(lambda: bench.plant.equalizer_as[0] > 0.1, _PEACE_S)
        before_as = bench.plant.equalizer_as
        bench.run_for(4)
        low_a, *others_a = (bench.plant.equalizer_as - before_as)[: bench.scenario.pack.cells_per_module] / 4
        running = []
        summary = bench.run(lambda: running.append(bench.client.status().transfer is not None))
    assert (status, summary["outcome"], summary["faults"], summary["violations"]) == (0, "balanced", [], [])
    assert low_a - max(others_a) == pytest.approx(designed["delivered_a"], rel=0.05)
    # The design gives the time of the transfers. Between them, auto waits for the cells to relax.
    working_min = summary["time_s"] / 60 * sum(running) / len(running)
    assert 0.9 * designed["time_min"] < working_min < 1.3 * designed["time_min"]
    assert summary["time_s"] / 60 - working_min < 10


def test_a_scenario_finds_its_cell_file_from_another_folder(evencell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PRESETS / "lic-2200f.toml", "cell.toml")
    Path("runs").mkdir()
    evencell("design", "cidab", "--cell", "cell.toml", "--scenario", "runs/mine.toml")
    assert load_scenario("runs/mine.toml").make_plant(0).cell.name == "lic-2200f"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cidap", "did you mean 'cidab'"),
        ("cidab --cells-per-module 3", "allows 4 to 12, not 3"),
        ("cidab --current-a 1 --time-min 5", "not both"),
        ("cidab --current-a nan", "should be 0.01 to 20 A"),
        ("cidab --time-min 0", "greater than 0"),
        ("cidab --frequency-khz 0", "frequency_hz should be"),
        ("cidab --frequency-khz inf", "should be a number"),
        ("cidab --frequency-khz 300", "no scenario was written"),
        ("cidab --cell-v 5", "at most at 4.25 V"),
        ("cidab --gap-pct 95", "at most the state of charge"),
        ("cidab --use inductanse_uh=1", "did you mean 'inductance_uh'"),
        ("cidab --use inductance_uh=1,2", "KEY=NUMBER"),
        ("cidab --use inductance_uh=1e-320", "inductance_uh should be"),
        ("cidab --use cell_phase_deg=120", "at most 90"),
        ("cidab --use cell_phase_deg=1.5", "whole number"),
        ("multiplexed --current-a 6", "with any inductor"),
        ("ivd-vm --cells-per-module 2 --cell-v 1", "use more cells"),
    ],
)
def test_bad_input_is_explained_and_keeps_the_earlier_scenario(evencell, tmp_path, arguments, cause):
    path = tmp_path / "mine.toml"
    path.write_text("earlier")
    status, _, err = evencell("design", *arguments.split(), "--scenario", path)
    assert (status, path.read_text()) == (2, "earlier")
    assert cause in err


def test_the_pages_commands_run_and_its_sheet_is_current(evencell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = PAGE.read_text()
    commands = re.findall(r"^evencell (design .*)", page, re.MULTILINE)
    results = [evencell(*shlex.split(command, comments=True)) for command in commands]
    assert {status for status, _, _ in results} == {0}
    assert results[0][1] in page
