"""evencell-hil sweep"""

import csv
import json
import shlex
import shutil
import socket
import sys
from pathlib import Path

import pytest

from evencell.cells.library import PRESETS
from evencell.errors import LinkError
from evencell_hil.scenario import load_scenario
from evencell_hil.sweep import case, cluster, runner
from evencell_hil.sweep.case import FIGURES
from evencell_hil.sweep.study import Study
from evencell_hil.sweep.variation import Spread, parse_grid

SCENARIO = """duration_s = 20
sample_period_ms = 1000
[pack]
cell = "cells/mine.toml"
initial_ocv_v = [2.2, 2.3, 2.1, 2.25]
capacity_tolerance = 0.1
"""
VARY = ("--vary", "circuit.inductance_uh=10%", "--vary", "pack.initial_ocv_v=0.02")
OUT = Path("out/case-sweep")


@pytest.fixture
def sweep(hil):
    Path("my pack/cells").mkdir(parents=True)
    shutil.copy(PRESETS / "edlc-400f.toml", "my pack/cells/mine.toml")
    Path("my pack/case.toml").write_text(SCENARIO)

    def run(*arguments, where=("--jobs", "1")):
        return hil("sweep", "my pack/case.toml", "--target", "cpython", *where, *arguments)

    return run


@pytest.fixture
def ran(monkeypatch):
    """The numbers of the runs that have been carried out."""
    numbers = []

    def run_case(each):
        numbers.append(each.run)
        return case.run_case(each)

    monkeypatch.setattr(runner, "run_case", run_case)
    return numbers


