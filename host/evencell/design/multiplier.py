"""What the two systems with voltage multipliers have in common."""

import math

from evencell.design.sheet import Sheet
from evencell.plant import Leg, Wires


def count_parts(sheet: Sheet, inductors: int, capacitors: int) -> None:
    """The counts, given those of the inductors and capacitors that are not one to a cell."""
    pack = sheet.pack
    sheet.figure("Count", "mosfet_count", "MOSFETs", 2 * pack.modules, "one leg a module, and no matrix")
    sheet.figure("Count", "diode_count", "Diodes", 2 * pack.cells)
    sheet.figure("Count", "inductor_count", "Inductors", inductors)
    sheet.figure("Count", "capacitor_count", "Capacitors", pack.cells + capacitors)


def performance(sheet: Sheet, cutoff_v: float) -> None:
    """Enter the currents and the time. Below cutoff_v in every cell, the diodes do not conduct."""
    pack = sheet.pack
    share_ohm = sheet.assume("share_resistance_mohm", "Equivalent resistance to each cell")
    sheet.setting("threshold_mv", "Spread that counts as balanced")
    if cutoff_v < math.inf:
        sheet.figure("Performance", "cutoff_v", "Lowest working cell voltage", cutoff_v, "of equal cells")
    legs = (Leg(sheet.frequency_hz, 0, 0), *[None] * (pack.modules - 1))
    flow = sheet.flow(Wires((), legs))
    sheet.figure("Stress", "peak_a", "Peak in a leg", flow.peak_a, "from its multiplier, at the start")
    note = "at the start; why the legs must stop once balanced"
    sheet.figure("Performance", "loss_w", "Loss in each module", sum(flow.losses_w.values()), note)
    delivered_a = float(flow.cell_a[0] - flow.cell_a[1])
    sheet.rule(
        delivered_a > 0,
        f"the multiplier's diodes do not conduct in a module at {pack.start_module_v:.3g} V: "
        "use more cells a module, or a smaller step down",
    )
    sheet.allow_mean(max(flow.converter_a[0], delivered_a))
    sheet.outcome(delivered_a, _time_s(sheet, delivered_a, share_ohm + pack.resistance_ohm))


def _time_s(sheet: Sheet, delivered_a: float, share_ohm: float) -> float:
    """The low cell takes all of the current until the others share it; then the gap decays as in an RC."""
    if delivered_a <= 0:
        return math.inf
    gap_v, threshold_v = sheet.pack.high_v - sheet.pack.low_v, sheet["threshold_mv"] / 1e3
    shared_v = min(gap_v, max(delivered_a * share_ohm, threshold_v))
    decays = math.log(max(shared_v / threshold_v, 1))
    return sheet.pack.gap_as / gap_v * ((gap_v - shared_v) / delivered_a + share_ohm * decays)
