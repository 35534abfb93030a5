"""Sizes the two flyback stages from the string to one cell of each module."""

import math

from evencell.design.sheet import Sheet
from evencell.plant import Leg, Wires
from evencell_fw.drive import Flow
from evencell_fw.pack import Pack
from evencell_fw.sample import Sample
from evencell_fw.topology import Topology

_LARGEST_DUTY = 0.45
_DIODE_V = 0.5
_POWER_MARGIN = 1.25


def size(sheet: Sheet) -> None:
    pack = sheet.pack
    output_a = sheet.part("output_current_a", "Second stage's output", sheet.current_a, "regulated")
    efficiency = sheet.assume("efficiency", "Efficiency, string to cell")
    bus_v = sheet.assume("bus_v", "Voltage between the stages", 10)
    stage_efficiency = math.sqrt(efficiency)
    cell_w = output_a * pack.full_v
    second_w = sheet.part("second_stage_w", "Second stage's rating", _POWER_MARGIN * cell_w, "25 % to spare")
    all_w = pack.modules * second_w / stage_efficiency
    first_w = sheet.part("first_stage_w", "First stage's rating", all_w, "all second stages at once")
    sheet.rule(
        second_w >= cell_w, f"the second stage needs {cell_w:.3g} W to hold its current at a full cell"
    )
    served = math.floor(first_w * stage_efficiency / cell_w)
    sheet.rule(
        served >= pack.modules,
        f"the first stage feeds only {served} of the {pack.modules} second stages at full current",
    )

    string_v = pack.cells * pack.full_v
    # A capacitor's string may fall to nothing, so its flyback is sized for half the voltage.
    lowest_v = pack.cells * max(pack.empty_v, pack.full_v / 2)
    _size_flyback(sheet, "first", (lowest_v, string_v), bus_v, first_w / stage_efficiency)
    _size_flyback(sheet, "second", (bus_v, bus_v), pack.full_v, second_w / stage_efficiency)
    sheet.figure("Stress", "switch_v", "Selection switches", pack.module_v - pack.full_v, "K - 1 cells")
    sheet.figure("Stress", "isolation_v", "Transformers' isolation", string_v, "the whole string")
    stages = pack.modules + 1
    sheet.figure("Count", "matrix_count", "Selection switches", 2 * pack.cells, "two a cell, bidirectional")
    sheet.figure("Count", "mosfet_count", "MOSFETs", 4 * pack.cells + stages, "with the flybacks'")
    sheet.figure("Count", "transformer_count", "Transformers", stages)

    input_a = output_a / (efficiency * pack.cells)
    sheet.figure("Performance", "input_a", "Current out of every cell", input_a, "with one second stage on")
    sheet.figure("Performance", "net_a", "Net current into the low cell", output_a - input_a)
    sheet.rule(output_a > input_a, "the string gives more than the low cell gets, so that even it discharges")
    on, idle = Leg(sheet.frequency_hz, 0, 0), pack.modules - 1
    cell_a = sheet.flow(Wires((1, *[0] * idle), (on, *[None] * idle, on))).cell_a
    delivered_a = float(cell_a[0] - cell_a[1])
    sheet.rule(delivered_a > 0, "the string's voltage is too low for the first stage to start")
    sheet.allow_mean(output_a)
    _check_headroom(sheet, output_a)
    sheet.outcome(delivered_a, pack.gap_as / delivered_a if delivered_a > 0 else math.inf)


def _check_headroom(sheet: Sheet, output_a: float) -> None:
    """The stage cannot be turned down, so the firmware leaves it off where it might overcharge its cell."""
    pack, sample = Pack(sheet.firmware_config()), Sample(1, 1)
    sample.cell_uv[0] = round(sheet.pack.high_v * 1e6)
    _, most_ma = Topology(pack, sheet.defaults, 0, 0).current_window_ma(range(1), sample, Flow(pack))
    sheet.rule(
        most_ma >= min(output_a * 1e3, sheet.defaults.max_current_ma),
        f"the firmware starts at most {most_ma / 1e3:.2g} A into a cell at {sheet.pack.high_v:.3g} V, "
        "to stay clear of its limit: this design cannot finish at so high a charge",
    )


def _size_flyback(
    sheet: Sheet, stage: str, input_v: tuple[float, float], output_v: float, input_w: float
) -> None:
    """At its lowest input and full power, the flyback is at the edge of continuous conduction."""
    (lowest_v, highest_v), name = input_v, f"{stage.capitalize()} stage"
    most_h = (lowest_v * _LARGEST_DUTY) ** 2 / (2 * sheet.frequency_hz * input_w)
    primary_h = sheet.part(f"{stage}_inductance_uh", f"{name}'s primary", most_h, "at most; duty 0.45")
    sheet.rule(
        primary_h <= most_h,
        f"the {stage} stage leaves discontinuous conduction: {stage}_inductance_uh should be at most "
        f"{most_h * 1e6:.3g}",
    )
    reflected_v = lowest_v * _LARGEST_DUTY / (1 - _LARGEST_DUTY)
    secondary_v = output_v + _DIODE_V
    turns = sheet.part(f"{stage}_turns_ratio", f"{name}'s turns ratio", reflected_v / secondary_v, "at least")
    sheet.rule(
        turns >= reflected_v / secondary_v,
        f"the {stage} stage's core cannot reset: {stage}_turns_ratio should be at least "
        f"{reflected_v / secondary_v:.3g}",
    )
    switch_v = highest_v + turns * secondary_v
    sheet.figure("Stress", f"{stage}_switch_v", f"{name}'s switch", switch_v, "plus the leakage's spike")
    peak_a = math.sqrt(2 * input_w / (primary_h * sheet.frequency_hz))
    sheet.figure("Stress", f"{stage}_peak_a", f"{name}'s primary peak", peak_a)
