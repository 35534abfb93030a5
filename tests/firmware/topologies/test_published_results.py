"""The prototypes' own tests, on the MicroPython target. Long sample periods keep them quick."""

import numpy as np
import pytest

from benchmarks._history import record

POLICIES = ("published", "auto")
HOUR_S = 3600


def clean(name, **changes):
    run = record(name, **changes)
    assert (run.summary["faults"], run.summary["violations"]) == ([], [])
    return run


def four_hours(name):
    changes = {"duration_s": 4 * HOUR_S, "stop_when_balanced": False, "sample_period_ms": 10_000}
    return {policy: clean(name, policy=policy, **changes) for policy in POLICIES}


@pytest.fixture(scope="module")
def ps_scc():
    return four_hours("ps-scc-30-cells")


@pytest.fixture(scope="module")
def ivd_vm():
    return four_hours("ivd-vm-18-cells")


@pytest.mark.parametrize("policy", POLICIES)
def test_ps_scc_modules_meet_in_15_minutes_and_cells_in_an_hour(ps_scc, policy):
    run = ps_scc[policy]
    assert run.settled_s(run.module_gap_mv, 100) <= 15 * 60
    assert run.settled_s(run.sd_mv, 27) <= HOUR_S


@pytest.mark.parametrize("policy", POLICIES)
def test_ivd_vm_cells_meet_in_45_minutes(ivd_vm, policy):
    run = ivd_vm[policy]
    assert run.settled_s(run.module_gap_mv, 100) <= 5 * 60
    assert run.settled_s(run.sd_mv, 10) <= 45 * 60


@pytest.mark.parametrize("system", ["ps_scc", "ivd_vm"])
def test_auto_stops_the_legs_and_keeps_twice_the_energy(request, system):
    runs = request.getfixturevalue(system)
    published, auto = runs["published"].summary, runs["auto"].summary
    assert (published["balanced_at_s"], auto["outcome"]) == (None, "balanced")
    assert auto["stored_energy_wh"] >= 2 * published["stored_energy_wh"]


def test_ps_scc_is_in_time_with_every_cell_at_an_extreme():
    volts = [module / 6 * share for module in np.linspace(6, 11.5, 5) for share in (0.75, 1.25) * 3]
    run = clean("ps-scc-30-cells", policy="auto", sample_period_ms=5000, pack={"initial_ocv_v": volts})
    assert run.summary["passed"]


def test_ps_scc_modules_meet_in_the_first_cycle_and_cells_by_the_fourth():
    run = clean("ps-scc-cycling", sample_period_ms=5000)
    cycle_s = run.time_s[-1] / 6
    string_v = run.ocv_v.sum(axis=1)
    assert np.count_nonzero(np.diff((string_v > 49).astype(int)) == 1) == 6
    assert run.settled_s(run.module_gap_mv, 100) <= cycle_s
    assert run.settled_s(run.sd_mv, 27) <= 4 * cycle_s


def test_multiplexed_inductances_rank_by_speed_and_in_reverse_by_efficiency():
    runs = [clean(f"multiplexed-{size}uh", duration_s=60) for size in (44, 20, 6)]
    assert runs[0].sd_fall_mv_per_s(60) < runs[1].sd_fall_mv_per_s(60) < runs[2].sd_fall_mv_per_s(60)
    assert runs[0].charge_efficiency(60) > runs[1].charge_efficiency(60) > runs[2].charge_efficiency(60)


def test_multiplexed_published_ends_within_10_mv():
    assert clean("multiplexed-44uh", sample_period_ms=1000).summary["passed"]


@pytest.mark.parametrize("period_ms", [1000, 10_000])
def test_multiplexed_auto_ends_within_10_mv_after_few_selections(period_ms):
    end = clean("multiplexed-44uh", policy="auto", sample_period_ms=period_ms).summary
    assert end["passed"]
    assert end["reselections"] <= 20


@pytest.mark.parametrize("policy", POLICIES)
def test_two_stage_closes_the_gap_within_110_minutes(policy):
    run = clean("two-stage-88-cells", policy=policy, sample_period_ms=10_000)
    assert run.soc_gap_pct[0] == pytest.approx(10.5, abs=0.05)
    assert run.settled_s(run.soc_gap_pct, 1.5) <= 110 * 60
