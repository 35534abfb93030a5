import shutil

import pytest

from benchmarks import _plant_points, _spice
from evencell.plant.topologies import TOPOLOGIES


def each(cases):
    return [pytest.param(run, id=f"{model}: {name}") for model in cases for name, run in cases[model].items()]


def assert_agree(pairs, tolerance):
    ours, theirs = ({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))
    assert ours == pytest.approx(theirs, rel=tolerance)


@pytest.mark.parametrize("run", each(_plant_points.KNOWN))
def test_known_operating_points_agree_to_one_percent(run):
    assert_agree(run(), 0.01)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("run", each(_spice.CASES))
def test_ngspice_agrees_to_two_percent(run):
    assert_agree(run(), 0.02)


@pytest.mark.parametrize("loaded", [False, True], ids=["at rest", "under load"])
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_charge_and_energy_balance(topology, loaded):
    plant = _plant_points.exercise(topology, loaded)
    assert plant.charge_moved_ah > 0.01
    assert plant.energy_lost_wh > 0.01
    assert plant.charge_balance_error < 1e-3
    assert plant.energy_balance_error < 1e-3


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_at_rest_the_energy_lost_is_what_the_pack_no_longer_holds(topology):
    before, after = (_plant_points.exercise(topology, False, seconds) for seconds in (0, 300))
    held_j = [
        (p.cell.energy_j(p.cells.soc) * p.cells.capacity_as).sum() / p.cell.capacity_ah
        for p in (before, after)
    ]
    fall_wh = (held_j[0] - held_j[1]) / 3600**2 - after.cells.self_discharge_j / 3600
    assert after.energy_lost_wh == pytest.approx(fall_wh, rel=0.005)


def test_the_balances_notice_a_missing_loss_and_stray_charge():
    plant = _plant_points.exercise("cidab", False, 60)
    del plant.ledger.losses_j["tap wires"]
    assert plant.energy_balance_error > 1e-3
    plant.cells.soc[0] += 1e-4
    assert plant.charge_balance_error > 1e-3
