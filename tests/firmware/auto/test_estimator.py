"""The charge estimator against the plant's truth."""

import numpy as np
import pytest

from evencell.cells import load_cell, preset_names
from evencell_fw.curve import Curve
from evencell_fw.estimation.counts import Counts
from tests.firmware.auto.rig import UNEVEN, AutoBench, load, twelve


@pytest.mark.parametrize("name", preset_names())
def test_the_curve_matches_the_cell_both_ways_and_past_its_ends(name):
    points_uv = load_cell(name).nominal()["ocv_uv"]
    curve, knots = Curve(points_uv), np.linspace(0, 1e6, len(points_uv))
    for soc_ppm in range(0, 1_000_001, 7919):
        assert curve.ocv_uv(soc_ppm) == pytest.approx(np.interp(soc_ppm, knots, points_uv), abs=130)
    for soc_ppm in range(-5000, 1_050_000, 7919):
        assert curve.soc_ppm(curve.ocv_uv(soc_ppm)) == pytest.approx(soc_ppm, abs=50)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"pack": {**UNEVEN, "tap_resistance_mohm": 20}, "circuit": {"current_scale": 0.7}},
        {"load": load((300, -2.5), (200, 0), (400, 1.5), (700, -1)), "sample_period_ms": 2000},
    ],
    ids=["at rest", "tap wires and a weak converter", "under load"],
)
def test_the_truth_stays_within_the_doubt_while_charge_moves(keys):
    with AutoBench(sensor={"offset_mv": 0}, **keys) as bench:
        bench.command("start")
        bench.run_for(100)
        worst_ppm = most_doubt_ppm = 0
        for _ in range(200):
            bench.run_until(lambda: bench.estimator.swept, 20)
            doubt_ppm = np.array(bench.estimator.doubt_ppm)
            worst_ppm = max(worst_ppm, max(bench.soc_error_ppm() - doubt_ppm))
            most_doubt_ppm = max(most_doubt_ppm, doubt_ppm.max())
        assert bench.plant.charge_moved_ah > 0.2
    # The slack is noise, and under load the charge of the sample period that a step hides.
    assert worst_ppm < 1500
    assert most_doubt_ppm < 30_000


def test_the_converters_own_steps_teach_resistance_apart_from_that_of_the_tap_wires():
    scales = [0.7, 1.6, 1.0, 1.3, 2.0, 0.8] * 2
    pack = {"initial_ocv_v": UNEVEN["initial_ocv_v"], "resistance_scale": scales, "tap_resistance_mohm": 20}
    with AutoBench(pack=pack) as bench:
        bench.run()
        overpotential = bench.estimator.overpotential
    assert overpotential.tap_mohm == pytest.approx(20, abs=2)
    learned = {cell: scale / 256 for cell, scale in enumerate(overpotential.scale) if scale}
    assert len(learned) >= 10
    assert learned == pytest.approx({cell: scales[cell] for cell in learned}, rel=0.2)


def test_a_load_step_on_the_stroke_of_a_sample_teaches_every_cell():
    pack = {"initial_soc": 0.5, "resistance_scale": twelve(1, 2)}
    with AutoBench(pack=pack, load=load((100, 0), (100, -2))) as bench:
        bench.run_for(300)
        scales = [scale / 256 for scale in bench.estimator.overpotential.scale]
    assert scales[0] == pytest.approx(1, abs=0.2)
    assert np.array(scales) / scales[0] == pytest.approx(twelve(1, 2), rel=0.05)


def test_on_the_plateau_the_count_outlives_the_reading():
    pack = {"cell": "a123-lfp", "initial_soc": [0.995] * 4}
    with AutoBench(pack=pack, load=load((60, 0), (3300, -1))) as bench:
        bench.run_for(5000)
        assert bench.plant.cells.soc[0] == pytest.approx(0.55, abs=0.01)
        assert max(bench.soc_error_ppm()) < 10_000
        assert max(bench.estimator.doubt_ppm) < 60_000
    with AutoBench(pack={**pack, "initial_soc": [0.55] * 4}) as bench:
        bench.run_for(600)
        assert min(bench.estimator.doubt_ppm) > 150_000


def test_a_sweep_that_outlasts_its_window_still_ends():
    pack = {"cell": "edlc-400f", "modules": 4, "initial_soc": 0.6}
    with AutoBench(pack=pack, sample_period_ms=100) as bench:
        assert bench.run_until(lambda: bench.estimator.swept, 5)
        bench.run_for(0.2)
        assert bench.run_until(lambda: bench.estimator.swept, 5)
        assert max(bench.soc_error_ppm()) < 1500


@pytest.mark.parametrize(("read_ppm", "expected_ppm"), [(47_000, 9000), (300_000, 300_000)])
def test_a_vague_reading_replaces_a_sure_count_only_if_it_misses_it_widely(read_ppm, expected_ppm):
    counts = Counts(1)
    counts.anchor(0, 7000, 700)
    counts.weigh(0, read_ppm, 38_000, 0)
    assert counts.ppm[0] == expected_ppm
