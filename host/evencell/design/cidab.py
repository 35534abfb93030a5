"""Sizes the capacitively isolated dual active bridge."""

import math

from evencell.design.sheet import Sheet, resonance_hz, resonant_partner
from evencell.errors import InputError
from evencell.plant import Leg, Wires
from evencell.shape import Shape

_RESONANCE_SHARE = 1 / 5
_CAPACITOR_MARGIN = 1.5
_GROUP_PHASE_DEG = 12
_MODULES_ON_A_BOARD = 4
_LEFT_V = 0.0073  # the spread at which auto stops, with its default settings
_FLATTEST_V = 0.45  # over a whole charge; a plateau does not widen that spread
_LEAST_DELIVERED_SHARE = 0.5


def size(sheet: Sheet) -> None:
    pack, frequency_hz = sheet.pack, sheet.frequency_hz
    phase_deg = sheet.setting("cell_phase_deg", "Phase between two cells")
    if phase_deg > 90:
        raise InputError("cell_phase_deg should be at most 90: beyond, less charge moves with more current")
    wanted_h = pack.full_v * _transfer(phase_deg) / (frequency_hz * sheet.current_a)
    inductance_h = sheet.part("inductance_uh", "Tank inductor L", wanted_h, "V d (0.5 - d) / (2 f I)")
    smallest_h = inductance_h
    if pack.modules > 1:
        between_h = sheet.part("module_inductance_uh", "Inductor between modules", inductance_h, "as L")
        smallest_h = min(inductance_h, between_h)
    # Two in series make the tank's capacitance.
    least_f = 2 * resonant_partner(smallest_h, _RESONANCE_SHARE * frequency_hz)
    capacitance_f = sheet.part(
        "capacitance_uf",
        "Series capacitors, each",
        _CAPACITOR_MARGIN * least_f,
        "resonance at f/5, times 1.5",
    )
    sheet.assume("loop_resistance_mohm", "Resistance around a tank")
    sheet.assume("switch_resistance_mohm", "Resistance of a matrix switch")

    tank_hz = resonance_hz(smallest_h, capacitance_f / 2)
    sheet.figure("Performance", "resonance_khz", "Tank resonance", tank_hz)
    sheet.rule(
        capacitance_f >= least_f,
        f"the tank resonates at {tank_hz / 1e3:.3g} kHz, above f/5: "
        f"capacitance_uf should be at least {least_f * 1e6:.3g}",
    )
    sheet.rule(
        pack.modules <= _MODULES_ON_A_BOARD,
        f"all legs must share one clock, and one Pico drives those of {_MODULES_ON_A_BOARD} modules",
    )
    _stress(sheet, phase_deg, inductance_h, capacitance_f)
    _count(sheet)
    _performance(sheet, phase_deg, inductance_h)


def _transfer(phase_deg: float) -> float:
    """The lossless mean current, in units of V / (f L)."""
    share = phase_deg / 360
    return share * (0.5 - share) / 2


def _stress(sheet: Sheet, phase_deg: float, inductance_h: float, capacitance_f: float) -> None:
    pack = sheet.pack
    group_v = max(map(len, pack.shape.groups)) * pack.full_v

    def peak_a(high_v: float, low_v: float, degrees: float) -> float:
        return (high_v - low_v + degrees / 90 * low_v) / (8 * sheet.frequency_hz * inductance_h)

    def stress(key: str, label: str, value: float, note: str) -> None:
        sheet.figure("Stress", key, label, value, note)

    stress("capacitor_v", "Series capacitors", pack.module_v - pack.full_v, "n - 1 cells")
    if pack.modules > 1:
        stress("module_capacitor_v", "Capacitors between modules", pack.module_v, "one module")
    stress("switch_v", "Matrix and leg switches", group_v, "one group")
    stress(
        "peak_a", "Peak in L, between cells", peak_a(pack.full_v, pack.empty_v, phase_deg), "full to empty"
    )
    sheet.allow("max_peak_ma", peak_a(pack.high_v, pack.low_v, phase_deg))
    group_peak_a = peak_a(group_v, group_v, _GROUP_PHASE_DEG)
    stress("group_peak_a", "Peak in L, between groups", group_peak_a, f"equal, at {_GROUP_PHASE_DEG} degrees")
    if sizes_apart := _most_cells_apart(pack.shape):
        idle_a = peak_a(sizes_apart * pack.full_v, 0, 0)
        note = "at zero phase; above 0.6 of max_peak_ma, single cells cross instead"
        stress("unequal_peak_a", "Peak in L, unequal groups", idle_a, note)
    inrush_j = capacitance_f * (pack.module_v - 2 * pack.full_v) ** 2
    stress("reselection_mj", "Inrush at a reselection", inrush_j, "at worst, spent in the matrix")


