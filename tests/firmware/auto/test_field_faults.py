"""Ways in which balancers have been misled in the field."""

import pytest

from benchmarks.balancing_study import MOST_LFP_SPREAD_PCT, is_clean, run_lfp
from tests.firmware.auto.rig import UNEVEN, AutoBench, load, run, twelve

QUARTER_C_A = 0.716


@pytest.mark.parametrize(("soc", "loaded_at_boot"), [(0.05, False), (0.5, False), (0.2, True)])
def test_a_cell_with_twice_the_resistance_is_not_taken_for_a_full_one(soc, loaded_at_boot):
    charge_s = (0.9 - soc) * 4 * 3600
    summary = run(
        pack={"initial_soc": soc, "resistance_scale": twelve(1, 2)},
        load=load((charge_s, QUARTER_C_A), obey_signals=not loaded_at_boot),
        duration_s=charge_s + 900,
        stop_when_balanced=False,
    )
    assert summary["charge_moved_ah"] < 0.005
    assert summary["true_spread_mv"] < 1


def test_the_published_policy_is_misled_by_that_cell():
    summary = run(
        policy="published",
        pack={"initial_soc": 0.5, "resistance_scale": twelve(1, 2)},
        load=load((1800, QUARTER_C_A)),
        duration_s=1800,
        stop_when_balanced=False,
    )
    assert summary["true_spread_mv"] > 10


@pytest.mark.parametrize(
    ("segments", "duration_s"),
    [([], 2 * 86_400), ([(3000, 1), (600, 0), (5800, -1), (600, 0), (2800, 1)], 15_000)],
    ids=["resting for days", "cycling"],
)
def test_a_5_mv_offset_on_the_lfp_plateau_moves_nothing(segments, duration_s):
    summary = run(
        pack={"cell": "a123-lfp", "initial_soc": 0.5},
        sensor={"offset_mv": twelve(0, 5), "string_offset_ma": 20},
        load=load(*segments),
        duration_s=duration_s,
        stop_when_balanced=False,
    )
    assert summary["charge_moved_ah"] == 0
    assert summary["soc_spread_pct"] < 0.01


def test_an_lfp_cell_that_is_ahead_is_corrected_at_the_top_of_the_curve():
    summary = run_lfp(seed=1, period_ms=10_000)
    assert is_clean(summary)
    assert summary["soc_spread_pct"] <= MOST_LFP_SPREAD_PCT


def choices(tap_mohm):
    with AutoBench(pack={**UNEVEN, "tap_resistance_mohm": tap_mohm}) as bench:
        selections = []
        summary = bench.run(lambda: selections.append(bench.plant.selection))
    assert (summary["outcome"], summary["faults"], summary["violations"]) == ("balanced", [], [])
    return list(dict.fromkeys(filter(None, selections))), summary


def test_resistance_in_the_tap_wires_changes_no_choice_that_matters():
    (plain, without), (shifted, with_taps) = choices(0), choices(20)
    # The wires also change the converter's currents, so the last few millivolts are shared out differently.
    assert shifted[:6] == plain[:6]
    assert with_taps["true_spread_mv"] <= 10
    assert with_taps["charge_moved_ah"] == pytest.approx(without["charge_moved_ah"], rel=0.03)


def test_a_converter_at_70_percent_still_balances_and_wastes_nothing():
    weak, whole = run(circuit={"current_scale": 0.7}), run()
    assert weak["outcome"] == "balanced"
    assert weak["true_spread_mv"] <= 10
    assert weak["charge_moved_ah"] < 1.03 * whole["charge_moved_ah"]


def test_a_transfer_with_no_current_ends_in_a_named_fault():
    with AutoBench(sample_period_ms=1000, fault=[{"kind": "converter-dead"}], duration_s=120) as bench:
        summary = bench.run()
        assert (summary["outcome"], bench.faults) == ("fault", ["converter-dead"])
        assert bench.outputs_are_off
