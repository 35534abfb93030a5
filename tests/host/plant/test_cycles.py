from dataclasses import replace

import pytest

from evencell.plant import Plant
from evencell.plant.cycles import Cycle, CycleMeter
from tests.host.plant.rig import make_spec

CHARGE = {"current_a": 2, "cell_limit_v": 2.5, "at_limit": "end"}
DISCHARGE = {"current_a": -2, "cell_limit_v": 2.0, "at_limit": "end"}


def test_a_discharge_runs_from_fullest_to_emptiest_less_what_flows_back():
    meter, time_us = CycleMeter(capacity_ah=10), 0
    for amps in (2, 0, -3, 0.4, -2, 0, 4, -0.3, 1, -1):  # an hour each, at 10 V
        if amps:
            meter.add(time_us, time_us + 3_600_000_000, 3600 * amps, 10)
        time_us += 3_600_000_000
    assert meter.cycles(1) == [Cycle(7200, 18_000, 4.6, 46, None), Cycle(32_400, 36_000, 1, 10, None)]


def cycles_of(load, seconds=500):
    plant = Plant(make_spec(pack={"cell": "edlc-400f", "initial_ocv_v": [2.4] * 4}, load=load), 1)
    plant.apply(replace(plant.equalizer.off, charge_allowed=True, discharge_allowed=True))
    plant.advance_to(seconds * 1_000_000)
    return plant.cycles


def test_capacitors_deliver_their_charge_and_energy():
    first, second = cycles_of([CHARGE, DISCHARGE | {"repeat": 2}])
    assert (first.emptied_by, second.emptied_by) == (2, 4)
    assert second.delivered_ah == pytest.approx(400 * 0.5 / 3600, rel=0.05)
    assert second.delivered_wh == pytest.approx(second.delivered_ah * 4 * 2.25, rel=0.01)


@pytest.mark.parametrize(
    "load",
    [
        [DISCHARGE],
        [CHARGE | {"duration_s": 5}, DISCHARGE],
        [CHARGE, DISCHARGE | {"duration_s": 50}],
        [CHARGE, DISCHARGE | {"cell_limit_v": None, "limit_v": 8}],
        [CHARGE, DISCHARGE | {"at_limit": "hold"}],
    ],
)
def test_a_cycle_is_whole_only_once_it_has_gone_from_cell_limit_to_cell_limit(load):
    assert [cycle.emptied_by for cycle in cycles_of(load)] == [None]