def rows(folder=OUT):
    with (folder / "runs.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_grid_runs_every_combination_at_every_seed(sweep):
    grid = "--set", "circuit.inductance_uh=1,2", "--set", "policy=auto,published"
    status, out, _ = sweep(*grid, "--runs", "3", "--seed", "7")
    assert status == 0
    assert "12 of 12 runs passed" in out
    assert len({(row["circuit.inductance_uh"], row["policy"], row["seed"]) for row in rows()}) == 12
    report = json.loads((OUT / "sweep.json").read_text())
    moved = [point["percentiles"]["charge_moved_ah"] for point in report["points"]]
    assert moved[0]["min"] > moved[2]["max"]  # twice the inductance
    first = sorted(float(row["charge_moved_ah"]) for row in rows()[::4])
    assert [moved[0][name] for name in ("min", "p50", "max")] == first
    assert "Influence of circuit.inductance_uh" in (OUT / "sweep.html").read_text(encoding="utf-8")


def test_the_printed_command_replays_the_worst_case_exactly(sweep, hil):
    options = "--runs", "4", "--worst", "energy_lost_wh", "--target", "micropython", "--out", "my results"
    out = sweep(*VARY, *options, where=("--jobs", "2")).out
    worst = max(rows(Path("my results")), key=lambda row: float(row["energy_lost_wh"]))
    command = shlex.split(next(line for line in out.splitlines() if line.startswith("replay")))[1:]
    assert command[:2] == ["evencell-hil", "run"]
    assert command[command.index("--seed") + 1] == worst["seed"]
    shutil.rmtree("my pack")
    assert hil(*command[1:]).status == 0
    summary = json.loads((Path(command[-1]) / "summary.json").read_text())
    assert {name: summary[name] for name in FIGURES} == {name: float(worst[name]) for name in FIGURES}


def test_draws_fill_their_width_and_the_firmware_is_not_told(sweep):
    spreads = [Spread.parse(text) for text in VARY[1::2]]
    study = Study("my pack/case.toml", {}, spreads, 200, None, "cpython")
    keys = [study.case(run).keys for run in study.runs]
    henries = [each["circuit"]["inductance_uh"] for each in keys]
    assert 1.08 <= min(henries) < 1.09 < 1.31 < max(henries) <= 1.32
    assert {each["settings"]["inductance_nh"] for each in keys} == {1200}
    gaps = [each["pack"]["initial_ocv_v"][1] - each["pack"]["initial_ocv_v"][0] for each in keys]
    assert 0.06 <= min(gaps) < 0.07 < 0.13 < max(gaps) <= 0.14  # each cell has its own draw
    alone = Study("my pack/case.toml", {}, spreads[1:], 1, None, "cpython")
    assert alone.case(1).keys["pack"] == keys[0]["pack"]


def test_grid_values_are_toml_or_bare_names():
    grid = parse_grid(["a=1, 1.5", "b=auto,a123-lfp,2", "c=true", "d=[1,2],[3,4]"])
    assert grid == {"a": [1, 1.5], "b": ["auto", "a123-lfp", 2], "c": [True], "d": [[1, 2], [3, 4]]}


def test_an_unmet_expectation_fails_the_sweep_and_ranks_worst(sweep):
    status, out, _ = sweep("--set", "expect.max_time_s=30,5,40", "--replay", "3")
    assert status == 1
    assert [row["passed"] for row in rows()] == ["True", "False", "True"]
    assert "worst   run 2" in out
    assert "expected max_time_s = 5" in out
    assert sorted(path.name for path in OUT.glob("run-*")) == ["run-2.toml", "run-3.toml"]


@pytest.mark.parametrize(("error", "status"), [(ValueError("<oops>"), 1), (LinkError("<oops>"), 3)])
def test_a_broken_run_is_recorded_and_tried_again_on_resuming(sweep, ran, monkeypatch, error, status):
    def run_case(each):
        if each.run == 2:
            raise error
        return case.run_case(each)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run_case", run_case)
        assert sweep("--runs", "3").status == status
    assert [row["problem"].endswith("<oops>") for row in rows()] == [False, True, False]
    assert "&lt;oops&gt;" in (OUT / "sweep.html").read_text(encoding="utf-8")
    assert sweep("--runs", "3").status == 0
    assert ran == [2]


def test_a_sweep_in_which_every_run_breaks_still_reports(sweep, monkeypatch):
    monkeypatch.setattr(runner, "run_case", lambda each: 1 / 0)
    status, out, _ = sweep("--runs", "2", "--set", "circuit.inductance_uh=1,2", *VARY)
    assert status == 1
    assert "0 of 4 runs passed: 4 error" in out


def test_a_torn_or_damaged_line_loses_only_itself(sweep, ran):
    sweep("--runs", "4", *VARY)
    whole, journal = rows(), OUT / "journal.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    lines[2] = lines[2].replace(b'"time_s": 20', b'"time_s": 21')
    journal.write_bytes(b"".join(lines)[:-30])
    assert "resuming: 2 of 4" in sweep("--runs", "4", *VARY).err
    assert rows() == whole
    sweep("--runs", "5", *VARY)
    assert rows()[:4] == whole
    assert ran == [1, 2, 3, 4, 2, 4, 5]


@pytest.mark.parametrize(
    ("arguments", "edited", "difference"),
    [
        (["--seed", "1"], None, "--seed"),
        (VARY, None, "--vary"),
        (["--set", "policy=published"], None, "--set"),
        ([], ("case.toml", "= 20", "= 21"), "scenario"),
        ([], ("cells/mine.toml", "440.0", "450.0"), "cell file"),
    ],
)
def test_another_study_is_not_mixed_in(sweep, arguments, edited, difference):
    sweep("--runs", "1")
    before = {path: path.read_bytes() for path in OUT.iterdir()}
    if edited:
        path = Path("my pack") / edited[0]
        path.write_text(path.read_text().replace(*edited[1:]))
    status, _, err = sweep("--runs", "1", *arguments)
    assert status == 2
    assert f"holds a study with another {difference};" in err
    assert {path: path.read_bytes() for path in OUT.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set circuit.inductance_h=1", "did you mean 'inductance_uh'"),
        ("--set circuit.inductance_uh=1,-1", "with --set circuit.inductance_uh=-1"),
        ("--set circuit.inductance_uh", "should be like"),
        ("--set circut.inductance_uh=1", "did you mean 'circuit'"),
        ("--set pack=1", "is a table"),
        ("--set seed=1,2", "--seed and --runs"),
        ("--set policy=auto,auto", "lists a value twice"),
        ("--set policy=auto --set policy=published", "given twice"),
        ("--set settings.threshold_mv=10,9999", "threshold_mv"),
        ("--set pack.cell=missing.toml", "missing.toml"),
        ("--vary circuit.inductance_uh=100%", "reaches too far"),
        ("--vary pack.initial_ocv_v=0.5", "reaches too far"),
        ("--vary circuit.inductance_uh=nan", "should be above 0"),
        ("--vary circuit.frequency_hz=5%", "unknown key"),
        ("--vary pack.initial_soc=0.1", "gives no pack.initial_soc"),
        ("--vary pack.tap_resistance_mohm=5%", "is 0"),
        ("--runs 100001", "too many"),
        ("--worst time", "did you mean 'time_s'"),
        ("--replay 21", "runs 1 to 20"),
        ("--cluster nowhere://", "leave it out with --cluster"),
    ],
)
def test_bad_input_is_refused_before_any_work(sweep, arguments, message):
    status, out, err = sweep(*arguments.split())
    assert (status, out) == (2, "")
    assert message in err
    assert not Path("out").exists()


