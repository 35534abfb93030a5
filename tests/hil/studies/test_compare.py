"""evencell-hil compare"""

import csv
import json
from pathlib import Path

import pytest

from evencell_hil.bench import Bench
from evencell_hil.compare import trial as trials
from evencell_hil.compare.parts import Parts
from evencell_hil.compare.plan import NAMES, make_plan
from evencell_hil.compare.trial import run_trial
from evencell_hil.safety import Violation
from evencell_hil.scenario import load_scenario, make_scenario

PACK = {"cell": "edlc-400f", "initial_ocv_v": [2.2, 2.24, 2.18, 2.21]}
SMALL = "description = '<b>mine</b>'\nduration_s = 400\n[pack]\n" + "\n".join(
    f"{key} = {value!r}" for key, value in PACK.items()
)
QUICK = ("--target", "cpython", "--jobs", "1")


def plan_for(sizes=(), **keys):
    return make_plan(make_scenario({"pack": PACK, **keys}), 10, sizes, "cpython")


def by_name(field):
    return {trial.name: trial for trial in field.trials}


def test_one_pack_goes_through_every_equalizer(hil):
    Path("small.toml").write_text(SMALL)
    status, out, _ = hil("compare", "small.toml", "--spread-mv", "30", "--sizes", "none", *QUICK)
    folder = Path("out/small-compare")
    rows = json.loads((folder / "compare.json").read_text())["results"]
    assert status == 0
    assert sorted(row["equalizer"] for row in rows) == sorted(NAMES)
    reached = [row for row in rows if row["outcome"] == "reached"]
    assert len(reached) >= 10
    assert all(row["true_spread_mv"] == 30 and row["energy_lost_wh"] > 0 for row in reached)
    assert [row["time_s"] for row in reached] == sorted(row["time_s"] for row in reached)
    with (folder / "compare.csv").open() as file:
        assert [float(row["time_s"]) for row in csv.DictReader(file)] == [row["time_s"] for row in rows]
    page = (folder / "compare.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;mine" in page
    assert all(name in page and name in out for name in NAMES)


def test_scaling_runs_on_micropython_across_cores(hil):
    Path("small.toml").write_text(SMALL)
    arguments = "--only", "multiplexed,flying-capacitor", "--sizes", "4,12,96", "--jobs", "2"
    status, out, _ = hil("compare", "small.toml", *arguments)
    assert status == 0
    assert "multiplexed is left out of some sizes: it takes only 1 module" in out
    rows = json.loads(Path("out/small-compare/compare.json").read_text())["scaling"]
    time_s = {(row["equalizer"], row["cells"]): row["time_s"] for row in rows if row["outcome"] == "reached"}
    assert time_s["flying-capacitor", 12] == pytest.approx(3 * time_s["flying-capacitor", 4], rel=0.01)
    assert time_s["multiplexed", 12] > 2 * time_s["multiplexed", 4]
    assert [row["equalizer"] for row in rows if row["cells"] == 96] == ["flying-capacitor"]
    assert "Scaling" in Path("out/small-compare/compare.html").read_text(encoding="utf-8")


def test_the_bundled_scenario_suits_all_and_every_size_has_a_shape():
    plan = make_plan(load_scenario("supercapacitors"), 10, [4, 96], "cpython")
    assert list(by_name(plan.main)) == list(NAMES)
    assert [list(field.left_out) for field in plan.scaling] == [[], ["multiplexed"]]
    # 8 x (12 + 12) bidirectional switches and 16 legs; 8 tanks within modules and 7 between.
    assert by_name(plan.scaling[1])["cidab"].parts == Parts(mosfets=416, inductors=15, capacitors=30)


def test_cells_are_regrouped_only_where_needed_and_stay_the_same_cells():
    pack = {"modules": 4, "cells_per_module": 3, "capacity_tolerance": 0.1, "temperature_c": [20, 30, 25, 25]}
    fitted = {
        name: trial.scenario for name, trial in by_name(plan_for(topology="ivd-vm", pack=pack).main).items()
    }
    shapes = {name: (each.pack.modules, each.pack.cells_per_module) for name, each in fitted.items()}
    assert (shapes["ps-scc"], shapes["cidab"], shapes["multiplexed"]) == ((4, 3), (1, 12), (1, 12))
    banks = [each.make_plant(each.seed).cells for each in fitted.values()]
    assert len({(*cells.ocv_v, *cells.capacity_as) for cells in banks}) == 1


def test_those_that_do_not_suit_are_left_out_with_the_reason():
    left_out = plan_for(topology="ivd-vm", pack={"modules": 3, "cells_per_module": 5}).main.left_out
    assert list(left_out) == ["multiplexed", "series-parallel"]
    field = plan_for(pack={"cells_per_module": [7, 6]}).main
    assert "equal module(s) of 2 to 12 cells, which 13 cells do not make" in field.left_out["ps-scc"]
    assert [str(by_name(field)[name].scenario.pack.shape) for name in ("cidab", "two-stage")] == ["7 + 6"] * 2


def test_the_circuit_and_settings_hold_for_their_own_topology_and_the_goal_for_all():
    fitted = by_name(plan_for(circuit={"inductance_uh": 2.0}, settings={"cell_phase_deg": 30}).main)
    cidab, multiplexed = fitted["cidab"].scenario, fitted["multiplexed"].scenario
    assert (cidab.circuit.inductance_uh, multiplexed.circuit.inductance_uh) == (2, 44)
    assert cidab.settings == {"cell_phase_deg": 30, "threshold_mv": 10}
    assert multiplexed.settings == {"threshold_mv": 10}


def test_firmware_that_believes_itself_done_is_judged_by_the_truth():
    sensor = {"offset_mv": [10, -30, 30, 0]}  # every cell reads 2.21 V
    result = run_trial(by_name(plan_for(sensor=sensor).main)["cidab"])
    assert (result.outcome, round(result.spread_mv)) == ("stopped short", 60)


def test_a_model_without_protection_ends_at_the_cells_limit():
    result = run_trial(by_name(plan_for(load=[{"current_a": 20.0}]).main)["passive"])
    assert result.outcome == "cell limit"
    assert result.time_s == pytest.approx(440 * (2.7 - 2.24) / 20, rel=0.05)


def test_a_violation_or_a_broken_run_fails_the_comparison_but_not_the_other_runs(hil, monkeypatch):
    Path("small.toml").write_text(SMALL)
    monkeypatch.setattr(Bench, "violations", [Violation("short", 1.0, "taps 1 and 3")])
    monkeypatch.setattr(trials, "_run_model", lambda trial: 1 / 0)
    status, out, _ = hil("compare", "small.toml", "--only", "cidab,passive", "--sizes", "4", *QUICK)
    assert status == 1
    assert "cidab, 4 cells: short: taps 1 and 3" in out
    assert "passive, 4 cells: ZeroDivisionError" in out
    assert "Failed" in Path("out/small-compare/compare.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "pasive"], "did you mean 'passive'"),
        (["--sizes", "4,x"], "numbers from 2 to 96"),
        (["--sizes", "97"], "numbers from 2 to 96"),
        (["--spread-mv", "100"], "already meets the goal"),
        (["--target", "pico-emulator"], "allowed: micropython, cpython"),
        (["--out", "small.toml"], "not a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(hil, arguments, message):
    Path("small.toml").write_text(SMALL)
    status, out, err = hil("compare", "small.toml", *arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert not Path("out").exists()
