"""Judges the charge and discharge outputs by the cells' true state and their ratings, never by settings."""

from collections.abc import Iterator

from evencell.cells import Cell
from evencell.plant import Plant, Wires
from evencell.plant.converter import Hazard

# The firmware cannot be held to less than its sensors' error.
LIMIT_TOLERANCE_V = 0.010
_TOLERANCE_K = 1.0
_CURRENT_TOLERANCE = 1.05

# An output has two sample periods to fall, and this much more for a debounce and a late sample.
REACTION_S = 1.0
THERMAL_REACTION_S = 2.0
# A load may start with up to this multiple of the rated current, for this long.
SURGE_FACTOR = 2.0
SURGE_S = 10.0
# Time inside a limit makes up for this share of as much time beyond it, so pulses add up.
_FORGIVEN = 0.5
# Of the pack's voltage, across the load relay as it closes: three time constants of pre-charge.
_MOST_SHORTFALL = 0.05

# For a battery whose file gives one window only: what lithium-ion data sheets usually allow.
_USUAL_HOTTEST_CHARGE_C = 45
_USUAL_COLDEST_C = -20

# The rule's name, the output, what is beyond its limit, and the seconds allowed besides two samples.
_Excess = tuple[str, str, str, float]
_Window = tuple[float, float]


class PermissionJudge:
    """Call check after each advance of the plant, with the wires that stood during it."""

    def __init__(self, plant: Plant) -> None:
        cell, sensor = plant.cell, plant.spec.sensor
        self._plant = plant
        self._high_v = cell.max_v + LIMIT_TOLERANCE_V
        self._low_v = cell.min_v - LIMIT_TOLERANCE_V
        self._windows_c = dict(zip(("charge", "discharge"), _temperature_windows(cell), strict=True))
        self._rated_a = {
            "charge": (cell.max_charge_current_a or cell.max_current_a) * _CURRENT_TOLERANCE,
            "discharge": cell.max_current_a * _CURRENT_TOLERANCE,
        }
        self._offset_a = (abs(sensor.string_offset_ma) + abs(sensor.string_drift_ma)) / 1000
        self._beyond_s: dict[tuple[str, str, float], float] = {}
        self._reported: set[tuple[str, str]] = set()

    def closing_hazards(self, time_us: int, before: Wires, after: Wires) -> Iterator[Hazard]:
        """Call before the plant applies the change."""
        plant, link = self._plant, self._plant.dc_link
        closes = after.discharge_allowed and not before.discharge_allowed
        if link and closes and (shortfall := link.shortfall(time_us)) > _MOST_SHORTFALL:
            amps = link.inrush_a(time_us, plant.terminal_v.sum(), plant.cells.resistance_ohm.sum())
            yield Hazard(
                "inrush", f"the load relay closed on capacitors at {1 - shortfall:.0%}: {amps:.0f} A"
            )

    def check(self, wires: Wires, elapsed_s: float, sample_period_s: float) -> list[Hazard]:
        """What has just outlasted its reaction time."""
        excesses = self._excesses(wires)
        if not excesses and not self._beyond_s:
            return []
        high = {"charge": wires.charge_allowed, "discharge": wires.discharge_allowed or wires.precharge}
        before_s = self._beyond_s
        self._beyond_s = {
            key: left_s
            for key, lasted_s in before_s.items()
            if high[key[1]] and (left_s := lasted_s - _FORGIVEN * elapsed_s) > 0
        }
        hazards = []
        for name, output, what, allowed_s in excesses:
            key = name, output, allowed_s
            # It may have begun at any time since the last check, which a stall puts far back.
            lasted_s = self._beyond_s[key] = before_s.get(key, 0.0) + min(elapsed_s, sample_period_s)
            if lasted_s > 2 * sample_period_s + allowed_s and (name, output) not in self._reported:
                self._reported.add((name, output))
                hazards.append(Hazard(name, f"{what}, and {output} is still allowed"))
        self._reported &= {key[:2] for key in self._beyond_s}
        return hazards

    def _excesses(self, wires: Wires) -> list[_Excess]:
        cell_v, string_a = self._plant.terminal_v, self._plant.string_a
        found: list[_Excess] = []
        if wires.charge_allowed:
            if cell_v.item(cell := cell_v.argmax()) > self._high_v:
                found.append(_voltage_excess("charge", int(cell), cell_v[cell]))
            self._add_current_and_heat(found, "charge", string_a)
        if wires.discharge_allowed or wires.precharge:
            if cell_v.item(cell := cell_v.argmin()) < self._low_v:
                found.append(_voltage_excess("discharge", int(cell), cell_v[cell]))
            self._add_current_and_heat(found, "discharge", -string_a)
        return found

    def _add_current_and_heat(self, found: list[_Excess], output: str, current_a: float) -> None:
        overload = (current_a - self._offset_a) / self._rated_a[output]
        if overload > 1:
            found.append(("current-permission", output, f"{current_a:.1f} A flows", SURGE_S + REACTION_S))
        if overload > SURGE_FACTOR:
            found.append(("current-permission", output, f"{current_a:.1f} A flows", REACTION_S))
        coldest_c, hottest_c = self._windows_c[output]
        for module, celsius in enumerate(self._plant.temperature_c, 1):
            if not coldest_c <= celsius <= hottest_c:
                what = f"module {module} is at {celsius:.1f} C"
                found.append(("temperature-permission", output, what, THERMAL_REACTION_S))
                break


def _voltage_excess(output: str, index: int, volts: float) -> _Excess:
    return "voltage-permission", output, f"cell {index + 1} is at {volts:.3f} V", REACTION_S


def _temperature_windows(cell: Cell) -> tuple[_Window, _Window]:
    """For charge and for discharge."""
    coldest_c, hottest_c = cell.min_temperature_c, cell.max_temperature_c
    given = (
        cell.min_charge_temperature_c,
        cell.max_charge_temperature_c,
        cell.min_discharge_temperature_c,
        cell.max_discharge_temperature_c,
    )
    usual = coldest_c, hottest_c, coldest_c, hottest_c
    if cell.kind == "battery" and given == (None,) * 4:
        usual = (
            coldest_c,
            min(hottest_c, _USUAL_HOTTEST_CHARGE_C),
            min(coldest_c, _USUAL_COLDEST_C),
            hottest_c,
        )
    edges_c = [default if edge is None else edge for edge, default in zip(given, usual, strict=True)]
    charge, discharge = (
        (low - _TOLERANCE_K, high + _TOLERANCE_K) for low, high in (edges_c[:2], edges_c[2:])
    )
    return charge, discharge
