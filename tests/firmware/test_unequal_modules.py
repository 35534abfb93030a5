"""Packs whose modules, or whose groups, differ in size."""

import random

import numpy as np
import pytest

from evencell.bound import time_bound
from evencell.plant import PlantSpec
from evencell.shape import Shape
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings
from evencell_fw.topologies.cidab import GROUP, Cidab
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario


def bench_for(sizes, capacity_ah=0.2, **keys):
    """Each module starts around a level of its own, so that charge must cross between them."""
    dice = random.Random(sum(sizes))
    soc = [0.5 + 0.15 * (module % 2) + dice.uniform(-0.08, 0.08) for module in Shape(tuple(sizes)).module_of]
    pack = {"cells_per_module": sizes, "initial_soc": soc, "capacity_ah": capacity_ah}
    return Bench(make_scenario({"pack": pack, "sample_period_ms": 2000, **keys}), "cpython")


def config_for(sizes):
    scenario = make_scenario({"pack": {"cells_per_module": sizes}})
    return scenario.firmware_config(scenario.make_plant(0))


@pytest.mark.parametrize(
    ("sizes", "widest_port"), [([5], 1), ([11], 1), ([7, 6], 4), ([8, 7], 4), ([12, 4], 1), ([4, 12, 5], 1)]
)
def test_auto_balances_and_joins_whole_groups_only_where_their_voltages_allow(sizes, widest_port):
    widths, peaks_a = set(), []

    def watch():
        widths.update(last - first + 1 for first, last in bench.plant.connected)
        peaks_a.append(bench.plant.flow.peak_a)

    with bench_for(sizes) as bench:
        bound = time_bound(bench.plant)
        summary = bench.run(watch)
    assert (summary["outcome"], summary["violations"], summary["faults"]) == ("balanced", [], [])
    assert summary["true_spread_mv"] < 15
    assert (max(widths), summary["cells_per_module"]) == (widest_port, sizes if len(sizes) > 1 else sizes[0])
    assert max(peaks_a) < 8
    assert bound.time_s < summary["time_s"]


@pytest.mark.parametrize("sizes", [[8, 7], [12, 4]])
def test_the_published_policy_compares_modules_by_their_mean_cell(sizes):
    with bench_for(sizes, policy="published", settings={"decision_period_ms": 2000}) as bench:
        summary = bench.run()
    assert (summary["outcome"], summary["violations"], summary["faults"]) == ("balanced", [], [])
    assert summary["true_spread_mv"] < summary["initial_spread_mv"] / 4


@pytest.mark.parametrize(
    ("settings", "widths"),
    [
        ({}, [4, 4, 3, 4]),
        ({"max_peak_ma": 6000}, [1] * 4),
        ({"max_current_ma": 50}, [1] * 4),  # a cell's difference drives about 90 mA at zero phase
    ],
)
def test_single_cells_stand_in_where_unequal_groups_would_break_a_limit(settings, widths):
    most_a = settings.get("max_current_ma", 3500) / 1000
    with bench_for([8, 7], settings=settings, sample_period_ms=100) as bench:
        bench.command("start")
        assert not bench.run_until(lambda: np.abs(bench.plant.flow.cell_a).max() > most_a, 10)
        assert [last - first + 1 for first, last in bench.plant.connected] == widths
        assert (bench.faults, bench.violations) == ([], [])


def test_two_stage_balances_unequal_modules():
    with bench_for([2, 4], 0.1, topology="two-stage") as bench:
        summary = bench.run()
    assert (summary["outcome"], summary["violations"], summary["faults"]) == ("balanced", [], [])
    assert summary["true_spread_mv"] < 15


@pytest.mark.parametrize("size", range(4, 13))
def test_the_legal_words_are_exactly_those_of_the_netlist(size):
    settings = Settings(config_for([size]))
    circuit = Cidab(settings.pack, settings)
    converter = PlantSpec.model_validate({"pack": {"cells_per_module": size}}).converter()
    for port, (bank, cells) in enumerate(zip(converter.banks, converter.shape.groups, strict=True)):
        spans = {GROUP: (cells.start, cells.stop), **{at: (cell, cell + 1) for at, cell in enumerate(cells)}}
        for selection, taps in spans.items():
            word = circuit.make_drive("", [selection if each == port else -1 for each in (0, 1)], None).lines[
                port
            ]
            assert word == bank.word_joining(*taps)


@pytest.mark.parametrize("cell", [1, 7, 8, 13])
def test_protection_watches_every_cell_and_names_it(cell):
    with bench_for([7, 6], sample_period_ms=100) as bench:
        bench.inject("overvoltage", cell)
        bench.run_for(1)
        assert [(fault.name, fault.number) for fault in bench.client.faults().standing] == [
            ("overvoltage", cell)
        ]
        assert bench.client.status().shape == Shape((7, 6))


@pytest.mark.parametrize("topology", ["ps-scc", "ivd-vm"])
def test_a_circuit_that_levels_module_voltages_refuses_unequal_modules(topology):
    with pytest.raises(Refused, match="must be equal"):
        Settings(config_for([7, 6]) | {"topology": topology, "settings": {}})
