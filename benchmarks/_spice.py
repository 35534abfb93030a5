"""Switching-level ngspice netlists of each converter, beside the plant's answer at the same point."""

import re
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from evencell.plant import Leg, PlantSpec, Pulses, Wires
from evencell.plant.converter import Converter

# A quantity's name, to the plant's value and ngspice's.
Pairs = dict[str, tuple[float, float]]

_TIMEOUT_S = 300
_LEG_OHM = 1e-3
_SHARP_DIODES = ".options reltol=1e-4\n"  # or the solver overshoots where a diode stops conducting
_MODELS = f"""
.model leg sw(vt=0 ron={_LEG_OHM} roff=1e7)
.model ideal d(is=1e-6 n=0.005)
.options method=gear abstol=1e-6 vntol=1e-4
"""


def simulate(netlist: str, means: Sequence[str], period_s: float, periods: int, steps: int) -> list[float]:
    """The mean of each expression over the last two periods of a transient."""
    end_s = periods * period_s
    start_s = end_s - 2 * period_s
    commands = [f"tran {period_s / steps} {end_s} {start_s - period_s} {period_s / steps}"]
    for index, expression in enumerate(means):
        commands.append(f"let y{index} = {expression}")
        commands.append(f"meas tran area{index} integ y{index} from={start_s} to={end_s}")
    text = "\n".join(["reference", _MODELS, netlist, ".control", *commands, "quit", ".endc"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "circuit.cir")
        path.write_text(text + "\n.end\n")
        run = subprocess.run(
            ["ngspice", "-n", "-b", path], capture_output=True, text=True, timeout=_TIMEOUT_S
        )
    areas = re.findall(r"^area\d+\s*=\s*(\S+)", run.stdout, re.MULTILINE)
    if len(areas) != len(means) or "aborted" in run.stderr:
        raise RuntimeError(f"ngspice failed:\n{run.stderr[-2000:]}")
    return [float(area) / (2 * period_s) for area in areas]


def _converter(topology: str, modules: int, size: int, **circuit: float) -> Converter[Any]:
    pack = {"modules": modules, "cells_per_module": size}
    return PlantSpec.model_validate({"topology": topology, "pack": pack, "circuit": circuit}).converter()


def _stack(volts: Sequence[float], ohm: float) -> str:
    """Sources in series between taps t0, t1, ...; i(vcellN) is the current into cell N from 0."""
    cells = [
        f"vcell{n} c{n} t{n} {value}\nrcell{n} t{n + 1} c{n} {ohm or 1e-4}" for n, value in enumerate(volts)
    ]
    return "\n".join(["vground t0 0 0", *cells, ""])


def _gate(name: str, start_s: float, high_s: float, period_s: float) -> str:
    return f"v{name} {name} 0 pulse(-1 1 {start_s} 1n 1n {high_s - 1e-9} {period_s})\n"


def _half_bridge(name: str, low: str, high: str, leg: Leg) -> str:
    period_s = 1 / leg.frequency_hz
    gate = _gate(f"g{name}", (-leg.phase_deg % 360) / 360 * period_s, period_s / 2, period_s)
    return f"{gate}sh{name} {high} {name} g{name} 0 leg\nsl{name} {name} {low} 0 g{name} leg\n"


def _tank(name: str, one: str, other: str, henry: float, farad: float, ohm: float) -> str:
    return f"l{name} {one} {name}a {henry}\nr{name} {name}a {name}b {ohm}\nc{name} {name}b {other} {farad}\n"


def cidab(
    cell_v: Sequence[float],
    taps: Sequence[tuple[int, int]],
    phases_deg: Sequence[float],
    frequency_hz: int = 100_000,
    port_uf: float = 1000.0,
) -> Pairs:
    """Floating legs on a real stack, behind the matrix, with a capacitor in each line of each tank."""
    modules, cell_ohm = len(taps) // 2, 0.03
    converter = _converter("cidab", modules, len(cell_v) // modules)
    legs = tuple(Leg(frequency_hz, phase, 100) for phase in phases_deg)
    lines = tuple(bank.word_joining(*pair) for bank, pair in zip(converter.banks, taps, strict=True))
    flow = converter.steady(Wires(lines, legs), cell_v, cell_ohm)

    netlist = _stack(cell_v, cell_ohm)
    for n, ((low, high), leg) in enumerate(zip(taps, legs, strict=True)):
        netlist += f"rn{n} t{low} n{n} 0.188\nrp{n} t{high} p{n} 0.188\ncp{n} p{n} n{n} {port_uf}u\n"
        netlist += _half_bridge(f"x{n}", f"n{n}", f"p{n}", leg)
    within = [(n, n + 1) for n in range(0, len(taps), 2)]
    between = [(n, n + 2) for n in range(0, len(taps) - 2, 2)]
    for one, other in within + between:
        netlist += _tank(f"k{one}{other}", f"x{one}", f"x{other}", 1.2e-6, 160e-6, 0.06 - 2 * _LEG_OHM)
        netlist += f"cr{one}{other} n{one} n{other} 160u\n"
    cells = [low for low, _ in taps]
    periods = round((1e-3 + 3e-6 * port_uf) * frequency_hz)
    found = simulate(netlist, [f"i(vcell{cell})" for cell in cells], 1 / frequency_hz, periods, steps=100)
    return {
        f"into cell {cell + 1}": (flow.cell_a[cell], amps) for cell, amps in zip(cells, found, strict=True)
    }


def _between_modules(
    topology: str, module_v: Sequence[float], phases_deg: Sequence[float], tanks: str
) -> Pairs:
    converter = _converter(topology, len(module_v), 2, diode_v=100)  # so that the multipliers stay out of it
    legs = tuple(Leg(100_000, phase, 100) for phase in phases_deg)
    flow = converter.steady(Wires((), legs), [volts / 2 for volts in module_v for _ in range(2)])
    netlist = _stack(module_v, 0) + tanks
    netlist += "".join(_half_bridge(f"x{n}", f"t{n}", f"t{n + 1}", leg) for n, leg in enumerate(legs))
    found = simulate(netlist, [f"-i(vcell{n})" for n in range(len(legs))], 1e-5, 100, steps=200)
    return {f"out of module {n + 1}": (flow.converter_a[n], amps) for n, amps in enumerate(found)}


def star(module_v: Sequence[float], phases_deg: Sequence[float]) -> Pairs:
    branches = [_tank(f"k{n}", f"x{n}", "star", 4.7e-6, 47e-6, 0.1 - _LEG_OHM) for n in range(len(module_v))]
    return _between_modules("ps-scc", module_v, phases_deg, "".join(branches) + "rstar star 0 100k\n")


def ladder(module_v: Sequence[float]) -> Pairs:
    ohm = 0.217 - 2 * _LEG_OHM
    rungs = [_tank(f"k{n}", f"x{n}", f"x{n + 1}", 12.7e-9, 33e-6, ohm) for n in range(len(module_v) - 1)]
    return _between_modules("ivd-vm", module_v, [0] * len(module_v), "".join(rungs))


def _multiplier(
    converter: Converter[Any], module_v: float, lowest_v: float, hertz: int, netlist: str
) -> Pairs:
    """A leg on a module drives node `in` of a diode pair across the lowest cell, through a netlist."""
    leg, diode_v = Leg(hertz, 0, 100), converter.circuit.diode_v
    flow = converter.steady(Wires((), (leg,)), [lowest_v, *[(module_v - lowest_v) / 5] * 5])
    netlist += f"vmodule top 0 {module_v}\n" + _half_bridge("leg", "0", "top", leg)
    # A source stands for the settled blocking capacitor. It passes DC, which is taken off the input below.
    netlist += f"vblock leg x {module_v / 2}\n"
    netlist += f"dup in a ideal\nvup a cell {diode_v}\nvcell cell 0 {lowest_v}\n"
    netlist += f"vdown 0 b {diode_v}\nddown b in ideal\nrin in 0 100k\n"
    netlist += _SHARP_DIODES
    output_a, input_a = simulate(
        netlist, ["i(vcell)", "-i(vmodule) - i(vblock) / 2"], 1 / hertz, 25, steps=2000
    )
    total_a = float((flow.cell_a + flow.converter_a[0]).sum())
    return {"output": (total_a, output_a), "input": (flow.converter_a[0], input_a)}


def resonant_multiplier(module_v: float, lowest_v: float, hertz: int = 100_000, turns: float = 1.0) -> Pairs:
    ratio = 1 / (turns + 1)  # the tapped inductor, as an ideal transformer
    netlist = f"lr x p 3.1u\nft p 0 vs {ratio}\nrt p 0 100k\net s 0 p 0 {ratio}\n"
    netlist += "vs s r 0\nrr r c 0.25\ncr c in 470n\n"
    return _multiplier(_converter("ps-scc", 1, 6, turns_ratio=turns), module_v, lowest_v, hertz, netlist)


def divider_multiplier(module_v: float, lowest_v: float, hertz: int = 100_000) -> Pairs:
    netlist = "r1 x a2 1m\nl1 a2 d 4.7u\nl2 d e 8.2u\nr2 e 0 1m\n"
    netlist += f"vcouple in d {lowest_v / 2}\n.ic v(d)=0 v(a2)=0 v(e)=0 v(x)=0\n"  # a settled capacitor
    converter = _converter("ivd-vm", 1, 6, share_resistance_mohm=1e-3)  # the netlist has no such loss
    return _multiplier(converter, module_v, lowest_v, hertz, netlist)


def flyback(source: int, target: int, secondary: int, henry: float, on_ns: int, gap_ns: int = 200) -> Pairs:
    """The whole matrix and all three windings, with every switch driven from its line of the pulse train."""
    cell_v, cell_ohm, period_ns = (3.8, 3.0, 2.2, 3.3, 2.7), 0.0023, 250_000
    pulses = Pulses(0b11 << source | 1 << 6, 0b11 << target | 1 << 7 + secondary, on_ns, gap_ns, period_ns)
    converter = _converter("multiplexed", 1, 5, inductance_uh=henry * 1e6)
    flow = converter.steady(Wires((0,), (), pulses), cell_v, cell_ohm)

    netlist = _stack(cell_v, cell_ohm) + ".model tap sw(vt=0 ron=0.095 roff=1e6)\n" + _SHARP_DIODES
    for line in range(11):
        first, second = pulses.first >> line & 1, pulses.second >> line & 1
        start_ns, end_ns = 0 if first else on_ns + gap_ns, period_ns - gap_ns if second else on_ns
        gate = _gate(f"g{line}", start_ns * 1e-9, (end_ns - start_ns) * 1e-9, period_ns * 1e-9)
        netlist += gate if first or second else f"vg{line} g{line} 0 -1\n"
    netlist += "".join(f"s{tap} t{tap} bus{'ab'[tap % 2]} g{tap} 0 tap\n" for tap in range(6))
    netlist += f"lm core 0 {henry}\nrm core 0 10k\n"
    netlist += "dz1 core z1 ideal\nvz1 z1 0 25\ndz2 z2 core ideal\nvz2 z2 0 -25\n"
    for name, sense in (("p", 1), ("i", -1), ("d", 1)):  # primary, inverted and direct windings
        netlist += f"e{name} {name}1 busa core 0 {sense}\nv{name} {name}2 {name}1 0\n"
        netlist += f"f{name} 0 core v{name} {sense}\nr{name} {name} {name}2 {0.19 - _LEG_OHM}\n"
    netlist += "sp p busb g6 0 leg\n"
    for line, (anode, cathode) in enumerate(
        (("i", "busb"), ("busb", "i"), ("d", "busb"), ("busb", "d")), start=7
    ):
        netlist += f"s{line} {anode} u{line} g{line} 0 leg\nvd{line} u{line} w{line} 0.4\n"
        netlist += f"d{line} w{line} {cathode} ideal\nrd{line} w{line} {cathode} 100k\n"
    out_a, in_a = simulate(
        netlist, [f"-i(vcell{source})", f"i(vcell{target})"], period_ns * 1e-9, 5, steps=5000
    )
    return {"source": (-flow.cell_a[source], out_a), "target": (flow.cell_a[target], in_a)}


CELL_V = (3.4, 4.1, 3.9, 3.3, 3.6, 3.7, 4.0, 3.5)
CASES: dict[str, dict[str, Callable[[], Pairs]]] = {
    "cidab": {
        "cell 2 to 7, 60 deg": partial(cidab, CELL_V, [(1, 2), (6, 7)], [60, 0]),
        "cell 5 to 4, 35 deg, 50 kHz": partial(cidab, CELL_V, [(3, 4), (4, 5)], [0, 35], 50_000),
        "whole groups, 12 deg": partial(cidab, CELL_V, [(0, 4), (4, 8)], [12, 0]),
        "two modules": partial(cidab, CELL_V, [(0, 2), (2, 4), (4, 6), (6, 8)], [0, -20, -35, -10]),
    },
    "star network": {
        "five modules": partial(star, [11.5, 6, 10, 7.5, 9.5], [45, -45, 30, -25, 20]),
        "three modules": partial(star, [15, 12, 4], [10, 25, -30]),
    },
    "capacitor ladder": {"three modules": partial(ladder, [12, 10, 11.3])},
    "resonant multiplier": {
        "12 V, 1.6 V": partial(resonant_multiplier, 12, 1.6),
        "6 V, 0.75 V": partial(resonant_multiplier, 6, 0.75),
        "3 V, 0.45 V: half a wave": partial(resonant_multiplier, 3, 0.45),
        "12 V, 0.1 V: rings on": partial(resonant_multiplier, 12, 0.1),
        "14 V, 2 V, 70 kHz, N = 0.5": partial(resonant_multiplier, 14, 2, 70_000, 0.5),
    },
    "divider multiplier": {
        "12 V, 1.5 V": partial(divider_multiplier, 12, 1.5),
        "4 V, 0.3 V": partial(divider_multiplier, 4, 0.3),
        "14 V, 2.2 V, 200 kHz": partial(divider_multiplier, 14, 2.2, 200_000),
    },
    "flyback": {
        "cell 1 to 3, 44 uH": partial(flyback, 0, 2, 0, 44e-6, 125_000),
        "cell 4 to 2, 20 uH": partial(flyback, 3, 1, 1, 20e-6, 125_000),
        "cell 2 to 3, 6.5 uH, 1 us gap": partial(flyback, 1, 2, 2, 6.5e-6, 60_000, 1000),
        "cell 1 to 4, continuous": partial(flyback, 0, 3, 3, 44e-6, 200_000),
    },
}
