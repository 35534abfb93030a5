import numpy as np
import pytest

from benchmarks._plant_points import transfers
from evencell.errors import InputError
from evencell.plant import FAULT_KINDS
from evencell_fw.sample import CORRUPT, VALID
from tests.host.plant.rig import INVERTED_ODD, LOWER, UPPER, Rig, train

TWO_MODULES = {"modules": 2, "cells_per_module": 4}


def sensed(plant):
    readings = plant.read()
    flags = [readings.open_tap, readings.tripped, readings.bus_live, *readings.status, readings.string_ma]
    return np.r_[
        readings.cell_uv / 1e3, readings.converter_ma, readings.temperature_mc, 1e3 * np.array(flags)
    ]


def run_briefly(rig):
    """What the sensors show during a transfer, and after it."""
    for wires in next(transfers(Rig(rig.plant.spec.topology, rig.plant.spec.pack).plant)):
        rig.put(3000, lines=wires.lines, legs=wires.legs, pulses=wires.pulses)
    return np.r_[sensed(rig.wait(2.1, step_s=0.7).plant), sensed(rig.stop().wait(0.1).plant)]


@pytest.mark.parametrize(
    ("kind", "topology"),
    [(name, topology) for name, kind in FAULT_KINDS.items() for topology in kind.topologies],
)
def test_every_fault_shows_on_the_sensors_until_it_is_repaired(kind, topology):
    load = [{"current_a": 0.1, "obey_signals": False}] * (kind == "reversed-string-sensor")
    healthy, faulty, repaired = rigs = [Rig(topology, load=load) for _ in range(3)]
    faulty.plant.inject(kind)
    repaired.plant.inject(kind)
    repaired.plant.repair(kind)
    if kind == "sensor-frozen":
        for rig in rigs:
            rig.plant.inject("cell-leak", value=10)  # something for the frozen readings to miss
    if kind == "dead-switch" and topology == "two-stage":
        for cell in range(1, 12):  # whichever the transfer uses
            faulty.plant.inject(kind, cell)
    expected = run_briefly(healthy)
    assert np.abs(run_briefly(faulty) - expected).max() > 2
    assert np.array_equal(run_briefly(repaired), expected)
    assert faulty.plant.charge_balance_error < 1e-9


@pytest.mark.parametrize("kind", ["cell-leak", "converter-leak", "software-overcurrent", "overvoltage"])
def test_energy_still_balances_with_a_fault(kind):
    rig = Rig().transfer()
    rig.plant.inject(kind, cell=1)
    assert rig.wait(60).plant.energy_balance_error < 1e-3


def test_an_open_tap_floats_carries_nothing_and_is_named_at_the_next_test():
    rig = Rig().transfer()
    rig.plant.read()
    rig.plant.inject("open-tap", cell=2)
    assert rig.wait(1.9).plant.read().open_tap == 0
    readings = rig.wait(0.1).plant.read()
    assert (readings.open_tap, readings.converter_ma) == (2, [0])
    assert readings.cell_uv / 1e6 - rig.plant.terminal_v == pytest.approx([0.004, -0.004, 0, 0], abs=1e-4)


@pytest.mark.parametrize("tap", [1, 5])
def test_a_restart_tests_for_open_taps_at_once(tap):
    plant = Rig().plant
    plant.read()
    plant.inject("open-tap", cell=tap)
    plant.restart_front_end()
    assert plant.read().open_tap == tap


@pytest.mark.parametrize(("cell", "frozen"), [(3, [False, False, True, False]), (None, [True] * 4)])
def test_frozen_readings(cell, frozen):
    plant = Rig(sensor={}).plant
    plant.inject("sensor-frozen", cell)
    assert (np.ptp([plant.read().cell_uv for _ in range(20)], axis=0) == 0).tolist() == frozen


