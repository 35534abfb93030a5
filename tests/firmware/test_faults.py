"""Every fault ends safe, named and recoverable."""

from itertools import cycle

import pytest

from evencell_fw.fault_table import NAMES
from evencell_fw.sample import CORRUPT, NOT_READY
from evencell_hil.scenario import load_scenario
from tests.firmware.in_process import OpenBench

TWO_MODULES = {"modules": 2, "cells_per_module": 4, "initial_ocv_v": [3.5, 3.9, 3.7, 3.6] * 2}

# Whether charge and discharge are still allowed at the end of each fault's scenario.
BOTH, CHARGE_ONLY, DISCHARGE_ONLY, NEITHER = (True, True), (True, False), (False, True), (False, False)
ALLOWED = {
    "overvoltage": DISCHARGE_ONLY,
    "undervoltage": CHARGE_ONLY,
    "overcurrent-trip": BOTH,
    "overcurrent": BOTH,
    "string-overcurrent": NEITHER,
    "overtemperature": NEITHER,
    "undertemperature": DISCHARGE_ONLY,
    "open-tap": NEITHER,
    "sensor-stale": NEITHER,
    "sensor-corrupt": NEITHER,
    "sensor-frozen": NEITHER,
    "sensor-implausible": NEITHER,
    "thermistor-implausible": NEITHER,
    "converter-dead": BOTH,
    "stray-current": NEITHER,
    "stuck-switch": BOTH,
    "bus-sense-dead": BOTH,
    "no-convergence": BOTH,
    "missed-deadline": BOTH,
    "link-loss": NEITHER,
    "drive-refused": BOTH,
    "watchdog-reset": BOTH,
    "storage-damaged": NEITHER,
    "dead-man": BOTH,
    "converter-reversed": BOTH,
    "charge-overtemperature": DISCHARGE_ONLY,
    "discharge-undertemperature": NEITHER,
}
COMPANIONS = {
    "discharge-undertemperature": {"undertemperature"},
    "dead-man": {"missed-deadline"},
    "missed-deadline": {"dead-man"},
}


@pytest.mark.parametrize("name", NAMES)
def test_each_fault_has_a_scenario_that_ends_off_with_the_right_permissions(make_bench, name):
    bench = make_bench(f"fault-{name}")
    summary = bench.run()
    assert summary["passed"], summary["expectations"]
    assert set(bench.faults) - COMPANIONS.get(name, set()) == {name}
    assert bench.outputs_are_off
    assert (bench.world.wires.charge_allowed, bench.world.wires.discharge_allowed) == ALLOWED[name]


LASTING = [
    "overvoltage",
    "undervoltage",
    "overcurrent-trip",
    "overtemperature",
    "open-tap",
    "sensor-corrupt",
    "sensor-frozen",
    "sensor-implausible",
    "thermistor-implausible",
    "stray-current",
    "stuck-switch",
    "link-loss",
]


@pytest.mark.parametrize("name", LASTING)
def test_clear_is_refused_until_the_cause_has_gone(name):
    (cause,) = load_scenario(f"fault-{name}").fault
    with OpenBench() as bench:
        bench.start_transfer()
        bench.run_for(5)
        bench.inject(cause.kind, cause.cell, cause.value)
        for line in ("stop", "start") if name in ("stray-current", "stuck-switch") else ():
            bench.command(line)
            bench.run_for(2)
        assert bench.run_until(lambda: bench.faults == [name], 10)
        bench.run_for(3)
        assert bench.command("clear")[-1].startswith(f"error: the cause remains: {name}")
        bench.repair(cause.kind, cause.cell)
        bench.run_for(20)
        assert (bench.state, bench.outputs_are_off) == ("fault", True)
        assert bench.command("clear") == ["ok"]
        bench.command("start")
        bench.run_for(10)
        assert (bench.faults, bench.plant.equalizer.running, bench.violations) == ([name], True, [])


@pytest.mark.parametrize("kind", ["converter-dead", "software-overcurrent", "swapped-legs"])
def test_a_cause_that_shows_only_in_a_transfer_trips_again_after_clear(kind):
    with OpenBench() as bench:
        bench.start_transfer()
        bench.inject(kind)
        for trips in (1, 2):
            bench.run_for(8)
            assert len(bench.faults) == trips
            if trips == 2:
                bench.repair(kind)
            assert bench.command("clear") == ["ok"]
        bench.run_for(8)
        assert (len(bench.faults), bench.plant.equalizer.running) == (2, True)


@pytest.mark.parametrize("name", ["missed-deadline", "string-overcurrent", "no-convergence"])
def test_clear_resumes_once_a_passing_cause_is_over(make_bench, name):
    bench = make_bench(f"fault-{name}")
    bench.run()
    assert bench.command("clear") == ["ok"]
    assert bench.run_until(lambda: bench.plant.equalizer.running, 3)


