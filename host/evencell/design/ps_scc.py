"""Sizes the phase-shift switched capacitors and their resonant multipliers."""

import math

from evencell.design import multiplier
from evencell.design.sheet import Sheet, resonance_hz, resonant_partner

_RINGING_RATIO = 3
_LEAST_RINGING_RATIO = 2
_COUPLING_RATIO = 100
_STAR_RESONANCE_SHARE = 1 / 10
_STAR_PHASE = 45 / 360


def size(sheet: Sheet) -> None:
    pack, frequency_hz = sheet.pack, sheet.frequency_hz
    step_down = sheet.assume("turns_ratio", "Tapped inductor's turns ratio N") + 1
    wanted_f = sheet.current_a * step_down / (2 * frequency_hz * pack.module_v)
    resonant_f = sheet.part(
        "resonant_capacitance_nf", "Resonant capacitor Cr", wanted_f, "I (N + 1) / (2 f V)"
    )
    most_h = resonant_partner(resonant_f, _RINGING_RATIO * frequency_hz) * step_down**2
    resonant_h = sheet.part(
        "resonant_inductance_uh", "Resonant inductor Lr, with leakage", most_h, "at most; resonance at 3 f"
    )
    sheet.part("coupling_capacitance_uf", "Coupling capacitors", _COUPLING_RATIO * resonant_f, "100 Cr")
    sheet.assume("resonant_resistance_mohm", "Resistance of the resonant tank")
    diode_v = sheet.assume("diode_v", "Diode drop")

    ringing_hz = resonance_hz(resonant_h / step_down**2, resonant_f)
    sheet.figure("Performance", "resonance_khz", "Multiplier's resonance", ringing_hz)
    harm = "leaves little margin" if ringing_hz > _LEAST_RINGING_RATIO * frequency_hz else "cannot work"
    sheet.rule(
        resonant_h <= most_h,
        f"the multiplier rings at {ringing_hz / 1e3:.3g} kHz, under 3 f, which {harm} (it needs over 2 f): "
        f"resonant_inductance_uh should be at most {most_h * 1e6:.3g}",
    )
    sheet.rule(
        sheet["coupling_capacitance_uf"] * 1e-6 >= 0.99 * _COUPLING_RATIO * resonant_f,
        "coupling capacitors under 100 Cr shift the resonance and share the current unevenly",
    )
    sheet.figure("Stress", "switch_v", "Leg switches, coupling capacitors", pack.module_v, "one module")
    sheet.figure("Stress", "diode_reverse_v", "Diodes", pack.full_v + diode_v, "one cell and a diode")
    star_parts = pack.modules if pack.modules > 1 else 0
    if star_parts:
        _size_star(sheet)
    multiplier.count_parts(sheet, 2 * pack.modules + star_parts, pack.modules + star_parts)
    spare_cells = pack.shape.sizes[0] / step_down - 1
    multiplier.performance(sheet, 2 * diode_v / spare_cells if spare_cells > 0 else math.inf)


def _size_star(sheet: Sheet) -> None:
    pack, frequency_hz = sheet.pack, sheet.frequency_hz
    others = (pack.modules - 1) / pack.modules
    # Current times inductance, for one module that leads all the others.
    product = others * pack.module_v * _STAR_PHASE * (1 - 2 * _STAR_PHASE) / (4 * frequency_hz)
    note = "that current at 45 degrees"
    star_h = sheet.part("module_inductance_uh", "Star inductor Lm", product / sheet.current_a, note)
    wanted_f = resonant_partner(star_h, _STAR_RESONANCE_SHARE * frequency_hz)
    star_f = sheet.part("module_capacitance_uf", "Star capacitor Cm", wanted_f, "resonance at f/10")
    sheet.assume("module_resistance_mohm", "Resistance of a star branch")
    star_hz = resonance_hz(star_h, star_f)
    sheet.rule(
        star_hz <= 2 * _STAR_RESONANCE_SHARE * frequency_hz,
        f"the star resonates at {star_hz / 1e3:.3g} kHz, far above f/10: "
        f"module_capacitance_uf should be near {wanted_f * 1e6:.3g}",
    )
    half_span_v = (pack.modules - 1) * pack.module_v / 2
    sheet.figure("Stress", "module_capacitor_v", "Star capacitors", half_span_v, "in the end modules")
    peak_a = others * pack.module_v * _STAR_PHASE / (2 * frequency_hz * star_h)
    sheet.figure("Stress", "module_peak_a", "Peak in Lm", peak_a, "equal modules, at 45 degrees")
    sheet.figure("Performance", "module_a", "Current between modules", product / star_h, "lossless")
