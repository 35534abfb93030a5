"""On the bench's cells. The rig checks every run for violations, and for outputs or settings left behind."""

import pytest

from evencell.boards import load_board
from evencell.boards.circuits import banks_of
from evencell.commission.probe import LAPSE_S
from evencell.commission.stages import save
from evencell.commission.trials import trials_for
from evencell.errors import InputError, LinkError
from evencell.shape import Shape
from tests.host.commission.rig import Rig

THIRTEEN = {"cells_per_module": [7, 6], "initial_soc": 0.5}


@pytest.mark.parametrize(
    ("topology", "pack"),
    [
        ("cidab", THIRTEEN),
        ("cidab", {"cells_per_module": 4, "cell": "edlc-400f"}),
        ("ps-scc", {"modules": 2}),
        ("ivd-vm", {"modules": 2}),
        ("multiplexed", {"cells_per_module": 3}),
        ("two-stage", {"cells_per_module": [3, 2]}),
    ],
)
def test_a_sound_board_of_real_parts_passes(topology, pack):
    rig = Rig(topology=topology, pack=pack, real_parts=True, seed=11).with_meter()
    report = rig.commission()
    assert report.passed, report.verdict
    assert rig.bench.faults == []
    assert not any("which cells" in item for item in report.unchecked)


@pytest.mark.parametrize(
    ("topology", "sizes"),
    [("cidab", (7, 6)), ("cidab", (4, 12, 9)), ("multiplexed", (5,)), ("two-stage", (3, 2))],
)
def test_the_trials_use_every_switch(topology, sizes):
    used = {part for trial in trials_for(topology, Shape(sizes)).needed for part in trial.parts}
    assert {line.name for bank in banks_of(topology, Shape(sizes)) for line in bank} <= used


@pytest.mark.parametrize(
    ("faults", "verdict", "most_a"),
    [
        ([("swapped-legs", 8)], "legs X and Y of module 2 are swapped", 0.2),
        ([("reversed-sensor", 1)], "FAIL: module 1's current sensor is reversed", 0.2),
        (
            [("swapped-legs", 1), ("reversed-sensor", 1)],
            "rose; and module 1's current sensor is reversed",
            0.2,
        ),
        ([("swapped-taps", 3)], "sense taps 3 and 4 are swapped", 0),
        ([("swapped-taps", 8, 4)], "sense taps 8 and 12 are swapped", 0),
        ([("dead-switch", 2)], "switch module 1 X S2 never closes", 0.2),
        ([("dead-switch", 6)], "switch module 1 Y S3 never closes", 0.2),
        ([("dead-switch", 4, 6)], "switch module 1 Y SM never closes", 0.2),
        ([("dead-switch", 4, 8)], "switch module 1 Y even pair never closes", 0.2),
        ([("bus-sense-dead",)], "the weld detector is dead", 0),
        ([("stuck-switch", 3)], "a switch is welded", 0),
        ([("open-tap", 5)], "the sense wire of tap 5 is open", 0),
        ([("converter-dead",)], "check module 1's legs, tank or current sensor", 0),
        ([("converter-leak", 8, 0.3)], "module 2's current sensor reads 300 mA with everything off", 0.31),
        ([("wrong-inductor", 1, 1.3)], "module 1's inductor measures 15", 0.2),
        ([("wrong-inductor", 1, 0.7)], "module 1's inductor measures 8", 0.3),
        ([("wrong-inductor", 1, 0.2)], "module 1's inductor is far too small", 0.5),
    ],
)
def test_a_mistake_is_named_before_the_current_rises(faults, verdict, most_a):
    rig = Rig(pack=THIRTEEN)
    for fault in faults:
        rig.bench.inject(*fault)
    report = rig.commission()
    assert not report.passed
    assert verdict in report.verdict
    assert rig.cable.most_a <= most_a


@pytest.mark.parametrize(
    ("topology", "fault", "verdict"),
    [
        ("multiplexed", ("dead-switch", 3), "switch S3 never closes"),
        ("two-stage", ("dead-switch", 2), "switch cell 2, both switches never closes"),
        ("two-stage", ("dead-switch", 1), "or else switch cell 1, both switches never closes"),
        ("ps-scc", ("reversed-sensor", 1), "module 1's current sensor is reversed"),
    ],
)
def test_mistakes_in_the_other_circuits(topology, fault, verdict):
    rig = Rig(topology=topology, pack={"modules": 1, "cells_per_module": 4, "cell": "ncr18650pf"})
    rig.bench.inject(*fault)
    assert verdict in rig.commission().verdict


def test_cells_too_large_to_answer_before_the_firmware_objects_still_tell_swapped_legs():
    rig = Rig(pack={"cells_per_module": 4, "cell": "ncr18650pf", "capacity_ah": 60, "initial_soc": 0.5})
    rig.bench.inject("swapped-legs")
    assert "legs X and Y of module 1 are swapped" in rig.commission().verdict


def test_a_repaired_board_passes_without_a_restart():
    rig = Rig(fault=[{"kind": "bus-sense-dead", "duration_s": 12}])
    assert not rig.commission().passed
    rig.bench.run_for(5)
    assert rig.commission().passed


