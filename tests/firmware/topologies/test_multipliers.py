"""ps-scc and ivd-vm in closed loop: the control law, the supervision, and when auto stops."""

import numpy as np
import pytest

from evencell.errors import InputError
from evencell_fw.drive import Drive
from evencell_fw.errors import Refused
from tests.firmware.in_process import OpenBench

BOTH = pytest.mark.parametrize("topology", ["ps-scc", "ivd-vm"])


def modules(*volts):
    """Each module is a list of its six cells' voltages, or one voltage for all of them."""
    return {"initial_ocv_v": np.concatenate([np.broadcast_to(module, 6) for module in volts]).tolist()}


def running_legs(bench):
    return [leg is not None for leg in bench.world.wires.legs]


def test_the_published_phase_is_proportional_to_the_modules_error_up_to_45_degrees():
    pack = modules(1.5 - 1 / 6, 1.5 - 0.25 / 6, 1.5, 1.5 + 0.25 / 6, 1.5 + 1 / 6)
    with OpenBench(topology="ps-scc", pack=pack, sensor={"offset_mv": 0}) as bench:
        bench.start_transfer()
        phases = [leg.phase_deg for leg in bench.world.wires.legs]
    assert phases == pytest.approx([-45, -22.5, 0, 22.5, 45], abs=0.6)


@pytest.mark.parametrize(
    ("topology", "drive", "cause"),
    [
        ("ps-scc", Drive("", (), 3, (5000, -5000)), "over 90 degrees apart"),
        ("ps-scc", Drive("", (), 3, (0, 0), None, 135_000), "would not stop between edges"),
        ("ivd-vm", Drive("", (), 3, (0, 100)), "must run in phase"),
        ("ivd-vm", Drive("", (), 7, (0, 0)), "legs that this circuit lacks"),
        ("ps-scc", Drive("", (1,), 3, (0, 0)), "legs that this circuit lacks"),
    ],
)
def test_a_forbidden_drive_is_refused(topology, drive, cause):
    with OpenBench(topology=topology, pack=modules(2, 2)) as bench:
        bench.run_for(1)
        with pytest.raises(Refused, match=cause):
            bench.app.sequencer.request(drive)
        bench.run_for(1)
        assert not any(running_legs(bench))


def test_a_frequency_above_half_the_resonance_is_refused():
    with pytest.raises(InputError, match=r"rings at 26\d+ Hz"):
        OpenBench(topology="ps-scc", pack=modules(2, 2), settings={"frequency_hz": 135_000})


@BOTH
def test_a_full_cell_in_a_low_module_is_not_pushed_past_its_limit(topology):
    pack = modules(2.4, [2.49, 1.7, 1.7, 1.7, 1.7, 1.7], 2.4)
    keys = {"topology": topology, "pack": pack, "sample_period_ms": 5000}
    with OpenBench(settings={"overvoltage_mv": 2520}, **keys) as bench:
        highest_v = []
        bench.start_transfer()
        bench.run_until(lambda: highest_v.append(bench.plant.terminal_v.max()), 3000)
        assert (bench.faults, bench.violations) == ([], [])
        assert max(highest_v) < 2.52
        assert bench.summary()["module_gap_mv"] < 100


@BOTH
def test_an_empty_cell_in_a_high_module_is_not_driven_negative(topology):
    with OpenBench(topology=topology, pack=modules(1.2, [0.02, 2, 2, 2, 2, 2], 1.2)) as bench:
        lowest_v = []
        bench.start_transfer()
        bench.run_until(lambda: lowest_v.append(bench.plant.terminal_v.min()), 30)
        assert (bench.faults, bench.violations) == ([], [])
        assert min(lowest_v) > 0
        assert lowest_v[-1] > 0.02


def test_ivd_vm_does_not_join_modules_too_far_apart_until_the_higher_has_come_down():
    with OpenBench(topology="ivd-vm", pack=modules(2.4, 1.2), sample_period_ms=5000) as bench:
        bench.start_transfer()
        assert running_legs(bench) == [True, False]
        assert bench.run_until(lambda: all(running_legs(bench)), 7200)
        assert 3 < bench.plant.flow.converter_a[0] <= 6
        bench.run_for(300)
        assert (bench.faults, bench.summary()["module_gap_mv"] < 100) == ([], True)


@BOTH
def test_auto_stays_off_until_the_pack_has_drifted(topology):
    with OpenBench(topology=topology, policy="auto", pack=modules(2, 2), sample_period_ms=1000) as bench:
        bench.command("start")
        assert bench.run_until(lambda: bench.state == "balanced", 120)
        threshold_mv = bench.app.settings.threshold_mv
        bench.inject("cell-leak", 3, 0.02)
        assert bench.run_until(lambda: bench.plant.equalizer.running, 3000)
        assert bench.summary()["true_spread_mv"] == pytest.approx(threshold_mv, abs=3.5)
        bench.repair("cell-leak", 3)
        assert bench.run_until(lambda: bench.state == "balanced", 600)
        assert not bench.run_until(lambda: bench.plant.equalizer.running, 300)


@BOTH
def test_auto_waits_near_0_v_until_a_charger_lets_the_multipliers_conduct(topology):
    low = [0, 0.1, 0, 0.1, 0, 0.1]
    load = [{"duration_s": 60}, {"duration_s": 500, "current_a": 1}]
    keys = {"topology": topology, "pack": modules(low, low), "load": load, "sample_period_ms": 1000}
    with OpenBench(policy="auto", **keys) as bench:
        bench.command("start")
        assert not bench.run_until(lambda: bench.plant.equalizer.running, 60)
        assert bench.run_until(lambda: bench.state == "balanced", 3000)
        assert (bench.faults, bench.violations) == ([], [])


def test_sensor_offsets_do_not_add_up_to_a_fault_while_the_legs_run_for_ever():
    keys = {"pack": modules(0.1, 0.1), "sensor": {"offset_mv": [1.2] * 6 + [-1.2] * 6}}
    with OpenBench(
        topology="ivd-vm", sample_period_ms=10_000, settings={"max_transfer_pct": 1}, **keys
    ) as bench:
        bench.start_transfer()
        bench.run_for(1500)
        assert (bench.state, bench.faults) == ("equalizing", [])


# The drain is the small difference of two modelled currents, and with 12 cells reads a fifth low.
@pytest.mark.parametrize(("low_v", "lost"), [(3.6, (0.02, 0.027)), (3.31, (0, 0.002))])
def test_auto_gives_up_on_a_battery_until_it_is_recharged(low_v, lost, monkeypatch):
    pack = {"cell": "ncr18650pf", "modules": 1, "initial_ocv_v": np.linspace(low_v, 3.9, 12).tolist()}
    keys = {"load": [{"duration_s": 1500}, {"current_a": 1}], "settings": {"battery_drain_pct": 2}}
    with OpenBench(topology="ps-scc", policy="auto", pack=pack, sample_period_ms=10_000, **keys) as bench:
        events, before = [], bench.plant.cells.soc.mean()
        monkeypatch.setattr(bench.recorder, "event", lambda kind, detail, at_s=None: events.append(detail))
        bench.command("start")
        bench.run_for(1490)
        assert lost[0] < before - bench.plant.cells.soc.mean() < lost[1]
        assert (bench.state, bench.faults, running_legs(bench)) == ("equalizing", [], [False])
        assert "mode: spent" in bench.command("status")
        assert sum("waits for a recharge" in detail for detail in events) == 1
        assert bench.run_until(lambda: bench.plant.equalizer.running, 300)
