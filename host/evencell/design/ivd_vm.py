"""Sizes the inductive divider, its multiplier and the capacitors between modules."""

import math

from evencell.design import multiplier
from evencell.design.sheet import Sheet
from evencell.errors import InputError

# The prototype's proportions: L2 / L1, and Cm times f.
_INDUCTOR_RATIO = 8.2 / 4.7
_MODULE_SIEMENS = 3.3
_MOST_RESISTANCE_RISE = 1.25


def size(sheet: Sheet) -> None:
    pack, frequency_hz = sheet.pack, sheet.frequency_hz
    diode_v = sheet.assume("diode_v", "Diode drop")
    clamp_v = pack.full_v + 2 * diode_v

    def current_times_h(ratio: float, against_v: float) -> float:
        """The multiplier's output current times L1, for L2 / L1 = ratio."""
        share = ratio / (1 + ratio)
        drive_v = share * pack.module_v
        return max(0, drive_v**2 - against_v**2) / (32 * frequency_hz * drive_v * share)

    wanted_h = current_times_h(_INDUCTOR_RATIO, clamp_v) / sheet.current_a
    if not wanted_h:
        raise InputError(
            f"{pack.module_v:.3g} V, divided, cannot drive a cell and two diodes ({clamp_v:.3g} V): "
            "use more cells a module"
        )
    series_h = sheet.part("series_inductance_uh", "Series inductor L1", wanted_h, "for the current")
    shunt_h = sheet.part("shunt_inductance_uh", "Shunt inductor L2", _INDUCTOR_RATIO * series_h, "1.74 L1")
    ratio = shunt_h / series_h
    output_a = current_times_h(ratio, clamp_v) / series_h
    sheet.figure("Performance", "output_a", "Multiplier's output", output_a, "into full cells")
    sheet.figure("Stress", "switch_v", "Leg switches, coupling capacitors", pack.module_v, "one module")
    sheet.figure("Stress", "diode_reverse_v", "Diodes", pack.full_v + diode_v, "one cell and a diode")
    short_a = current_times_h(ratio, 2 * diode_v) / series_h
    sheet.figure("Stress", "short_circuit_a", "Output into a shorted cell", short_a, "limited by the divider")
    if pack.modules > 1:
        _size_links(sheet)
    multiplier.count_parts(sheet, 2 * pack.modules, 2 * pack.modules - 1)
    spare_cells = pack.shape.sizes[0] * ratio / (1 + ratio) - 1
    multiplier.performance(sheet, 2 * diode_v / spare_cells if spare_cells > 0 else math.inf)


def _size_links(sheet: Sheet) -> None:
    frequency_hz = sheet.frequency_hz
    wanted_f = _MODULE_SIEMENS / frequency_hz
    link_f = sheet.part("module_capacitance_uf", "Capacitor between modules Cm", wanted_f, "3.3 S / f")
    link_ohm = sheet.assume("module_resistance_mohm", "Resistance in series with Cm")
    equivalent_ohm = 1 / (math.tanh(1 / (4 * frequency_hz * link_ohm * link_f)) * frequency_hz * link_f)
    sheet.figure("Performance", "module_equivalent_mohm", "Resistance between modules", equivalent_ohm)
    sheet.rule(
        equivalent_ohm <= _MOST_RESISTANCE_RISE * 4 * link_ohm,
        f"Cm limits the current between modules ({equivalent_ohm:.3g} Ohm, where {4 * link_ohm:.3g} is "
        "possible): raise module_capacitance_uf",
    )
    sheet.figure(
        "Stress", "module_capacitor_v", "Capacitors between modules", sheet.pack.module_v, "one module"
    )
    note = "for each volt of difference; no control limits it"
    sheet.figure("Stress", "module_a", "Current between modules", 1 / equivalent_ohm, note)
