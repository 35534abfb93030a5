"""Sizes the three-winding flyback converter and its matrix."""

import math

import numpy as np

from evencell.design.sheet import Sheet, threshold
from evencell.errors import InputError
from evencell.plant import Wires
from evencell.plant.wires import Pulses

_WINDING_SWITCHES = 5
_LEAST_CHARGE_EFFICIENCY = 0.25


def size(sheet: Sheet) -> None:
    pack, period_s = sheet.pack, 1 / sheet.frequency_hz
    loop_ohm = sheet.assume("loop_resistance_mohm", "Resistance of each half's loop")
    diode_v = sheet.assume("diode_v", "Diode drop")
    clamp_v = sheet.assume("clamp_v", "Zener clamps")
    on_s = period_s * sheet.setting("duty_pct", "First half's share of the period")
    if on_s >= period_s:
        raise InputError("duty_pct should be under 100")
    # The auto policy chooses its own timing; the published one keeps to this.
    sheet.settings |= {"policy": "published", "published_threshold_mv": sheet.defaults.threshold_mv}

    def peak_a(inductance_h: float) -> float:
        return -pack.full_v / loop_ohm * math.expm1(-loop_ohm * on_s / inductance_h)

    def source_a(inductance_h: float) -> float:
        return (pack.full_v * on_s - inductance_h * peak_a(inductance_h)) / (loop_ohm * period_s)

    most_a = pack.full_v * on_s / (loop_ohm * period_s)
    if sheet.current_a >= 0.99 * most_a:
        raise InputError(
            f"a loop of {loop_ohm * 1e3:g} mOhm passes a mean of less than {most_a:.3g} A with any inductor: "
            "lower the current or loop_resistance_mohm"
        )
    wanted_h = threshold(lambda henry: source_a(henry) <= sheet.current_a, 1e-9, 1.0)
    inductance_h = sheet.part("inductance_uh", "Each winding's inductance", wanted_h, "for the current")

    top_a = sheet.figure("Stress", "peak_a", "Peak winding current", peak_a(inductance_h), "from a full cell")
    sheet.allow("max_peak_ma", top_a)
    sheet.figure("Stress", "switch_v", "Tap switches", pack.module_v, "the whole string")
    sheet.figure(
        "Stress", "winding_switch_v", "Winding switches", clamp_v + pack.full_v, "a clamp and a cell"
    )
    sheet.figure("Stress", "core_mj", "Energy in the core", inductance_h * top_a**2 / 2)
    sheet.rule(clamp_v > pack.full_v + diode_v + top_a * loop_ohm, "the clamps conduct in every transfer")
    taps = pack.cells + 1
    sheet.figure(
        "Count", "matrix_count", "Switches", taps + _WINDING_SWITCHES, "n + 1 taps, 5 at the windings"
    )
    sheet.figure("Count", "mosfet_count", "MOSFETs", 2 * (taps + 1) + 4, "taps and primary are bidirectional")
    sheet.figure("Count", "transformer_count", "Transformers", 1, "with three equal windings")

    sheet.figure("Performance", "source_a", "Current out of a full cell", source_a(inductance_h), "mean")
    decay_s = inductance_h / loop_ohm * math.log1p(top_a * loop_ohm / max(pack.empty_v + diode_v, 1e-3))
    note = f"full to empty; it has {(period_s - on_s) * 1e6:.3g} us"
    sheet.figure("Performance", "decay_us", "Time for the current to end", decay_s, note)
    sheet.rule(
        decay_s < period_s - on_s,
        "from a full cell to an empty one the current does not reach zero within the period, "
        "so the firmware will shorten the on-time there",
    )
    _performance(sheet, on_s)


def _performance(sheet: Sheet, on_s: float) -> None:
    converter = sheet.converter()
    (bank,) = converter.banks
    bit = {line.name: 1 << index for index, line in enumerate(bank.lines)}
    from_second, to_first = (
        bit["s2"] | bit["s3"] | bit["primary"],
        bit["s1"] | bit["s2"] | bit["direct_odd"],
    )
    gap_ns = converter.nameplate()["gap_ns"]
    pulses = Pulses(from_second, to_first, round(on_s * 1e9), gap_ns, round(1e9 / sheet.frequency_hz))
    into_a, out_a = np.abs(sheet.flow(Wires((0,), (), pulses)).cell_a[:2]).tolist()
    kept = sheet.figure("Performance", "charge_efficiency", "Charge in over charge out", into_a / out_a)
    sheet.rule(
        kept >= _LEAST_CHARGE_EFFICIENCY,
        f"only {kept:.0%} of the charge arrives, since the loop's resistance limits the current: "
        "lower the current or loop_resistance_mohm",
    )
    sheet.allow_mean(out_a)
    # The other cells take turns as the source.
    sheet.outcome(into_a, sheet.pack.gap_as / (into_a + out_a / (sheet.pack.cells - 1)))
