"""Failed sensors and converters on the whole bench, in every circuit that can have them."""

from pathlib import Path

import numpy as np
import pytest

import evencell.cells
from evencell_fw.drive import Flow
from evencell_fw.topologies import load
from tests.firmware.in_process import OpenBench
from tests.firmware.protection.rig import make_sample, make_settings

UNEVEN = [0.5, 0.8, 0.65, 0.6]
PACKS = {
    "cidab": {"modules": 2, "cells_per_module": 4, "initial_soc": UNEVEN + [0.64] * 4},
    "two-stage": {"modules": 2, "cells_per_module": 4, "initial_soc": UNEVEN + [0.64] * 4},
    "multiplexed": {"cells_per_module": 4, "initial_soc": UNEVEN},
    "ps-scc": {"modules": 2, "cells_per_module": 4, "initial_soc": UNEVEN * 2},
    "ivd-vm": {"modules": 2, "cells_per_module": 4, "initial_soc": UNEVEN * 2},
}


def allowed(bench):
    return bench.world.wires.charge_allowed, bench.world.wires.discharge_allowed


@pytest.mark.parametrize("topology", PACKS)
@pytest.mark.parametrize("cell", [1, -1])
def test_a_leak_in_any_module_is_named_during_a_transfer(topology, cell):
    pack = PACKS[topology]
    with OpenBench(topology=topology, pack=pack) as bench:
        bench.start_transfer()
        bench.run_for(1)
        bench.inject("converter-leak", 1 if cell > 0 else len(pack["initial_soc"]), 3.0)
        bench.run_for(2.5)
        assert "stray-current" in bench.faults
        assert allowed(bench) == (False, False)


@pytest.mark.parametrize("topology", PACKS)
def test_a_current_against_the_model_is_named_within_five_seconds(topology):
    with OpenBench(topology=topology, pack=PACKS[topology], sample_period_ms=1000) as bench:
        bench.inject("reversed-sensor", 1)
        bench.start_transfer()
        bench.run_for(5)
        assert (bench.faults, bench.outputs_are_off) == (["converter-reversed"], True)


@pytest.mark.parametrize("topology", ["cidab", "two-stage", "multiplexed"])
def test_a_dead_weld_detector_keeps_the_matrix_open_until_it_is_overridden_by_name(topology):
    with OpenBench(topology=topology, pack=PACKS[topology], sample_period_ms=500) as bench:
        bench.start_transfer()
        bench.inject("bus-sense-dead")
        bench.run_for(13)
        assert bench.faults == ["bus-sense-dead"]
        bench.inject("stuck-switch", 2)
        for _ in range(2):
            assert "`clear bus-sense-dead` overrides" in bench.command("clear")[-1]
            bench.command("select 1")
            assert not bench.run_until(lambda: not bench.outputs_are_off, 2)
            bench.inject("power-cycle")
            bench.run_for(1)
        bench.repair("stuck-switch")
        bench.repair("bus-sense-dead")
        assert "no name but" in bench.command("clear overvoltage")[-1]
        assert "cause remains" in bench.command("clear sensor-frozen")[-1]
        assert bench.command("clear bus-sense-dead") == ["ok"]
        bench.start_transfer()
        assert bench.violations == []


@pytest.mark.parametrize("recovery", ["manual", "auto"])
@pytest.mark.parametrize("cure", ["repair", "override"])
def test_a_restart_does_not_acquit_a_frozen_reading(recovery, cure):
    with OpenBench(settings={"recovery": recovery}, sample_period_ms=500) as bench:
        bench.run_for(20)
        bench.inject("sensor-frozen")
        assert bench.run_until(lambda: bench.faults, 20)
        bench.run_for(1)
        bench.inject("power-cycle")
        assert not bench.run_until(lambda: any(allowed(bench)), 30)
        assert "the cause remains: sensor-frozen" in bench.command("clear")[-1]
        if cure == "repair":
            bench.repair("sensor-frozen")
            bench.run_for(2)
        assert bench.command("clear" if cure == "repair" else "clear sensor-frozen") == ["ok"]
        bench.run_for(1)
        assert allowed(bench) == (True, True)


