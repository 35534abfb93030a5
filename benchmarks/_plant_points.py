"""The plant at the operating points that have known answers, and on runs that exercise its ledger."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from evencell.plant import Leg, Plant, PlantSpec, Pulses, Wires

# A quantity's name, to the plant's value and the known one.
Pairs = dict[str, tuple[float, float]]


def _leg(phase_deg: float = 0) -> Leg:
    return Leg(100_000, phase_deg, 100)


def _spec(topology: str, modules: int, size: int, **circuit: float) -> PlantSpec:
    pack = {"modules": modules, "cells_per_module": size}
    return PlantSpec.model_validate({"topology": topology, "pack": pack, "circuit": circuit})


def cidab(x_v: float, y_v: float, phase_deg: float, out_a: float, in_a: float, rms_a: float) -> Pairs:
    converter = _spec("cidab", 1, 4, switch_resistance_mohm=0).converter()
    lines = converter.banks[0].word_joining(0, 1), converter.banks[1].word_joining(2, 3)
    flow = converter.steady(Wires(lines, (_leg(phase_deg), _leg())), [x_v, 0, y_v, 0])
    rms = (flow.losses_w["converter"] / (converter.circuit.loop_resistance_mohm * 1e-3)) ** 0.5
    return {"out of X": (-flow.cell_a[0], out_a), "into Y": (flow.cell_a[2], in_a), "rms": (rms, rms_a)}


def multiplier(topology: str, module_v: float, lowest_v: float, output_a: float, input_a: float = 0) -> Pairs:
    cell_v = [lowest_v, *[(module_v - lowest_v) / 5] * 5]
    flow = _spec(topology, 1, 6).converter().steady(Wires((), (_leg(),)), cell_v)
    pairs = {"output": (float((flow.cell_a + flow.converter_a[0]).sum()), output_a)}
    return {**pairs, "input": (flow.converter_a[0], input_a)} if input_a else pairs


def module_resistance(ohm: float, cable_nh: float) -> Pairs:
    converter = _spec("ivd-vm", 2, 2, diode_v=100, cable_inductance_nh=cable_nh).converter()
    flow = converter.steady(Wires((), (_leg(), _leg())), [3, 3, 2.5, 2.5])
    return {"resistance": (1 / flow.converter_a[0], ohm)}


def flyback_peak(peak_a: float) -> Pairs:
    pulses = Pulses(0b11 | 1 << 6, 0b1100 | 1 << 7, 125_000, 200, 250_000)
    flow = _spec("multiplexed", 1, 5).converter().steady(Wires((0,), (), pulses), [3.8, 3, 2.2, 3, 3])
    return {"peak": (flow.peak_a, peak_a)}


KNOWN: dict[str, dict[str, Callable[[], Pairs]]] = {
    "cidab": {
        f"{row[0]} V, {row[1]} V, {row[2]} deg": partial(cidab, *row)
        for row in (
            (4.2, 4.2, 30, 0.633, 0.605, 1.40),
            (4.2, 4.2, 60, 1.041, 0.943, 2.63),
            (4.07, 3.31, 60, 0.838, 0.931, 2.35),
            (25.2, 25.2, 12, 1.677, 1.648, 3.49),
            (23.71, 20.95, 0, 0.063, 0.063, 1.70),
            (25.2, 25.2, 60, 6.249, 5.656, 15.8),
        )
    },
    "resonant multiplier": {
        "15 V, 2.5 V": partial(multiplier, "ps-scc", 15, 2.5, 0.643, 0.205),
        "9 V, 1.5 V": partial(multiplier, "ps-scc", 9, 1.5, 0.381, 0.138),
    },
    "divider multiplier": {
        "15 V, 2.5 V": partial(multiplier, "ivd-vm", 15, 2.5, 0.891),
        "9 V, 1 V": partial(multiplier, "ivd-vm", 9, 1.0, 0.551),
    },
    "capacitor ladder": {"no cable": partial(module_resistance, 0.903, 0)},
    "flyback": {"3.8 V, 44 uH": partial(flyback_peak, 6.6)},
}


def transfers(plant: Plant) -> Iterator[list[Wires]]:
    """For ever: the outputs, in a safe order, that start a transfer which suits the pack's state."""
    converter, off = plant.converter, plant.equalizer.off
    for phase_deg in cycle((40, 20)):
        soc = plant.cells.soc
        if plant.spec.topology == "cidab":
            picks = [int(np.argmax(abs(group - soc.mean()))) for group in np.split(soc, plant.leg_count)]
            cells = [index * converter.cells_per_module // 2 + pick for index, pick in enumerate(picks)]
            lines = tuple(bank.word_joining(c, c + 1) for bank, c in zip(converter.banks, cells, strict=True))
            legs = tuple(_leg(phase_deg / 2 * np.sign(soc[cell] - soc.mean())) for cell in cells)
            yield [Wires(lines, off.legs), Wires(lines, legs)]
        elif plant.spec.topology == "multiplexed":
            source, target, primary = int(soc.argmax()), int(soc.argmin()), len(soc) + 1
            secondary = primary + 1 + target % 2 + 2 * ((source - target) % 2)
            first, second = 0b11 << source | 1 << primary, 0b11 << target | 1 << secondary
            yield [Wires(off.lines, (), Pulses(first, second, 125_000, 200, 250_000))]
        elif plant.spec.topology == "two-stage":
            lines = tuple(1 << int(module.argmin()) for module in np.split(soc, converter.modules))
            second_stages = (_leg(),) * converter.modules
            yield [
                Wires(lines, legs) for legs in (off.legs, (*second_stages, None), (*second_stages, _leg()))
            ]
        else:
            lead = phase_deg if plant.spec.topology == "ps-scc" else 0
            modules = np.split(soc, converter.modules)
            yield [Wires((), tuple(_leg(lead * np.sign(module.mean() - soc.mean())) for module in modules))]


def exercise(topology: str, loaded: bool, duration_s: int = 900) -> Plant:
    """A mismatched pack with resistive taps, given a new transfer every 10 s and sampled every second."""
    pack: dict[str, Any] = {
        "capacity_tolerance": 0.05,
        "resistance_tolerance": 0.3,
        "tap_resistance_mohm": 20,
    }
    if topology == "cidab":
        pack["modules"] = 2
    load = [{"duration_s": 95, "current_a": amps, "obey_signals": False} for amps in (1.5, -1.5) * 4]
    plant = Plant(
        PlantSpec.model_validate({"topology": topology, "pack": pack, "load": load * loaded}), seed=1
    )
    for start_s, steps in zip(range(0, duration_s, 10), transfers(plant), strict=False):
        for wires in (plant.equalizer.off, *steps):
            plant.apply(wires)
            plant.advance_to(plant.time_us + 3000)
        for second in range(start_s + 1, start_s + 11):
            plant.advance_to(second * 1_000_000)
    return plant
