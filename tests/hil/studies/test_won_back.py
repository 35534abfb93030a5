"""The capacity won back, in a run's files and in a comparison."""

import json
from pathlib import Path

import numpy as np
import pytest

from evencell.cells import load_cell
from evencell_hil.bench import run_scenario
from evencell_hil.scenario import load_scenario

# With no equalizer the smallest cell alone goes from limit to limit; equal cells all do.
CYCLING = """
duration_s = 4000
sample_period_ms = 2000
stop_when_balanced = false
policy = "published"
[pack]
cell = "edlc-400f"
initial_ocv_v = 2.0
capacity_scale = [1, 0.7, 1, 1]
[[load]]
current_a = 0.5
cell_limit_v = 2.1
at_limit = "end"
[[load]]
current_a = -0.5
cell_limit_v = 1.8
at_limit = "end"
repeat = 2
"""
MATCHED = CYCLING.replace("0.7", "1")
QUICK = ("--target", "cpython")


def test_a_run_gives_each_cycle_and_the_share_won_back(hil):
    Path("mine.toml").write_text(CYCLING + "[expect]\nmin_won_back_pct = 50")
    status, out, _ = hil("run", "mine.toml", *QUICK)
    summary = json.loads(Path("out/mine/summary.json").read_text())
    _, last = summary["cycles"]
    assert status == 0
    cell = load_cell("edlc-400f")
    swing_ah = np.ptp(cell.soc([1.8, 2.1])) * cell.capacity_ah
    assert (last["off_ah"], last["equal_ah"]) == pytest.approx((0.7 * swing_ah, 0.925 * swing_ah), rel=0.03)
    assert last["delivered_ah"] == pytest.approx(0.5 * (last["end_s"] - last["start_s"]) / 3600, rel=1e-3)
    share = (last["delivered_ah"] - last["off_ah"]) / (last["equal_ah"] - last["off_ah"])
    assert summary["won_back_pct"] == last["won_back_pct"] == pytest.approx(100 * share, abs=0.1)
    assert f"{summary['won_back_pct']:.0f} % won back" in out
    assert "Capacity won back" in Path("out/mine/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("text", "share_pct"), [(CYCLING, pytest.approx(0, abs=1)), (MATCHED, None)])
def test_a_stopped_equalizer_wins_nothing_and_equal_cells_have_nothing_to_win(tmp_path, text, share_pct):
    (tmp_path / "mine.toml").write_text(text)
    changes = {"start": False, "expect": {"min_won_back_pct": 50}}
    summary = run_scenario(load_scenario(tmp_path / "mine.toml", changes), "cpython")
    assert [cycle["won_back_pct"] for cycle in summary["cycles"]] == [share_pct] * 2
    assert not summary["passed"]


def test_compare_ranks_by_the_share_won_back(hil):
    Path("mine.toml").write_text(CYCLING)
    status, out, _ = hil(
        "compare", "mine.toml", "--by", "capacity", "--only", "passive,cidab", "--jobs", "1", *QUICK
    )
    rows = json.loads(Path("out/mine-compare/compare.json").read_text())["results"]
    assert status == 0
    assert [(row["equalizer"], row["outcome"], row["cycle"]) for row in rows] == [
        ("cidab", "cycled", 2),
        ("passive", "cycled", 2),
    ]
    assert (
        rows[0]["won_back_pct"] > 50 > 1 > rows[1]["won_back_pct"]
    )  # a resistor adds nothing to the weakest cell
    assert "Won back" in out
    assert "cidab wins back" in Path("out/mine-compare/compare.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "by", "message"),
    [
        (CYCLING, "capasity", "did you mean 'capacity'"),
        (CYCLING.replace("4000", "100"), "capacity", "charges to a cell_limit_v"),
        (MATCHED, "capacity", "already delivers what equal cells would"),
    ],
)
def test_compare_refuses_what_it_cannot_rank(hil, text, by, message):
    Path("mine.toml").write_text(text)
    status, _, err = hil("compare", "mine.toml", "--by", by, *QUICK)
    assert (status, message in err, Path("out").exists()) == (2, True, False)
