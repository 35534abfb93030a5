"""auto from start to balanced: a slice of the study, then packs and loads that the study lacks."""

import numpy as np
import pytest

from benchmarks import balancing_study as study
from evencell_hil.bench import run_scenario
from evencell_hil.scenario import make_scenario
from tests.firmware.auto.rig import UNEVEN, UNEVEN_V, AutoBench, load, run

NEAR_FULL_V = [4.19, 4.13, 4.2, 4.15, 4.17, 4.12, 4.18, 4.14]
NEAR_EMPTY_V = [3.3, 3.05, 3.2, 3.33, 3.1, 3.25, 3.02, 3.28]


@pytest.mark.parametrize(
    ("seed", "period_ms"), [(0, 10_000), (1, 10_000), (2, 10_000), (4, 1000), (5, 5000), (7, 5000), (8, 5000)]
)
def test_a_pack_of_the_study_meets_its_targets(seed, period_ms):
    summary = study.run_pack(seed, period_ms)
    assert summary["outcome"] == "balanced"
    assert study.is_clean(summary)
    assert summary["true_spread_mv"] <= study.MOST_SPREAD_MV
    assert summary["time_bound_s"] <= summary["time_s"]
    assert summary["least_charge_ah"] <= summary["charge_moved_ah"]
    assert max(study.time_share(summary), study.charge_share(summary)) <= 1
    assert summary["reselections"] <= study.MOST_RESELECTIONS


def test_96_cells_end_level_across_all_modules():
    summary = study.run_96_cells(seed=1, period_ms=10_000)
    assert summary["outcome"] == "balanced"
    assert study.is_clean(summary)
    assert summary["true_spread_mv"] <= study.MOST_96_CELL_SPREAD_MV
    assert summary["time_bound_s"] <= summary["time_s"]


@pytest.mark.parametrize(
    "keys",
    [
        {
            "pack": {
                "cells_per_module": 4,
                "capacity_ah": 1,
                "initial_ocv_v": [v / 4 + 2.8 for v in UNEVEN_V[:8]],
            },
            "sample_period_ms": 100,
        },
        {"pack": {"modules": 3, "cells_per_module": 8}},
        {"pack": {"initial_ocv_v": NEAR_FULL_V}},
        {"pack": {"initial_ocv_v": NEAR_EMPTY_V}},
        {"pack": {**UNEVEN, "capacity_tolerance": 0.25, "resistance_tolerance": 0.6}},
        {"sensor": {"noise_mv": 2}},
        {"sensor": {"string_offset_ma": 30, "string_noise_ma": 10}},
        {"load": load((600, -1.5), (300, 2))},
        {"pack": {"cell": "edlc-400f", "initial_ocv_v": [2.4, 1.6, 2.0, 2.2], "capacity_tolerance": 0.15}},
        {"pack": {"cell": "edlc-400f", "initial_ocv_v": [0, 2, 1, 0.1]}},
    ],
    ids=[
        "2 modules at 100 ms",
        "3 modules of 8",
        "near full",
        "near empty",
        "worn cells",
        "noisy readings",
        "current sensor errors",
        "load, then rest",
        "supercapacitors",
        "supercapacitors from 0 V",
    ],
)
def test_it_balances(keys):
    summary = run(**keys)
    assert summary["outcome"] == "balanced"
    assert summary["true_spread_mv"] <= 10
    assert summary["reselections"] <= 100


@pytest.mark.parametrize(
    "segments",
    [
        [(7200, -0.3)],
        [(900, -1.5), (900, 1.5)] * 4,
        [(13, amps) for amps in np.random.default_rng(1).uniform(-3, 3, 560).tolist()],
    ],
    ids=["constant", "cycling", "random"],
)
def test_under_load_it_closes_most_of_the_gap_and_does_not_call_that_balanced(segments):
    at_rest, loaded = run(), run(load=load(*segments), duration_s=7190)
    assert loaded["outcome"] == "timeout"
    assert loaded["true_spread_mv"] < loaded["initial_spread_mv"] / 5
    assert loaded["charge_moved_ah"] < 1.1 * at_rest["charge_moved_ah"]


@pytest.mark.parametrize(
    ("volts", "mode", "expected"),
    [
        ([3.6] * 6 + [3.7] * 6, "auto", "module"),
        ([3.6] * 6 + [3.7] * 6, "cell", "cell"),
        (sorted(UNEVEN_V), "auto", "cell"),
        (sorted(UNEVEN_V), "module", "module"),
    ],
)
def test_one_module_moves_whole_groups_only_where_they_lie_well_apart(volts, mode, expected):
    with AutoBench(pack={"initial_ocv_v": volts}, settings={"mode": mode}) as bench:
        bench.command("start")
        bench.run_for(60)
        assert bench.app.policy.mode == expected


def test_it_rests_before_it_says_balanced():
    with AutoBench(pack={"initial_ocv_v": [3.70, 3.73, 3.71, 3.69]}, settings={"rest_s": 900}) as bench:
        running_s = []
        summary = bench.run(lambda: bench.plant.equalizer.running and running_s.append(bench.time_s))
    assert 900 <= summary["balanced_at_s"] - running_s[-1] <= 930


def test_it_stays_off_until_the_pack_has_drifted_past_the_threshold():
    pack = {"initial_ocv_v": [3.7] * 4, "self_discharge_scale": [1, 200, 1, 1]}
    with AutoBench(pack=pack, sensor={"offset_mv": 0}) as bench:
        bench.command("start")
        assert bench.run_until(lambda: bench.state == "balanced", 300)
        assert bench.run_until(lambda: bench.state != "balanced", 86_400)
        assert bench.plant.charge_moved_ah == 0
        assert 1e3 * np.ptp(bench.plant.cells.ocv_v) == pytest.approx(10.3, abs=0.8)
        assert bench.run_until(lambda: bench.state == "balanced", 3600)
        assert 1e3 * np.ptp(bench.plant.cells.ocv_v) < 9


def test_micropython_decides_as_cpython_does(tmp_path):
    pack = {"modules": 2, "cells_per_module": 4, "tap_resistance_mohm": 10, "resistance_tolerance": 0.3}
    scenario = make_scenario({"pack": pack, "load": load((600, -1), (300, 2)), "sample_period_ms": 5000})
    targets = ("micropython", "cpython")
    summaries = [run_scenario(scenario, target, out=tmp_path / target) for target in targets]
    if summaries[0]["target"] != "micropython":
        pytest.skip("no MicroPython on this machine")
    assert summaries[0]["outcome"] == "balanced"
    assert len({(tmp_path / target / "trace.csv").read_bytes() for target in targets}) == 1
