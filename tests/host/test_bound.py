"""The time bound, against cases that can be worked by hand or run on the plant."""

import numpy as np
import pytest

from evencell.bound import Bound, time_bound
from evencell.plant import Leg, Plant, PlantSpec, Wires


def plant_at(volts, pack=(), **keys):
    return Plant(PlantSpec.model_validate({"pack": {"initial_ocv_v": volts, **dict(pack)}, **keys}), seed=0)


def transfer_until_level(plant, source, target):
    """Run one transfer from the lower group to the upper, at 60 degrees, until the spread is 10 mV."""
    lower, upper = plant.converter.banks
    lines = lower.word_joining(source, source + 1), upper.word_joining(target, target + 1)
    plant.apply(Wires(lines, (None, None)))
    plant.advance_to(10_000)
    plant.apply(Wires(lines, (Leg(100_000, 60, 100), Leg(100_000, 0, 100))))
    while np.ptp(plant.cells.ocv_v) > 0.010 and plant.time_us < 5e9:
        plant.advance_to(plant.time_us + 1_000_000)


@pytest.mark.parametrize("volts", [[3.75, 3.7, 3.7, 3.67], [4.0, 3.7, 3.7, 3.54]])
def test_one_transfer_that_balances_the_pack_takes_just_over_the_bound(volts):
    plant = plant_at(volts)
    bound = time_bound(plant)
    transfer_until_level(plant, 0, 3)
    assert 1 <= plant.time_us / 1e6 / bound.time_s <= 1.04
    assert 1 <= plant.charge_moved_ah / bound.charge_ah <= 1.04


def test_charge_between_cells_of_one_group_goes_the_long_way_round():
    across, within = (time_bound(plant_at(volts)) for volts in ([3.8, 3.7, 3.7, 3.62], [3.8, 3.62, 3.7, 3.7]))
    assert 1.5 < within.time_s / across.time_s < 2


def test_it_follows_the_plants_capacity_and_converter():
    volts = [3.5, 3.9, 3.7, 3.6]
    usual = time_bound(plant_at(volts, {"capacity_ah": 3}))
    larger = time_bound(plant_at(volts, {"capacity_ah": 6}))
    weaker = time_bound(plant_at(volts, {"capacity_ah": 3}, circuit={"current_scale": 0.5}))
    assert (larger.time_s, larger.charge_ah) == pytest.approx((2 * usual.time_s, 2 * usual.charge_ah))
    assert weaker.time_s == pytest.approx(2 * usual.time_s, rel=0.05)


def test_modules_work_at_the_same_time():
    volts = [3.8, 3.7, 3.7, 3.62]
    one, three = time_bound(plant_at(volts)), time_bound(plant_at(volts * 3, {"cells_per_module": 4}))
    assert 0.9 < three.time_s / one.time_s <= 1.001
    assert three.charge_ah == pytest.approx(3 * one.charge_ah, rel=0.1)


def test_a_level_pack_needs_nothing():
    assert time_bound(plant_at([3.7, 3.705, 3.7, 3.709])) == Bound(0, 0)


@pytest.mark.parametrize(
    "keys",
    [
        {"load": [{"current_a": 1}]},
        {"pack": {"cell": "a123-lfp"}},
        {"circuit": {"current_scale": 0}},
        {"topology": "ivd-vm"},
    ],
)
def test_there_is_none_where_the_program_does_not_apply(keys):
    assert time_bound(Plant(PlantSpec.model_validate(keys), seed=0)) is None
