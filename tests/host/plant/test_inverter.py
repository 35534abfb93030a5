import struct

import pytest

from tests.host.plant.rig import Rig

PACK = {"initial_ocv_v": [3.7] * 4}


def inverter(amps, **behaviour):
    rig = Rig(pack=PACK, load=[{"current_a": amps, "follow_limits": True}], inverter=behaviour)
    return rig.put(charge_allowed=True, discharge_allowed=True)


def tell(rig, charge_v=17.0, charge_a=9.0, discharge_a=9.0, discharge_v=10.0):
    tenths = [round(10 * value) for value in (charge_v, charge_a, discharge_a, discharge_v)]
    rig.plant.hear(0x351, struct.pack("<4H", *tenths))
    return rig


def test_it_waits_for_limits_obeys_them_late_and_stops_when_they_cease():
    rig = inverter(5, delay_s=3, timeout_s=20).wait(5)
    rig.plant.hear(0x356, b"\xff" * 8)
    assert rig.wait(5).plant.string_a == 0
    tell(rig, charge_a=1.5)
    assert [rig.wait(seconds).plant.string_a for seconds in (2.8, 0.5, 16.5, 0.5)] == [0, 1.5, 1.5, 0]
    assert tell(rig, charge_a=0.5).wait(1).plant.string_a == 0  # the old limits are forgotten


@pytest.mark.parametrize(
    ("ignores", "amps", "limits", "expected_a"),
    [
        ("nothing", -5, {"discharge_a": 2}, -2),
        ("nothing", 5, {"charge_a": 0}, 0),
        ("nothing", -5, {"discharge_v": 15}, 0),
        ("current", 5, {"charge_a": 0}, 5),
        ("current", 5, {"charge_v": 14}, 0),
        ("voltage", 5, {"charge_v": 14, "charge_a": 2}, 2),
    ],
)
def test_it_obeys_the_limits_that_it_does_not_ignore(ignores, amps, limits, expected_a):
    assert tell(inverter(amps, ignores=ignores), **limits).wait(10).plant.string_a == expected_a


@pytest.mark.parametrize("error_v", [0, -0.1])
def test_it_holds_the_voltage_as_it_reads_it(error_v):
    rig = tell(inverter(5, voltage_error_v=error_v), charge_v=15.0).wait(20)
    assert rig.plant.terminal_v.sum() == pytest.approx(15.0 - error_v, abs=0.005)