def test_module_faults_strike_the_module_of_their_cell_and_stand_together():
    plant = Rig(pack=TWO_MODULES).plant
    plant.inject("sensor-corrupt", cell=1)
    plant.inject("overtemperature", cell=5, value=71.5)
    plant.inject("overvoltage", cell=8, value=4.3)
    readings = plant.read()
    assert list(readings.status) == [CORRUPT, VALID]
    assert (readings.temperature_mc[1], readings.cell_uv[7]) == (71_500, 4_300_000)


def test_swapped_sense_taps_read_two_cells_then_none_then_two():
    plant = Rig(pack={"cell": "edlc-400f", "initial_ocv_v": [1.0, 1.1, 1.2, 1.3]}).plant
    plant.inject("swapped-taps", cell=2)
    assert plant.read().cell_uv.tolist() == [2_100_000, 0, 2_300_000, 1_300_000]


def test_a_second_injection_replaces_the_first_and_a_repair_needs_no_cell():
    plant = Rig().plant
    plant.inject("overvoltage", cell=4, value=4.3)
    plant.inject("overvoltage", cell=4, value=4.5)
    assert plant.terminal_v[3] == pytest.approx(4.5)
    plant.repair("overvoltage")
    assert plant.terminal_v[3] == pytest.approx(3.7)


def test_a_shorted_converter_trips_when_it_runs_and_stays_tripped_until_repaired():
    rig = Rig()
    rig.plant.inject("overcurrent")
    assert not rig.plant.read().tripped
    assert rig.transfer().plant.read().tripped
    rig.stop().plant.rearm()
    assert rig.plant.read().tripped
    rig.plant.repair("overcurrent")
    assert rig.plant.read().tripped
    rig.plant.rearm()
    assert not rig.plant.read().tripped


def test_software_overcurrent_adds_to_the_sensed_current_without_a_trip():
    rig = Rig()
    rig.plant.inject("software-overcurrent", value=3)
    assert rig.wait(0.1).plant.read().converter_ma == [0]
    readings = rig.transfer(phase_deg=-60).plant.read()
    assert not readings.tripped
    assert -4000 < readings.converter_ma[0] < -3400


def test_a_switch_welds_only_once_that_shorts_nothing():
    rig = Rig().transfer((UPPER, LOWER))
    rig.plant.inject("stuck-switch", cell=1)  # on the bus that tap 3 is using
    assert rig.wait(1).plant.equalizer.matrix.welded == [0, 0]
    assert rig.stop().plant.read().bus_live
    assert rig.broken_rules == []


def test_a_switch_does_not_weld_into_a_running_pulse_train():
    rig = Rig("multiplexed").put(1000, pulses=train(1, 3, INVERTED_ODD))
    rig.plant.inject("stuck-switch", cell=1)
    assert not rig.wait(0.1).plant.read().tripped
    assert rig.stop().plant.read().bus_live
    assert rig.put(1000, pulses=train(1, 3, INVERTED_ODD)).plant.read().tripped
    assert rig.broken_rules == ["shorted-taps"]


@pytest.mark.parametrize(
    ("topology", "fault", "message"),
    [
        ("cidab", ("open-tab",), "did you mean 'open-tap'"),
        ("cidab", ("cell-leak", 5), "cell: should be 1 to 4, not 5"),
        ("cidab", ("cell-leak", 0), "cell: should be 1 to 4, not 0"),
        ("cidab", ("converter-dead", None, 1), "value: converter-dead takes none"),
        ("cidab", ("overvoltage", 1, 40), "value: should be 0 to 6.5 V"),
        ("cidab", ("swapped-taps", 4, 2), "a whole number from 1 to 1 at this cell, not 2"),
        ("cidab", ("dead-switch", 1, 7), "a whole number from 1 to 6 at this cell, not 7"),
        ("ivd-vm", ("swapped-legs",), "ivd-vm has no such part"),
        ("ps-scc", ("stuck-switch",), "stuck-switch suits cidab, multiplexed, two-stage"),
    ],
)
def test_an_impossible_fault_is_refused(topology, fault, message):
    with pytest.raises(InputError, match=message):
        Rig(topology).plant.inject(*fault)