def test_clear_does_not_resume_after_stop():
    with OpenBench() as bench:
        bench.start_transfer()
        bench.inject("stall")
        bench.run_for(2)
        bench.command("stop")
        bench.command("clear")
        bench.run_for(2)
        assert (bench.state, bench.outputs_are_off) == ("stopped", True)


def test_cold_ends_by_itself():
    with OpenBench() as bench:
        bench.start_transfer()
        bench.inject("undertemperature", duration_s=5)
        bench.run_for(14)
        assert (bench.state, bench.world.wires.charge_allowed) == ("fault", False)
        bench.run_for(2)
        assert (bench.state, bench.world.wires.charge_allowed) == ("equalizing", True)


def test_late_channels_give_no_false_fault_and_no_switching():
    with OpenBench(pack=TWO_MODULES, sensor={"ready_after_s": [1, 20]}) as bench:
        bench.command("start")
        assert not bench.run_until(
            lambda: not bench.outputs_are_off or bench.world.wires.charge_allowed, 19.9
        )
        assert bench.state == "waiting"
        bench.run_for(1)
        assert (bench.plant.equalizer.running, bench.faults) == (True, [])


def test_a_front_end_that_comes_up_after_its_fault_can_be_cleared():
    with OpenBench(sensor={"ready_after_s": 70}) as bench:
        bench.run_for(65)
        assert "cause" in bench.command("clear")[-1]
        bench.run_for(10)
        assert (bench.faults, bench.command("clear")) == (["sensor-stale"], ["ok"])


def test_an_invalid_module_does_not_hide_an_overvoltage_elsewhere():
    with OpenBench(pack=TWO_MODULES) as bench:
        bench.start_transfer()
        bench.inject("sensor-corrupt", 1)
        bench.inject("overvoltage", 7)
        bench.run_for(0.3)
        assert sorted(bench.client.status().faults) == ["overvoltage", "sensor-corrupt"]


def test_one_bad_sample_trips_nothing():
    with OpenBench() as bench:
        bench.start_transfer()
        bench.inject("sensor-corrupt", duration_s=0.1)
        bench.run_for(2)
        assert (bench.faults, bench.plant.equalizer.running) == ([], True)


def spoil_samples(bench, *spoilers):
    """Pass the firmware's samples through each of these in turn."""
    sensors, turns = bench.app.hardware.sensors, cycle(spoilers)
    read = sensors.read

    def spoilt(sample):
        read(sample)
        for field, value in next(turns).items():
            getattr(sample, field)[0] = value

    sensors.read = spoilt


@pytest.mark.parametrize(
    ("one", "other", "name"),
    [
        ({"status": CORRUPT}, {"status": NOT_READY}, "sensor-corrupt"),
        ({"cell_uv": 4_400_000}, {"status": CORRUPT}, "overvoltage"),
        ({"cell_uv": 4_400_000}, {"cell_uv": 5_700_000}, "overvoltage"),
        ({"temperature_mc": 90_000}, {"temperature_mc": -100_000}, "overtemperature"),
    ],
)
def test_a_sensor_that_fails_every_other_sample_hides_nothing(one, other, name):
    with OpenBench() as bench:
        bench.start_transfer()
        spoil_samples(bench, one, other)
        bench.run_for(2.5)
        assert name in bench.faults
        assert bench.outputs_are_off
        for _ in range(2):
            bench.run_for(0.1)
            assert name in bench.command("clear")[-1]


def test_a_cleared_fault_stays_cleared_after_a_restart_in_mid_transfer():
    with OpenBench() as bench:
        bench.start_transfer()
        bench.inject("overcurrent", duration_s=0.1)
        bench.run_for(1)
        assert bench.command("clear") == ["ok"]
        bench.run_for(2)
        assert bench.plant.equalizer.running
        bench.inject("power-cycle")
        bench.run_for(1)
        assert bench.state == "stopped"


@pytest.mark.parametrize("tap", range(1, 6))
def test_a_restart_with_an_open_tap_stays_off_and_names_it(tap):
    with OpenBench() as bench:
        bench.command("set autostart on")
        bench.command("save")
        bench.inject("open-tap", tap)
        bench.inject("power-cycle")
        assert not bench.run_until(lambda: not bench.outputs_are_off, 10)
        assert f"standing: open-tap tap {tap} " in "\n".join(bench.command("faults"))


def test_a_reset_at_every_step_of_the_sequence_is_safe():
    for after_us in [*range(0, 17_000, 250), 999, 1001, 5999, 6001, 15_999, 16_001]:
        with OpenBench() as bench:
            bench.run_for(0.15)
            bench.command("set autostart on")
            bench.command("save")
            bench.command("select 1 3")
            bench.command("phase 60")
            bench.run_for(0.2)
            bench.command("select 2 4")
            bench.command("phase 60")
            assert bench.run_until(lambda: not bench.plant.equalizer.running, 1)
            bench.run_for(after_us / 1e6)
            bench.inject("power-cycle")
            bench.run_for(0.5)
            assert (bench.violations, bench.faults, bench.plant.equalizer.running) == ([], [], True)