def _most_cells_apart(shape: Shape) -> int:
    """The greatest difference in size between the two groups of a tank."""
    sizes = [len(group) for group in shape.groups]
    return max(abs(sizes[port] - sizes[(port - 1) & ~1]) for port in range(1, len(sizes)))


def _count(sheet: Sheet) -> None:
    pack = sheet.pack
    odd_groups = sum(len(group) % 2 for group in pack.shape.groups)
    matrix = pack.cells + 12 * pack.modules - odd_groups
    note = "n + 12 a module, bidirectional" + "; an odd group needs no SM" * bool(odd_groups)
    tanks = 2 * pack.modules - 1
    sheet.figure("Count", "matrix_count", "Matrix switches", matrix, note)
    sheet.figure("Count", "mosfet_count", "MOSFETs", 2 * matrix + 4 * pack.modules, "with the legs'")
    sheet.figure("Count", "inductor_count", "Inductors", tanks)
    sheet.figure("Count", "capacitor_count", "Series capacitors", 2 * tanks)


def _performance(sheet: Sheet, phase_deg: float, inductance_h: float) -> None:
    pack, group = sheet.pack, len(sheet.pack.shape.groups[0])
    lossless_a = pack.full_v * _transfer(phase_deg) / (sheet.frequency_hz * inductance_h)
    sheet.figure(
        "Performance", "lossless_a", "Lossless current, cells", lossless_a, f"at {pack.full_v:.3g} V"
    )
    note = "at the same phase; the firmware lowers it"
    sheet.figure("Performance", "group_lossless_a", "Lossless current, groups", group * lossless_a, note)

    lower, upper, *others = sheet.converter().banks
    lines = (lower.word_joining(0, 1), upper.word_joining(group, group + 1), *[0] * len(others))
    legs = (Leg(sheet.frequency_hz, 0, 0), Leg(sheet.frequency_hz, phase_deg, 0), *[None] * len(others))
    cell_a = sheet.flow(Wires(lines, legs)).cell_a
    into_a, out_a = float(cell_a[0]), -float(cell_a[group])
    sheet.rule(
        into_a >= _LEAST_DELIVERED_SHARE * lossless_a,
        f"resistance leaves {into_a:.2g} A of the lossless {lossless_a:.2g} A: "
        "lower switch_resistance_mohm and loop_resistance_mohm, or the current",
    )
    sheet.allow_mean(out_a)
    slope_v = max(_FLATTEST_V, (float(pack.cell.ocv(pack.soc)) - pack.low_v) / pack.gap)
    closed_as = pack.gap_as * max(0.5, 1 - _LEFT_V / (slope_v * pack.gap))
    sheet.outcome(into_a, _time_s(closed_as, pack.shape.sizes[0], into_a, out_a))


def _time_s(gap_as: float, cells: int, into_a: float, out_a: float) -> float:
    """Charge only crosses between groups, so that of the low cell's neighbours makes two trips."""
    if into_a <= 0:
        return math.inf
    kept = into_a / out_a
    # In units of what each of the other cells gives up:
    outward = cells // 2 - 1
    back = cells - cells // 2 + kept * outward
    return gap_as / (1 + kept * back) * (outward + back) / out_a
