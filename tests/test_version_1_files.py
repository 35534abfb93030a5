"""Files as release 0.1.0 wrote them. Every later release must open them whole."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from evencell.boards import load_board
from evencell.cells.library import load_cell_file
from evencell.console.settings_file import import_settings, read_settings
from evencell_hil.bench import Bench
from evencell_hil.cli import app
from evencell_hil.scenario import load_scenario
from evencell_hil.sweep import runner
from tests.firmware.in_process import OpenBench

SAMPLES = Path(__file__).parent / "fixtures" / "v1"
EXPORT = SAMPLES / "settings-export.toml"


def written(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def assert_holds(loaded, value, key=""):
    """Every value that was written is in what was loaded, where one value may have become a list."""
    if isinstance(value, dict):
        for name, item in value.items():
            assert_holds(loaded[name], item, f"{key}.{name}")
    elif isinstance(value, list):
        for loaded_item, item in zip(loaded, value, strict=True):
            assert_holds(loaded_item, item, key)
    else:
        assert loaded in (value, [value]), key


@pytest.fixture
def bench():
    with OpenBench() as bench:
        yield bench


def restart_with(bench, record):
    bench.app.hardware.storage.files = {record: (SAMPLES / record).read_bytes()}
    bench.inject("power-cycle")
    bench.run_for(1)


def test_saved_settings(bench):
    restart_with(bench, "settings.a")
    values = written(EXPORT)["settings"]
    assert ({name: bench.client.get(name) for name in values}, bench.faults) == (values, [])


def test_the_fault_log(bench):
    restart_with(bench, "faults.a")
    assert bench.command("faults") == (SAMPLES / "faults.txt").read_text().splitlines()


def test_a_settings_export(bench):
    assert len(import_settings(bench.client, read_settings(EXPORT), EXPORT)) == 6
    values = written(EXPORT)["settings"]
    assert {name: bench.client.get(name) for name in values} == values


def test_a_cell():
    path = SAMPLES / "cell.toml"
    assert_holds(load_cell_file(str(path)).model_dump(), written(path))


@pytest.mark.parametrize("name", ["board-pico.toml", "board-pyboard.toml"])
def test_a_board(name):
    assert_holds(load_board(str(SAMPLES / name)).file.model_dump(by_alias=True), written(SAMPLES / name))


@pytest.mark.parametrize("name", ["scenario-cycling.toml", "scenario-fault.toml"])
def test_a_scenario(name):
    scenario = load_scenario(SAMPLES / name)
    assert_holds(scenario.model_dump(by_alias=True), written(SAMPLES / name))
    with Bench(scenario, "cpython") as bench:
        bench.run_for(0.5)
        assert bench.violations == []


def test_a_sweep_is_reported_without_running_again(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "run_case", pytest.fail)
    journal = Path(shutil.copy(SAMPLES / "sweep-journal.jsonl", tmp_path / "journal.jsonl"))
    flags = ["--target", "cpython", "--jobs", "1", "--set", "policy=auto,published", "--runs", "1"]
    arguments = ["sweep", str(SAMPLES / "sweep-scenario.toml"), *flags, "--out", str(tmp_path)]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    records = [json.loads(line)["record"] for line in journal.read_text().splitlines()[1:]]
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert [float(row["true_spread_mv"]) for row in rows] == [record["true_spread_mv"] for record in records]

    unfinished = "\n".join(journal.read_text().splitlines()[:-1]) + "\n"
    journal.write_text(unfinished)
    assert "an unfinished study of Evencell 0.1.0" in str(CliRunner().invoke(app, arguments).exception)
    assert journal.read_text() == unfinished
