"""Packs, readings and saved records that are accepted but strange: none may stop or strand the firmware."""

import random

import pytest

from evencell.cells import load_cell
from evencell_fw import records
from evencell_fw.auto.floor import Floor
from evencell_fw.estimation.charge import ChargeEstimator
from evencell_fw.fixed import ONE
from evencell_fw.reading import PackSample
from evencell_fw.sample import zeros
from evencell_fw.settings import Settings
from tests.firmware.auto.rig import AutoBench

CELL = load_cell("ncr18650pf").nominal()
FLAT = {"ocv_uv": [2_600_000, 3_300_000, 3_300_001, 4_100_000, 4_100_001]}
NO_PAIRS = {"rc": [], "scale_pct": []}


def make_estimator(**cell):
    settings = Settings({"topology": "cidab", "modules": 1, "cells_per_module": 4, "cell": CELL | cell})
    return ChargeEstimator(settings.pack, settings)


def sweep(estimator, cell_uv, string_ma=0):
    sample = PackSample(estimator.pack)
    sample.string_ma, sample.temperature_mc[0] = string_ma, 25_000
    for cell in range(4):
        sample.cell_uv[cell] = cell_uv[cell % len(cell_uv)]
    estimator.add(sample, zeros(4), 10_000)
    estimator.catch_up()
    list(estimator.sweep())


def rest_at(estimator, percent):
    sweep(estimator, [CELL["ocv_uv"][percent]])


@pytest.mark.parametrize("capacity", [ONE // 4, ONE * 2 // 5, ONE // 2])
def test_the_level_settles_in_a_pack_that_has_lost_most_of_its_capacity(capacity):
    estimator = make_estimator()
    rest_at(estimator, 50)
    for cell in range(4):
        estimator.set_capacity(cell, capacity, ONE // 50)
    for _ in range(30):
        rest_at(estimator, 60)
    assert list(estimator.charge_ppm) == pytest.approx([600_000] * 4, abs=5000)


@pytest.mark.parametrize(
    "cell",
    [{}, {"capacity_mas": 2000}, {"r0_uohm": 30_000_000}, FLAT, NO_PAIRS],
    ids=["usual", "tiny", "resistive", "flat", "no pairs"],
)
def test_wild_but_plausible_readings_overflow_nothing(cell):
    estimator, draw = make_estimator(**cell), random.Random(1)
    for _ in range(300):
        cell_uv = [draw.randint(CELL["min_mv"] * 500, CELL["max_mv"] * 1250) for _ in range(4)]
        sweep(estimator, cell_uv, draw.choice([0, 0, 1000, -50_000, 50_000]))
        assert max(map(abs, estimator.charge_ppm)) <= 2_000_000


def test_a_steady_loads_drop_is_allowed_for_without_pairs_or_a_rest_current():
    estimator = make_estimator(capacity_mas=2_000_000, r0_uohm=100_000, **NO_PAIRS)
    estimator.settings.update([("rest_current_ma", 0)])
    for _ in range(3):
        sweep(estimator, [3_600_000], -500)
    assert list(estimator.readings.ocv_uv) == [3_650_000] * 4


def test_a_charge_that_the_floor_did_not_see_lifts_it():
    """The charger may come while equalizing is stopped, or give less than rest_current_ma."""
    estimator, reached = make_estimator(), []
    floor = Floor(estimator)
    for percent in (25, 15, 21, 60):
        for _ in range(5):
            rest_at(estimator, percent)
            floor.is_newly_reached()
        reached.append(floor.reached)
    assert reached == [False, True, True, False]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("capacities", {"cells": [ONE, 0, ONE, ONE], "doubt": 20}),
        ("capacities", {"cells": [ONE] * 4, "doubt": None}),
        ("capacities", {"doubt": 20}),
        ("charge", {"cells": [500] * 4, "doubt": [1, 1]}),
        ("charge", {"cells": [500] * 4, "doubt": 1, "top": 0}),
        ("charge", {"cells": ["500"] * 4, "doubt": [1, 1], "top": 0}),
        ("charge", {"cells": [500] * 4, "doubt": [1, 1], "top": 1 << 30}),
    ],
)
def test_a_record_that_is_whole_but_makes_no_sense_is_passed_over(name, fields):
    with AutoBench(pack={"initial_soc": [0.7] * 4}) as bench:
        records.save(bench.app.hardware.storage, name, {"cell": bench.estimator.uc_per_ppm, **fields})
        bench.inject("power-cycle")
        bench.run_for(30)
        assert (bench.estimator.capacity, bench.app.learner.aim.top_ppm) == ([ONE] * 4, 0)
        assert bench.soc_error_ppm().max() < 10_000