@pytest.mark.parametrize("content", [b"my notes", b"[]\n", b'{"version": 2, "study": {}}\n', b"\xff\xfe{\0"])
def test_a_file_that_is_not_this_releases_journal_is_left_alone(sweep, content):
    OUT.mkdir(parents=True)
    (OUT / "journal.jsonl").write_bytes(content)
    status, _, err = sweep()
    assert status == 2
    assert "give another --out" in err
    assert (OUT / "journal.jsonl").read_bytes() == content


def test_a_cluster_without_dask_says_what_to_install(sweep, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = sweep(where=("--cluster", "nowhere://"))
    assert status == 2
    assert "pip install 'evencell[cluster]'" in err


def test_a_bad_or_silent_address_is_named(sweep, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, err = sweep(where=("--cluster", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"))
    assert status == 3
    assert "no Dask scheduler answers" in err
    status, _, err = sweep(where=("--cluster", "nowhere://"))
    assert status == 2
    assert "an address is like" in err
    assert not Path("out").exists()


def test_a_cluster_gives_the_same_figures_without_sharing_files(sweep, monkeypatch):
    distributed = pytest.importorskip("distributed")
    sweep("--runs", "3", *VARY, "--out", "here")
    run_study = runner.run_study

    def without_the_files(*arguments):
        shutil.rmtree("my pack")
        return run_study(*arguments)

    monkeypatch.setattr(runner, "run_study", without_the_files)
    options = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False},
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as local:
        assert sweep("--runs", "3", *VARY, where=("--cluster", local.scheduler_address)).status == 0
        assert local.scheduler.n_tasks == 3
    assert rows() == rows(Path("here"))


def test_a_told_cell_and_a_profile_travel_with_a_case(tmp_path):
    (tmp_path / "told.toml").write_text((PRESETS / "a123-lfp.toml").read_text())
    (tmp_path / "ride.csv").write_text("t,i\n0,1234.5\n0.25,1234.5\n0.7,-0.01\n3,0\n")
    (tmp_path / "mine.toml").write_text(
        'told = { cell = "told.toml", circuit = { inductance_uh = 1.5 } }\n'
        'load = [{ profile = "ride.csv", current_unit = "mA", profile_scale = -2.0, repeat = 2 }, {}]\n'
    )
    study = Study(
        str(tmp_path / "mine.toml"), {}, [Spread.parse("circuit.inductance_uh=5%")], 1, 0, "cpython"
    )
    (tmp_path / "elsewhere").mkdir()
    moved = load_scenario(study.case(1).save(tmp_path / "elsewhere"))
    plant = moved.make_plant(0)
    config = moved.firmware_config(plant)
    assert (config["cell"]["name"], config["settings"]["inductance_nh"]) == ("a123-lfp", 1500)
    assert [segment.repeat for segment in moved.load] == [2, None]
    assert plant.recordings[moved.load[0]][:2] == ((700_000, 3_000_000), pytest.approx((-2.469, 2e-5)))