def test_with_the_board_file_a_switch_is_named_with_its_output():
    rig = Rig(pack={"initial_soc": 0.5})
    rig.bench.inject("dead-switch", 9)
    assert "module 1 Y S3 (74HC595 2 QE)" in rig.commission(board=load_board("pico-cidab-12")).verdict
    with pytest.raises(InputError, match="is cidab for 2 x 12, but the board runs cidab for 1 x 12"):
        Rig(pack={}).commission(board=load_board("pico-cidab-24"))


def test_it_measures_the_sensors_and_the_tank_and_what_it_saves_makes_the_readings_true():
    sensor = {
        "converter_gain": 1.12,
        "converter_offset_ma": -60,
        "string_gain": 0.93,
        "string_offset_ma": 140,
    }
    circuit = {"inductance_uh": 1.35, "switch_resistance_mohm": 130}
    load = [{"duration_s": 100}, {"current_a": -2}]
    rig = Rig(sensor=sensor, circuit=circuit, settings={"inductance_nh": 1200}, load=load).with_meter()
    rig.engineer.hands["steady load"] = lambda: True
    rig.engineer.meter["Switch it on"] = lambda: rig.bench.run_for(101 - rig.bench.time_s) or 2000
    report = rig.commission()
    assert (report.passed, report.unchecked) == (True, [])
    assert report.measured["inductance_nh"] == pytest.approx(1350, rel=0.02)
    assert report.measured["port_resistance_mohm"] == pytest.approx(520, rel=0.2)
    save(rig.bench.client, report)
    rig.bench.inject("power-cycle")
    rig.bench.run_for(1)
    for command in ("select 1 3", "phase 60"):
        rig.bench.client.command(command)
    rig.bench.run_for(1)
    status = rig.bench.client.status()
    assert status.string_ma == pytest.approx(-2000, abs=15)
    assert status.converter_ma[0] == pytest.approx(1e3 * rig.bench.plant.flow.converter_a[0], abs=10)
    assert rig.bench.client.get("manual_timeout_s") == 30


@pytest.mark.parametrize("seed", range(100, 108))
def test_without_a_meter_it_finds_a_real_inductor_within_5_per_cent(seed):
    rig = Rig(real_parts=True, seed=seed)
    true_nh = 1e3 * rig.bench.plant.spec.circuit.inductance_uh
    assert rig.commission().measured["inductance_nh"] == pytest.approx(true_nh, rel=0.05)


def test_a_reversed_string_sensor_is_named_whatever_the_meters_sign():
    rig = Rig(load=[{"duration_s": 100}, {"current_a": 1.5}], fault=[{"kind": "reversed-string-sensor"}])
    rig.engineer.hands["steady load"] = lambda: True
    rig.engineer.meter["Switch it on"] = lambda: rig.bench.run_for(101 - rig.bench.time_s) or -1500
    assert "the string's current sensor is reversed" in rig.commission().verdict


def test_an_offset_that_the_firmware_takes_for_a_stray_current_is_trimmed_on_a_meters_word():
    rig = Rig(sensor={"converter_offset_ma": 180})
    rig.engineer.meter["What does a meter read there"] = lambda: 0.0
    report = rig.commission()
    assert report.passed, report.verdict
    assert report.measured["converter1_zero_ma"] == pytest.approx(180, abs=2)


def test_a_bench_far_faster_than_real_time_still_passes():
    assert Rig(slice_s=4).commission().passed


def test_cells_at_their_limit_are_no_verdict_on_the_wiring():
    report = Rig(pack={"initial_ocv_v": [4.16] * 4}, settings={"overvoltage_mv": 4170}).commission()
    assert report.verdict.startswith("NOT FINISHED: the firmware allows")


@pytest.mark.parametrize("question", ["Is every tap fused", "with the legs off", "runs every selection"])
def test_nothing_happens_that_the_operator_has_refused(question):
    rig = Rig()
    rig.engineer.hands[question] = lambda: False
    report = rig.commission()
    assert (report.passed, report.verdict) == (False, "NOT FINISHED: stopped at your wish")
    assert rig.cable.most_a == 0
    assert (rig.bench.plant.reselections > 0) == (question == "runs every selection")


@pytest.mark.parametrize("at_s", [0.6, 2.05, 8.5, 11.35, 12.4, 14.75, 17.2, 22.1, 27.3])
@pytest.mark.parametrize("mishap", ["ctrl-c", "cable"])
def test_ctrl_c_or_a_pulled_cable_leaves_everything_off_and_the_saved_settings_alone(mishap, at_s):
    rig = Rig()
    client = rig.bench.client
    client.set(threshold_mv=12, manual_timeout_s=600)
    client.save()
    saved = client.settings()

    def strike():
        if rig.bench.time_s >= at_s:
            rig.cable.mishap = lambda: None
            rig.cable.pulled = mishap == "cable"
            if mishap == "ctrl-c":
                raise KeyboardInterrupt

    rig.cable.mishap = strike
    with pytest.raises(LinkError if mishap == "cable" else KeyboardInterrupt):
        rig.commission()
    assert rig.report.verdict.startswith("NOT FINISHED")
    rig.bench.run_for(LAPSE_S + 0.2)
    assert (rig.bench.outputs_are_off, rig.bench.state, rig.bench.violations) == (True, "stopped", [])
    rig.bench.inject("power-cycle")
    assert client.settings() == saved