@pytest.mark.parametrize(
    ("cell", "volts", "currents_a", "most_v"),
    [
        ("ncr18650pf", 4.05, (1.5, 1.0), 4.25),
        ("ncr18650pf", 4.2, (0.15, 0.15), 4.25),
        ("a123-lfp", 3.4, (1.0, 0.3), 3.65),
        ("edlc-400f", 2.5, (0.1, 0.05), 2.7),
    ],
)
def test_a_quiet_reading_that_freezes_is_named_before_its_cell_passes_the_limit(
    cell, volts, currents_a, most_v
):
    loads = [{"duration_s": 15, "current_a": currents_a[0]}, {"current_a": currents_a[1]}]
    pack = {"cell": cell, "initial_ocv_v": [volts] * 4}
    with OpenBench(pack=pack, sensor={"noise_mv": 0}, load=loads, sample_period_ms=1000) as bench:
        bench.run_for(5)
        bench.inject("sensor-frozen")
        bench.run_until(lambda: bench.faults or bench.plant.terminal_v.max() > most_v, 2000)
        assert bench.faults == ["sensor-frozen"]


@pytest.mark.parametrize(("cell", "soc", "limit_v"), [("ncr18650pf", 0.88, 4.15), ("a123-lfp", 0.97, 3.55)])
def test_a_charger_that_holds_quiet_readings_still_trips_nothing(cell, soc, limit_v):
    loads = [{"current_a": 1.5, "limit_v": 4 * limit_v}]
    pack = {"cell": cell, "initial_soc": [soc] * 4}
    with OpenBench(pack=pack, sensor={"noise_mv": 0}, load=loads, sample_period_ms=2000) as bench:
        bench.run_for(1800)
        assert (bench.faults, bench.plant.string_a < 0.5) == ([], True)


def test_an_overcurrent_in_every_second_sample_trips():
    pulses = [{"duration_s": 0.1, "current_a": -30}, {"duration_s": 0.1, "repeat": 50}]
    with OpenBench(load=[{"duration_s": 1.05, "repeat": 1}, *pulses]) as bench:
        bench.run_for(2)
        assert (bench.faults, allowed(bench)) == (["string-overcurrent"], (False, False))


@pytest.mark.parametrize("topology", PACKS)
@pytest.mark.parametrize("string_a", [0, 0.2])
def test_the_cells_rating_bounds_the_drive(topology, string_a, tmp_path):
    text = next(Path(evencell.cells.__file__).parent.glob("*/ncr18650pf.toml")).read_text()
    (tmp_path / "small.toml").write_text(text.replace("max_current_a = 10.0", "max_current_a = 0.4"))
    pack = PACKS[topology] | {"cell": str(tmp_path / "small.toml"), "cells_per_module": 4}
    with OpenBench(topology=topology, pack=pack, load=[{"current_a": string_a}]) as bench:
        bench.run_for(0.5)
        bench.command("start")
        currents_a = []
        bench.run_until(lambda: currents_a.append(np.abs(bench.plant.flow.cell_a + string_a).max()), 3)
        assert max(currents_a) < 0.42
        assert bench.faults == []


def test_a_groups_window_allows_for_each_cells_own_current():
    settings = make_settings(modules=1)
    topology, sample, flow = (
        load("cidab")(settings.pack, settings),
        make_sample(settings.pack),
        Flow(settings.pack),
    )
    sample.cell_uv[1] = 4_049_000  # 41 mV short of the margin, but only since 1 A is drawn from it
    flow.equalizer_ma[1] = -1000
    assert topology.current_window_ma(range(2), sample, flow)[1] == 0
    flow.equalizer_ma[0], flow.equalizer_ma[1] = 3000, 0
    assert topology.current_window_ma(range(2), sample, flow)[1] == 1000


def test_a_small_leak_is_not_hidden_by_a_transfer_that_starts_or_goes_on():
    with OpenBench() as bench:
        bench.inject("converter-leak", value=0.5)
        bench.run_for(0.15)
        bench.command("start")
        bench.run_for(1.5)
        assert (bench.faults, bench.plant.reselections) == (["stray-current"], 0)
    with OpenBench(sample_period_ms=20, topology="ivd-vm", pack=PACKS["ivd-vm"]) as bench:
        bench.start_transfer()
        bench.app.supervision._busy_samples = 5800
        bench.inject("converter-leak", value=0.11)
        assert not bench.run_until(lambda: bench.faults, 3.5)
        assert bench.run_until(lambda: bench.faults == ["stray-current"], 2)