def test_a_trip_of_one_sample_can_be_read_after_a_restart():
    with OpenBench(sample_period_ms=1000) as bench:
        bench.start_transfer()
        bench.run_for(11.5 - bench.time_s)
        bench.inject("overvoltage", 3, 4.4, duration_s=1)
        bench.run_for(5)
        bench.inject("power-cycle")
        bench.run_for(2)
        standing, log, _ = bench.command("faults")
        assert log.removeprefix("log") == standing.removeprefix("standing")
        name, _, cell, value, _, _, at_s, *_ = log.split()[1:]
        assert (name, cell, at_s) == ("overvoltage", "3", "12.000")
        assert int(value) == pytest.approx(4400, abs=5)


@pytest.mark.parametrize("cause", ["reset", "overvoltage"])
def test_autostart_yields_to_a_watchdog_reset_or_a_latched_fault(cause):
    with OpenBench() as bench:
        bench.command("set autostart on")
        bench.command("save")
        bench.inject("power-cycle")
        assert bench.run_until(lambda: bench.plant.equalizer.running, 2)
        bench.inject(cause, duration_s=1)
        bench.run_for(2)
        bench.inject("power-cycle")
        assert not bench.run_until(lambda: not bench.outputs_are_off, 30)
        assert bench.command("clear") == ["ok"]
        assert not bench.run_until(lambda: not bench.outputs_are_off, 30)


def test_a_quiet_front_end_at_rest_is_not_frozen():
    with OpenBench(sensor={"noise_mv": 0}, load=[{"duration_s": 20, "current_a": -1}]) as bench:
        bench.run_for(300)
        assert bench.faults == []


def test_cells_that_take_turns_at_every_sample_are_not_mistaken_for_noise():
    pack = {"cells_per_module": 5, "initial_soc": [0.875, 0.74, 0.875, 0.82, 0.74]}
    with OpenBench(topology="multiplexed", pack=pack, sensor={"noise_mv": 0}) as bench:
        bench.start_transfer()
        bench.run_for(10)
        assert bench.faults == []


def test_a_quiet_front_end_that_ignores_a_current_step_is_frozen():
    with OpenBench(sensor={"noise_mv": 0}, load=[{"duration_s": 20}, {"current_a": -1}]) as bench:
        bench.run_for(5)
        bench.inject("sensor-frozen", 3)
        bench.run_for(16)
        assert [fault["cell"] for fault in bench.history.faults] == [3]


def test_a_load_that_reverses_a_capacitor_is_cut_off():
    pack = {"cell": "edlc-400f", "initial_ocv_v": [0.05, 1, 1, 1]}
    with OpenBench(pack=pack, load=[{"current_a": -2}]) as bench:
        bench.run_for(30)
        assert bench.faults == ["undervoltage"]
        assert bench.plant.cells.ocv_v.min() > -0.005


def test_the_tick_counter_wraps_unnoticed_in_a_long_idle():
    with OpenBench(sample_period_ms=5000) as bench:
        bench.run_for(3601)
        assert (bench.client.status().time_s, bench.faults) == (3600, [])
        bench.command("start")
        assert bench.run_until(lambda: bench.plant.equalizer.running, 6)


def test_a_weld_is_found_within_five_minutes_of_an_unbroken_transfer():
    with OpenBench(sample_period_ms=1000) as bench:
        bench.start_transfer()
        bench.run_for(400)
        assert (bench.faults, bench.plant.reselections, bench.plant.equalizer.running) == ([], 1, True)
        bench.inject("stuck-switch", 2)
        bench.run_for(300)
        assert (bench.faults, bench.violations, bench.outputs_are_off) == (["stuck-switch"], [], True)


def test_charging_is_never_allowed_into_a_pack_that_powers_up_over_voltage():
    with OpenBench() as bench:
        bench.inject("overvoltage")
        assert not bench.run_until(lambda: bench.world.wires.charge_allowed, 2)
        assert bench.world.wires.discharge_allowed


def test_a_quiet_front_end_that_ignores_a_steady_load_is_frozen():
    pack = {"cell": "edlc-400f", "initial_ocv_v": [2.0] * 4}
    with OpenBench(pack=pack, sensor={"noise_mv": 0}, load=[{"current_a": -2}]) as bench:
        bench.run_for(2)
        bench.inject("sensor-frozen", 3)
        bench.run_for(25)
        assert [(fault["name"], fault["cell"]) for fault in bench.history.faults] == [("sensor-frozen", 3)]


def test_stopping_just_before_each_sample_is_no_stray_current():
    with OpenBench(sample_period_ms=1000) as bench:
        bench.start_transfer()
        for _ in range(4):
            bench.command("save")
            bench.run_for(1)
        assert bench.faults == []
