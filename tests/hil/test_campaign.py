from pathlib import Path

import pytest

from evencell_fw.bench.rig import Rig
from evencell_fw.faults import Faults
from evencell_fw.frozen import FrozenReadings
from evencell_hil.campaign import judge, random_scenario, run_case
from evencell_hil.scenario import load_scenario, make_scenario

# Scenarios of seeds that once went wrong, kept as files so that they outlast a change to the draws.
CASES = sorted((Path(__file__).parent / "campaign_cases").glob("*.toml"))


def small(**keys):
    pack = {"initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}
    return make_scenario(
        {"policy": "published", "duration_s": 12, "stop_when_balanced": False, "pack": pack, **keys}
    )


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_hardest_cases(path):
    assert judge(load_scenario(path))[1] == []


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_a_slice(first):
    problems = {seed: run_case(seed)[2] for seed in range(first, first + 25)}
    assert not any(problems.values()), {seed: found for seed, found in problems.items() if found}


def test_a_seed_gives_the_same_scenario_again():
    assert random_scenario(7) == random_scenario(7) != random_scenario(12)


def test_a_trip_in_a_fault_free_run_is_a_problem():
    (problem,) = judge(small(description="fault-free", settings={"overvoltage_mv": 3800}))[1]
    assert problem.startswith("false trip: overvoltage cell 2")


def test_a_cause_that_goes_unnamed_is_a_problem(monkeypatch):
    scenario = small(fault=[{"at_s": 1, "kind": "converter-leak"}], start=False)
    assert judge(scenario) == (["stray-current"], [])
    monkeypatch.setattr(Faults, "see", lambda *cause: None)
    assert judge(scenario)[1] == ["converter-leak at 1 s was not named in 6.9 s"]


@pytest.mark.parametrize("noise_mv", [0, 0.08, 0.3])
def test_the_monitor_catches_firmware_that_charges_on_a_frozen_reading(noise_mv, monkeypatch):
    scenario = small(
        duration_s=50,
        start=False,
        pack={"initial_ocv_v": [3.9, 4.08, 3.9, 3.9], "capacity_ah": 0.1},
        sensor={"noise_mv": noise_mv},
        load=[{"duration_s": 5, "current_a": 1.5}, {"current_a": 1.0}],
        fault=[{"at_s": 4.9, "kind": "sensor-frozen", "cell": 2}],
    )
    assert judge(scenario) == (["sensor-frozen"], [])
    monkeypatch.setattr(FrozenReadings, "find", lambda *sample: 0)
    (problem,) = judge(scenario)[1]
    assert problem.startswith("voltage-permission")
    assert "cell 2" in problem


def test_a_matrix_left_closed_in_a_fault_is_a_problem(monkeypatch):
    write = Rig.write
    monkeypatch.setattr(Rig, "write", lambda self, lines: any(lines) and write(self, lines))
    assert "outputs on while a fault stands" in judge(small(fault=[{"at_s": 2, "kind": "open-tap"}]))[1]
