"""What must hold in each of the four topologies beside cidab."""

from pathlib import Path

import numpy as np
import pytest

from evencell.boards import board_names, load_board
from evencell_fw.drive import Flow
from evencell_fw.pack import Pack
from evencell_fw.settings import Settings, describe_allowed
from evencell_fw.topologies import load
from evencell_hil.scenario import make_scenario
from tests.firmware.in_process import OpenBench

SHAPES = {"ps-scc": (3, 6), "ivd-vm": (3, 6), "multiplexed": (1, 5), "two-stage": (2, 4)}
EACH = pytest.mark.parametrize("topology", SHAPES)
POLICIES = pytest.mark.parametrize("policy", ["published", "auto"])


def pack(topology, low=0.5, high=0.8, **keys):
    modules, size = SHAPES[topology]
    socs = np.random.default_rng(1).uniform(low, high, modules * size).tolist()
    return {"modules": modules, "cells_per_module": size, "initial_soc": socs, **keys}


@EACH
@pytest.mark.parametrize(("low", "high"), [(0.5, 0.8), (0.17, 0.23)])
def test_the_firmwares_model_agrees_with_the_plant(topology, low, high):
    keys = {"pack": pack(topology, low, high), "sensor": {"offset_mv": 0}}
    with OpenBench(topology=topology, policy="auto", **keys) as bench:
        bench.start_transfer()
        bench.run_for(2.05)
        true_ma = 1e3 * bench.plant.flow.cell_a
        assert np.abs(true_ma).max() > 30
        app, flow = bench.app, Flow(bench.app.pack)
        app.topology.model(app.sequencer.applied, app.sample, flow)
        assert list(flow.equalizer_ma) == pytest.approx(true_ma.tolist(), abs=0.04 * np.abs(true_ma).max())


@EACH
@POLICIES
def test_a_dead_converter_is_named(topology, policy):
    with OpenBench(topology=topology, policy=policy, pack=pack(topology)) as bench:
        bench.start_transfer()
        bench.inject("converter-dead")
        bench.run_for(8)
        assert (bench.faults, bench.outputs_are_off) == (["converter-dead"], True)


@EACH
@POLICIES
@pytest.mark.parametrize("cell", ["edlc-400f", "lic-2200f", "ncr18650pf", "a123-lfp"])
@pytest.mark.parametrize("period_ms", [100, 10_000])
def test_a_healthy_pack_under_load_trips_nothing(topology, policy, cell, period_ms):
    duration_s = 0.07 * period_ms
    keys = {
        "pack": pack(topology, 0.4, 0.7, cell=cell, capacity_tolerance=0.05, resistance_tolerance=0.3),
        "load": [{"duration_s": duration_s / 4, "current_a": amps} for amps in (0, 1, -1)],
    }
    with OpenBench(topology=topology, policy=policy, sample_period_ms=period_ms, **keys) as bench:
        bench.command("start")
        bench.run_for(duration_s)
        assert (bench.faults, bench.violations) == ([], [])


@EACH
@POLICIES
def test_empty_supercapacitors_trip_nothing_and_may_be_charged(topology, policy):
    load = [{"duration_s": 15}, {"current_a": 10}]
    with OpenBench(
        topology=topology, policy=policy, pack=pack(topology, 0, 0, cell="edlc-400f"), load=load
    ) as bench:
        bench.command("start")
        bench.run_for(14)
        assert min(bench.app.sample.cell_uv) == 0
        bench.run_for(16)
        assert (bench.faults, bench.violations) == ([], [])
        assert bench.plant.cells.ocv_v.min() > 0.3


@pytest.mark.parametrize(
    ("topology", "selection", "degrees", "giver", "taker"),
    [
        ("ps-scc", "1 3", 45, 1, 13),
        ("ps-scc", "1 3", -45, 13, 1),
        ("multiplexed", "1 4", -45, 4, 1),
        ("two-stage", "6", 0, 1, 6),
    ],
)
def test_manual_drive_moves_charge_the_way_it_was_asked(topology, selection, degrees, giver, taker):
    with OpenBench(topology=topology, pack=pack(topology, 0.6, 0.6)) as bench:
        bench.run_for(1)
        assert bench.command(f"select {selection}") == ["ok"]
        assert not bench.run_until(lambda: bench.plant.equalizer.running, 1)
        assert bench.command(f"phase {degrees}") == ["ok"]
        bench.run_for(2)
        assert bench.plant.equalizer_as[giver - 1] < 0 < bench.plant.equalizer_as[taker - 1]
        assert (bench.faults, bench.violations) == ([], [])


@EACH
@pytest.mark.parametrize("selection", ["0", "99 1", "2 2"])
def test_a_selection_that_the_circuit_lacks_is_refused(topology, selection):
    with OpenBench(topology=topology, pack=pack(topology)) as bench:
        bench.run_for(1)
        assert bench.command(f"select {selection}")[-1].startswith("error: select takes")


@pytest.mark.parametrize("name", [name for name in board_names() if "cidab" not in name])
def test_a_board_gives_the_firmware_the_prototypes_values_and_all_its_legs(name):
    config = load_board(name).config()
    settings = Settings(config)
    circuit = load(config["topology"])(Pack(config), settings)
    shape = {key: config[key] for key in ("modules", "cells_per_module")}
    plant = make_scenario({"topology": config["topology"], "pack": shape}).make_plant(0)
    assert {name: settings.get(name) for name in plant.nameplate()} == plant.nameplate()
    assert (circuit.leg_count, len(circuit.open_lines)) == (plant.leg_count, len(plant.bank_widths))
    wiring = config["board"]["legs"]["arguments"]
    legs = wiring.get("first_pins") or wiring.get("pins") or range(wiring.get("leg_count", 0))
    assert len(legs) == circuit.leg_count


@pytest.mark.parametrize("topology", ["cidab", *SHAPES])
def test_the_manual_lists_the_topologys_settings(topology):
    page = (Path(__file__).parents[3] / "docs" / "topologies" / f"{topology}.md").read_text(encoding="utf-8")
    listed = [line for line in page.partition("## Settings")[2].splitlines() if line.startswith("| `")]
    rows = load(topology).SETTINGS
    assert listed == [f"| `{row[0]}` | {row[1]} | {describe_allowed(row)} | {row[3]} |" for row in rows]
