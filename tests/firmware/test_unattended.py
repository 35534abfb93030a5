"""`recovery auto` and the warnings, on the whole bench."""

import pytest

from tests.firmware.in_process import OpenBench
from tests.firmware.test_failed_parts import allowed

AUTO = {"recovery": "auto"}


@pytest.mark.parametrize("policy", ["auto", "published"])
@pytest.mark.parametrize(("odd_v", "name"), [(2.45, "overvoltage"), (1.75, "undervoltage")])
@pytest.mark.parametrize("topology", ["cidab", "two-stage", "multiplexed", "ps-scc", "ivd-vm"])
def test_a_cell_beyond_its_limit_is_brought_back(topology, odd_v, name, policy):
    pack = {"cell": "edlc-400f", "cells_per_module": 4, "initial_ocv_v": [2.2, odd_v, 2.2, 2.2]}
    if topology in ("ps-scc", "ivd-vm"):
        pack |= {"modules": 2, "initial_ocv_v": pack["initial_ocv_v"] + [2.3] * 4}
    settings = AUTO | {"overvoltage_mv": 2440, "undervoltage_mv": 1760}
    with OpenBench(
        topology=topology, policy=policy, pack=pack, settings=settings, sample_period_ms=1000
    ) as bench:
        bench.run_for(3)
        assert (bench.faults, bench.command("start")) == ([name], ["ok"])
        assert bench.run_until(lambda: 1.765 < bench.plant.cells.ocv_v[1] < 2.435, 300)
        assert (bench.faults, bench.violations) == ([name], [])
        assert allowed(bench) == (name == "undervoltage", name == "overvoltage")


def test_an_overcharged_cell_is_drained_and_charging_resumes_under_auto_alone():
    pack = {"initial_ocv_v": [4.05, 4.2, 4.05, 4.05], "capacity_ah": 0.3}
    for recovery, state in (("manual", "fault"), ("auto", "equalizing")):
        settings = {"recovery": recovery, "overvoltage_mv": 4160}
        with OpenBench(policy="auto", pack=pack, settings=settings, sample_period_ms=1000) as bench:
            bench.run_for(2)
            bench.command("start")
            bench.run_until(lambda: allowed(bench)[0], 120)
            assert (bench.state, allowed(bench)[0]) == (state, recovery == "auto")


def test_the_guard_cuts_a_transfer_that_pushes_a_cell_over_without_waiting_for_thought():
    with OpenBench(settings=AUTO) as bench:
        bench.start_transfer()
        bench.run_for(1)
        target = int(bench.plant.flow.cell_a.argmax())
        bench.app.scheduler.slices_per_sample = 0
        bench.inject("overvoltage", target + 1)
        bench.run_for(0.35)
        assert (bench.app.faults.names(), bench.outputs_are_off) == (["overvoltage"], True)


@pytest.mark.parametrize("cause", ["sensor-corrupt", "undervoltage", "overtemperature", "stall"])
def test_a_passing_fault_releases_and_equalizing_resumes(cause):
    with OpenBench(settings=AUTO, sample_period_ms=250) as bench:
        bench.start_transfer()
        bench.inject(cause, duration_s=2)
        bench.run_for(9)
        assert bench.state == "fault"
        bench.run_for(5)
        assert (bench.state, allowed(bench), bench.plant.equalizer.running) == (
            "equalizing",
            (True, True),
            True,
        )


def test_a_motors_start_passes_as_a_surge_and_a_lasting_overload_is_given_up_on():
    loads = [{"duration_s": 2}, {"duration_s": 0.4, "current_a": -15}, {"duration_s": 10}, {"current_a": -15}]
    settings = AUTO | {"surge_current_ma": 16_000, "recovery_delay_s": 1, "recovery_retries": 2}
    with OpenBench(settings=settings, load=loads, pack={"initial_soc": [0.9] * 4}) as bench:
        bench.run_for(12)
        assert bench.faults == []
        bench.run_for(20)
        assert (bench.faults, allowed(bench)) == (["string-overcurrent"] * 3, (False, False))
        assert "fault stands" in bench.command("start")[-1]


def test_a_pack_resumes_after_a_power_cut_or_a_reset_but_not_after_many_resets():
    with OpenBench(settings=AUTO | {"recovery_retries": 2, "recovery_delay_s": 1}) as bench:
        assert bench.command("set autostart on") == bench.command("save") == ["ok"]
        bench.inject("overvoltage", duration_s=1)
        bench.run_for(1.2)
        for restart, resumes in (("power-cycle", True), ("reset", True), ("reset", True), ("reset", False)):
            bench.inject(restart)
            bench.run_for(3)
            assert (bench.plant.equalizer.running, allowed(bench)) == (resumes, (True, True))


def test_a_temperature_that_hovers_at_its_limit_changes_the_output_once():
    with OpenBench(pack={"initial_soc": [0.5] * 4, "temperature_c": 0.1}, sample_period_ms=1000) as bench:
        for _ in range(4):
            bench.inject("undertemperature", value=-0.1, duration_s=5)
            bench.run_for(30)
        assert (bench.faults, allowed(bench)) == (["undertemperature"], (False, True))


def test_a_fault_that_comes_and_goes_is_one_entry_and_one_write(monkeypatch):
    with OpenBench(sample_period_ms=1000) as bench:
        bench.inject("overvoltage", duration_s=2)
        bench.run_for(3)
        storage, writes = bench.app.hardware.storage, []
        write = storage.write
        monkeypatch.setattr(storage, "write", lambda name, data: (writes.append(name), write(name, data)))
        for _ in range(30):
            bench.inject("undertemperature", duration_s=3)
            bench.run_for(16)
        log = bench.client.faults().log
        assert [(entry.name, entry.times) for entry in log] == [("overvoltage", 1), ("undertemperature", 30)]
        assert sorted(name for name in writes if name.startswith("faults")) == ["faults.a", "faults.b"]


def test_a_warning_comes_before_its_fault_everywhere_that_it_is_shown():
    pack = {"cell": "edlc-400f", "initial_ocv_v": [2.5, 2.55, 2.5, 2.5]}
    with OpenBench(pack=pack, load=[{"current_a": 2}], sample_period_ms=500) as bench:
        assert bench.run_until(lambda: bench.history.warnings, 60)
        assert (bench.client.status().warnings, bench.faults) == (("high-voltage",), [])
        bench.run_for(30)
        bench.inject("power-cycle")
        (logged,) = bench.client.faults().warnings
        assert (logged.name, logged.number, logged.boot) == ("high-voltage", 2, 1)
        summary = bench.summary()
        (warning,), (fault,) = summary["warnings"], summary["faults"]
        assert warning["detail"] == f"high-voltage cell 2 {logged.value} mV"
        assert warning["at_s"] < fault["at_s"] - 5
