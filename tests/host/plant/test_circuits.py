from itertools import permutations

import numpy as np
import pytest

from evencell.plant import Wires
from evencell.plant.topologies import TOPOLOGIES
from tests.host.plant import rig as wiring
from tests.host.plant.rig import BOTH, EVEN, LOWER, ODD, S1, S2, S3, UPPER, Rig, leg, make_spec, train


def test_the_cidab_netlist_selects_each_cell_and_the_group_with_the_published_switch_count():
    banks = make_spec().converter().banks
    assert sum(len(line.switches) for bank in banks for line in bank.lines) == 12 + 12
    for cell in range(6):
        port = banks[1].solve(0b11 << cell | 1 << 8 + cell % 2).port
        assert port == (6 + cell, 7 + cell, pytest.approx(0.376))
    assert banks[0].solve(1 | 1 << 7 | 1 << 8).port[:2] == (0, 6)


def test_switches_follow_their_lines_late():
    rig = Rig().put(99, lines=(LOWER, UPPER))
    assert not rig.plant.read().bus_live
    assert rig.wait(1e-6).plant.read().bus_live
    half_on_ohm = rig.plant.equalizer.drive.ports[0].ohm
    assert rig.wait(1900e-6).plant.equalizer.drive.ports[0].ohm < half_on_ohm
    assert (rig.plant.connected, rig.plant.selection) == (((1, 1), (4, 4)), "cell 1, cell 4")
    assert rig.put(499, lines=(0, 0)).plant.read().bus_live
    assert not rig.wait(1e-6).plant.read().bus_live
    assert rig.plant.connected == ()


def test_a_line_that_is_withdrawn_before_it_conducts_never_does():
    rig = Rig().put(50, lines=(LOWER, LOWER)).put(100, lines=(0, 0))
    assert not rig.plant.read().bus_live


@pytest.mark.parametrize(("phase_deg", "source", "target"), [(60, 0, 2), (-60, 2, 0)])
def test_the_leading_leg_gives_energy(phase_deg, source, target):
    plant = Rig().transfer(phase_deg=phase_deg).wait(10).plant
    assert plant.equalizer_as[source] < -5 < 5 < plant.equalizer_as[target]
    assert plant.equalizer_as[[1, 3]] == pytest.approx(0, abs=0.01)
    assert plant.charge_moved_ah == pytest.approx(-plant.equalizer_as[source] / 3600, rel=0.001)
    assert plant.read().converter_ma[0] == pytest.approx(-1e3 * plant.flow.cell_a[0], abs=2)


def test_only_a_different_selection_counts_as_a_reselection():
    rig = Rig()
    counts = [
        rig.transfer(lines).stop().plant.reselections for lines in [(LOWER, LOWER)] * 2 + [(UPPER, LOWER)]
    ]
    assert counts == [1, 1, 2]


def test_a_move_of_five_cells_loses_55_mj():
    rig = Rig(pack={"initial_ocv_v": 3.7})
    lower, upper = rig.plant.converter.banks
    lost_j = []
    for cell in (6, 11):
        rig.put(3000, lines=(lower.word_joining(0, 1), upper.word_joining(cell, cell + 1))).stop()
        lost_j.append(rig.plant.losses_wh["reselection"] * 3600)
    assert lost_j[1] - lost_j[0] == pytest.approx(0.055, rel=0.01)


@pytest.mark.parametrize(
    "word", [S1 | S3, S1 | S2 | ODD | EVEN, S1 | S2 | EVEN], ids=["bus", "pairs", "reversed"]
)
def test_a_forbidden_pattern_really_drains_cells(word):
    plant = Rig().put(1_000_000, lines=(word, 0)).plant
    assert plant.equalizer_as[0] < -4
    assert plant.losses_wh["faults"] > 0


def test_too_much_phase_on_whole_groups_trips_the_comparator_until_rearmed():
    rig = Rig(circuit={"trip_a": 4}).transfer((BOTH, BOTH), phase_deg=90)
    readings = rig.plant.read()
    assert (readings.tripped, readings.bus_live, readings.converter_ma) == (True, False, [0])
    rig.stop().plant.rearm()
    assert not rig.transfer((BOTH, BOTH), phase_deg=12).plant.read().tripped
    assert rig.plant.flow.cell_a[0] < -0.3


