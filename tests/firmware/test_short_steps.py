"""At a short sample period the heavy jobs of a step take turns, and none is starved.

benchmarks/board_budget.py has the times; these tests show the sharing out that they rest on.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from evencell_fw.auto.cidab_policy import CidabAuto
from evencell_fw.auto.estimator import ChargeEstimator
from evencell_fw.supervision import Supervision
from evencell_fw.topologies import cidab, multiplier
from tests.firmware.in_process import OpenBench

JOBS = (
    ("limit", cidab.Cidab, "limit"),
    ("limit", multiplier.MultiplierSystem, "limit"),
    ("model", cidab.Cidab, "model"),
    ("model", multiplier.MultiplierSystem, "model"),
    ("tally", Supervision, "_tally"),
    ("estimate", ChargeEstimator, "_visit"),
    ("decide", cidab.Published, "decide"),
    ("decide", multiplier.Auto, "_decide"),
    ("make", cidab.Cidab, "make_drive"),
    ("plan", CidabAuto, "_window_ppm"),
)
RUN_S = 60


def watch(monkeypatch, **keys):
    """The numbers of the steps in which each job ran."""
    steps = defaultdict(set)

    def noting(job, method):
        def noted(*arguments):
            schedule = bench.app.schedule
            steps[job].add(round(10 * schedule.uptime_s + schedule.uptime_ms / 100))
            return method(*arguments)

        return noted

    for job, owner, name in JOBS:
        monkeypatch.setattr(owner, name, noting(job, getattr(owner, name)))
    with OpenBench(**keys) as bench:
        bench.command("start")
        bench.run_for(RUN_S)
        assert (bench.faults, bench.violations) == ([], [])
    return steps


def small_cells(**settings):
    soc = (np.random.default_rng(1).uniform(0.2, 0.45, 24) + np.repeat([0, 0.4], 12)).tolist()
    pack = {"modules": 2, "cells_per_module": 12, "capacity_ah": 0.05, "initial_soc": soc}
    return {"pack": pack, "settings": settings}


def longest_gap(steps):
    return max(later - earlier for earlier, later in pairwise(sorted(steps)))


@pytest.mark.parametrize("mode", ["cell", "module"])
def test_auto_limits_in_a_step_of_its_own_and_does_not_estimate_or_plan_while_it_models(monkeypatch, mode):
    steps = watch(monkeypatch, policy="auto", **small_cells(mode=mode))
    assert steps["tally"]
    assert steps["tally"] <= steps["model"]
    assert not steps["model"] & (steps["estimate"] | steps["plan"])
    assert not steps["limit"] & (steps["estimate"] | steps["plan"] | steps["model"] | steps["make"])
    assert len(steps["estimate"]) > 5 * RUN_S


def test_published_decides_in_a_step_of_its_own_and_keeps_its_period(monkeypatch):
    steps = watch(monkeypatch, **small_cells(mode="cell", decision_period_ms=1300))
    assert not steps["decide"] & (steps["limit"] | steps["model"])
    assert not steps["limit"] & steps["model"]
    assert 13 <= longest_gap(steps["decide"]) <= 15
    assert longest_gap(steps["tally"]) <= 112


def test_a_drive_is_limited_every_second_while_the_readings_move(monkeypatch):
    steps = watch(monkeypatch, **small_cells(mode="cell"))
    assert longest_gap(steps["limit"]) <= 11


def test_a_multiplier_is_steered_in_a_step_without_estimating(monkeypatch):
    volts = np.random.default_rng(1).uniform(1.0, 2.2, 24).tolist()
    pack = {"modules": 4, "cells_per_module": 6, "initial_ocv_v": volts}
    steps = watch(monkeypatch, topology="ps-scc", policy="auto", pack=pack)
    assert not steps["decide"] & (steps["estimate"] | steps["model"])
    assert longest_gap(steps["decide"]) <= 20


@pytest.mark.parametrize("period_ms", [20, 149])
def test_the_largest_packs_window_stays_short_of_overflowing_its_sums(period_ms):
    soc = np.random.default_rng(2).uniform(0.3, 0.8, 96).tolist()
    pack = {"modules": 8, "cells_per_module": 12, "capacity_ah": 0.3, "initial_soc": soc}
    with OpenBench(policy="auto", pack=pack, sample_period_ms=period_ms, settings={"mode": "cell"}) as bench:
        bench.command("start")
        estimator, sizes = bench.app.policy.estimator, []
        bench.run_until(lambda: sizes.append(estimator._filling.samples), 0.9 * period_ms)
    assert 200 < max(sizes) < 2**31 // 5_000_000