def test_charge_crosses_eight_modules_through_the_x_legs():
    converter = make_spec(pack={"modules": 8, "cells_per_module": 4}).converter()
    legs = tuple(leg(-10 * (index // 2)) for index in range(16))
    groups_a = converter.steady(Wires((BOTH,) * 16, legs), [3.7] * 32).cell_a[::2]
    assert groups_a[0] < -0.3 < 0.3 < groups_a[14]
    assert np.abs(np.delete(groups_a, [0, 14])).max() < 0.05


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_current_scale_weakens_every_converter(topology):
    wires = {
        "cidab": Wires((0b100000011,) * 2, (leg(60), leg())),
        "ps-scc": Wires((), (leg(20), *[leg()] * 4)),
        "ivd-vm": Wires((), (leg(),) * 3),
        "multiplexed": Wires((0,), (), train(1, 3, wiring.INVERTED_ODD)),
        "two-stage": Wires((1, *[0] * 7), (leg(), *[None] * 7, leg())),
    }[topology]
    specs = [make_spec(topology=topology, circuit={"current_scale": scale}) for scale in (1, 0.7)]
    full, weak = (
        spec.converter().steady(wires, [2.5] * spec.pack.cell_count).converter_a[0] for spec in specs
    )
    assert weak / full == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize(("topology", "share_ohm"), [("ps-scc", 2.478), ("ivd-vm", 0.353)])
def test_a_multiplier_fills_the_lowest_cells_to_one_level(topology, share_ohm):
    cell_v = np.array([1.0, 1.1, 2.5, 2.5, 2.5, 2.5])
    flow = make_spec(topology=topology, pack={"modules": 1}).converter().steady(Wires((), (leg(),)), cell_v)
    into_a = flow.cell_a + flow.converter_a[0]
    assert into_a[0] - into_a[1] == pytest.approx(0.1 / share_ohm)
    assert into_a[2:] == pytest.approx(0)


@pytest.mark.parametrize("topology", ["ps-scc", "ivd-vm"])
def test_empty_supercapacitors_carry_nothing_until_a_charger_has_lifted_them(topology):
    load = [{"duration_s": 5}, {"current_a": 5, "obey_signals": False}]
    rig = Rig(topology, {"modules": 2, "initial_ocv_v": 0}, load=load).put(5_000_000, legs=(leg(), leg()))
    assert rig.plant.charge_moved_ah == pytest.approx(0, abs=1e-12)
    assert rig.wait(100, step_s=1).plant.charge_moved_ah > 1e-4
    assert rig.plant.energy_balance_error < 1e-3
    assert rig.broken_rules == []


@pytest.mark.parametrize(("source", "target"), list(permutations(range(1, 6), 2)))
def test_the_flyback_serves_every_pair_with_exactly_one_secondary_switch(source, target):
    converter = make_spec(topology="multiplexed").converter()
    by_parity = {
        (1, 1): wiring.INVERTED_ODD,
        (0, 0): wiring.INVERTED_EVEN,
        (0, 1): wiring.DIRECT_ODD,
        (1, 0): wiring.DIRECT_EVEN,
    }
    for secondary in by_parity.values():
        cell_a = converter.steady(Wires((0,), (), train(source, target, secondary)), [3.0] * 5).cell_a
        assert cell_a[source - 1] < -1
        assert (cell_a[target - 1] > 0) == (secondary == by_parity[source % 2, target % 2])


def test_pausing_the_flyback_for_samples_is_no_reselection_and_shows_the_cells_unloaded():
    rig = Rig("multiplexed")
    for _ in range(5):
        running = rig.put(99_000, pulses=train(1, 3, wiring.INVERTED_ODD)).plant.read()
        paused = rig.put(1000, pulses=None).plant.read()
    assert (running.bus_live, paused.bus_live) == (True, False)
    assert paused.cell_uv[0] > running.cell_uv[0] + 1000
    assert 0.85 < paused.converter_ma[0] / running.converter_ma[0] < 0.95
    assert (rig.plant.reselections, rig.broken_rules) == (1, [])


def test_the_two_stage_design_point():
    wires = Wires((1 << 4, *[0] * 7), (leg(), *[None] * 7, leg()))
    flow = make_spec(topology="two-stage").converter().steady(wires, [3.6] * 88)
    assert flow.cell_a[0] == pytest.approx(-0.011, abs=0.0005)
    assert flow.cell_a[4] == pytest.approx(0.49, abs=0.005)


def test_the_two_stage_outputs_need_the_first_stage_and_share_its_power():
    converter = make_spec(topology="two-stage", circuit={"first_stage_w": 10, "efficiency": 0.64}).converter()
    without, with_first = (
        converter.steady(Wires((1,) * 8, (*[leg()] * 8, on)), [4] * 88) for on in (None, leg())
    )
    assert without.converter_a == [0] * 8
    assert with_first.converter_a == pytest.approx([0.25] * 8)
