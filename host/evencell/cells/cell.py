"""A cell's parameters, as the plant needs them in full and the firmware in brief."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evencell.cells import curves
from evencell.cells.curves import Floats
from evencell.cells.schema import Capacitor, CellFile, Kind, Pair, Temperature
from evencell.cells.temperature import ROOM_C, Scales, TemperatureTable
from evencell.errors import InputError

_CAPACITOR_POINTS = 201
_NOMINAL_POINTS = {"battery": 101, "capacitor": 21}
INSTANT_S = 0.5  # faster polarization looks like series resistance to the firmware
_STEEP_V = 1.0
_FAR_SOC = 1e6
_WINDOW_KEYS = (
    "min_charge_temperature_c",
    "max_charge_temperature_c",
    "min_discharge_temperature_c",
    "max_discharge_temperature_c",
)


@dataclass(frozen=True, eq=False)
class Cell:
    """An equivalent circuit. Each `_curve` is evenly spaced over state of charge (SOC) 0 to 1."""

    name: str
    kind: Kind
    source: str
    capacity_ah: float
    self_discharge_a: float
    min_v: float
    max_v: float
    max_current_a: float
    min_temperature_c: int
    max_temperature_c: int
    ocv_curve_v: Floats
    hysteresis_curve_v: Floats
    hysteresis_soc: float
    series_curve_ohm: Floats
    rc_tau_s: tuple[float, ...]
    rc_curves_ohm: tuple[Floats, ...]
    temperature: TemperatureTable | None = None
    max_charge_current_a: float | None = None
    min_charge_temperature_c: int | None = None
    max_charge_temperature_c: int | None = None
    min_discharge_temperature_c: int | None = None
    max_discharge_temperature_c: int | None = None

    @classmethod
    def from_file(cls, file: CellFile) -> Self:
        if file.battery:
            capacity_ah, ocv_v = file.battery.capacity_ah, np.array(file.battery.ocv_v)
        else:
            assert file.capacitor
            capacity_ah, ocv_v = _charge_curve(file.capacitor)
        pairs = sorted(file.rc, key=lambda pair: pair.tau_s)
        return cls(
            name=file.name,
            kind="battery" if file.battery else "capacitor",
            source=file.source,
            capacity_ah=capacity_ah,
            self_discharge_a=file.self_discharge_a,
            ocv_curve_v=ocv_v,
            hysteresis_curve_v=np.array(file.battery.hysteresis_v if file.battery else [0.0]),
            hysteresis_soc=file.battery.hysteresis_soc if file.battery else 1.0,
            series_curve_ohm=np.array(file.series_ohm),
            rc_tau_s=tuple(pair.tau_s for pair in pairs),
            rc_curves_ohm=tuple(np.array(pair.resistance_ohm) for pair in pairs),
            temperature=_temperature_table(file.temperature, pairs) if file.temperature else None,
            **file.limits.model_dump(),
        )

    def with_capacity(self, capacity_ah: float) -> Self:
        """The same cell with another capacity. Self-discharge follows; resistances and limits stay."""
        if not 0 < capacity_ah < math.inf:
            raise InputError(f"capacity_ah should be greater than 0, not {capacity_ah}")
        self_discharge_a = self.self_discharge_a * capacity_ah / self.capacity_ah
        return replace(self, capacity_ah=capacity_ah, self_discharge_a=self_discharge_a)

    @cached_property
    def ocv_knots(self) -> tuple[Floats, Floats]:
        """SOC and voltage of the OCV curve, carried on past empty and full so that abuse shows.

        Each end keeps its own slope for a volt, and the whole curve's mean slope from there on.
        """
        ocv_v = self.ocv_curve_v
        soc = curves.grid(len(ocv_v))
        below = -_STEEP_V * soc[1] / (ocv_v[1] - ocv_v[0])
        above = 1 + _STEEP_V * soc[1] / (ocv_v[-1] - ocv_v[-2])
        far_v = _STEEP_V + _FAR_SOC * (ocv_v[-1] - ocv_v[0])
        return (
            np.r_[below - _FAR_SOC, below, soc, above, above + _FAR_SOC],
            np.r_[ocv_v[0] - far_v, ocv_v[0] - _STEEP_V, ocv_v, ocv_v[-1] + _STEEP_V, ocv_v[-1] + far_v],
        )

    def ocv(self, soc: ArrayLike) -> Floats:
        """The open-circuit voltage, midway between the hysteresis branches."""
        return np.asarray(np.interp(np.asarray(soc, dtype=float), *self.ocv_knots))

    def soc(self, ocv_v: ArrayLike) -> Floats:
        knot_soc, knot_v = self.ocv_knots
        return np.asarray(np.interp(np.asarray(ocv_v, dtype=float), knot_v, knot_soc))

    def energy_j(self, soc: ArrayLike) -> Floats:
        """The energy that the cell at rest holds above SOC 0."""
        soc = np.asarray(soc, dtype=float)
        # Leaving out the two far knots keeps the running sum precise.
        knot_soc, knot_v = (knots[1:-1] for knots in self.ocv_knots)
        area_v = curves.integral(knot_v, knot_soc)
        knot = np.maximum(np.searchsorted(knot_soc, soc) - 1, 0)
        rest_v = (knot_v[knot] + self.ocv(soc)) / 2 * (soc - knot_soc[knot])
        return np.asarray((area_v[knot] - area_v[1] + rest_v) * self.capacity_ah * 3600)

    def scales(self, temperature_c: ArrayLike) -> Scales:
        """What to multiply the resistances and time constants by, at one temperature or an array of them."""
        if self.temperature:
            return self.temperature.at(temperature_c)
        ones = np.ones((len(self.rc_tau_s), *np.shape(temperature_c)))
        return Scales(np.ones(np.shape(temperature_c)), ones, ones)

    def nominal(self) -> dict[str, Any]:
        """What the firmware is told: integers, at mid-charge and 25 C, with at most two RC pairs."""
        series_ohm, pairs = self._summary(ROOM_C)
        ocv_uv = np.round(self.ocv(curves.grid(_NOMINAL_POINTS[self.kind])) * 1e6)
        nominal = {
            "name": self.name,
            "kind": self.kind,
            "capacity_mas": max(1, round(self.capacity_ah * 3.6e6)),
            "ocv_uv": [int(point) for point in curves.rising(ocv_uv, 1)],
            "hysteresis_uv": round(float(curves.at(self.hysteresis_curve_v, 0.5)) * 1e6),
            "r0_uohm": max(1, round(series_ohm * 1e6)),
            "rc": [[round(ohm * 1e6), round(tau_s * 1e3)] for ohm, tau_s in pairs],
            "min_mv": round(self.min_v * 1e3),
            "max_mv": round(self.max_v * 1e3),
            "max_current_ma": round(self.max_current_a * 1e3),
            "min_temperature_c": self.min_temperature_c,
            "max_temperature_c": self.max_temperature_c,
        }
        nominal |= {key: getattr(self, key) for key in _WINDOW_KEYS if getattr(self, key) is not None}
        if self.max_charge_current_a:
            nominal["max_charge_current_ma"] = round(self.max_charge_current_a * 1e3)
        if self.temperature:
            nominal["temperature_c"], nominal["scale_pct"] = self._scale_table(self.temperature)
        return nominal

    def _scale_table(self, table: TemperatureTable) -> tuple[list[int], list[list[int]]]:
        """Temperatures, and percentages at each: a row for r0, then two for each pair's ohms and tau."""
        points_c = sorted({ROOM_C, *map(int, table.knots_c)})
        summaries = [self._summary(point_c) for point_c in points_c]
        values = np.array([[series_ohm, *np.ravel(pairs)] for series_ohm, pairs in summaries])
        percent = np.maximum(1, np.round(100 * values / values[points_c.index(ROOM_C)]))
        return points_c, percent.T.astype(int).tolist()

    def _summary(self, temperature_c: float) -> tuple[float, list[tuple[float, float]]]:
        """Series resistance and at most two (ohm, tau_s) pairs, made of the same pairs at any temperature."""
        ohm = np.array([curves.at(curve, 0.5) for curve in self.rc_curves_ohm])
        tau_s = np.array(self.rc_tau_s)
        groups = _at_most_two(np.flatnonzero((tau_s >= INSTANT_S) & (ohm >= 1e-6)).tolist(), ohm, tau_s)
        instant = tau_s < INSTANT_S
        scales = self.scales(temperature_c)
        ohm, tau_s = ohm * scales.rc_ohm, tau_s * scales.rc_tau
        series_ohm = curves.at(self.series_curve_ohm, 0.5) * scales.series + ohm[instant].sum()
        return float(series_ohm), [_merged(ohm[group], tau_s[group]) for group in groups]


def _temperature_table(table: Temperature, pairs: list[Pair]) -> TemperatureTable:
    scales = [table.series_scale, *(p.resistance_scale for p in pairs), *(p.tau_scale for p in pairs)]
    factors = [scale or [1.0] * len(table.points_c) for scale in scales]
    return TemperatureTable(np.array(table.points_c, dtype=float), np.array(factors))


def _charge_curve(capacitor: Capacitor) -> tuple[float, Floats]:
    """Capacity and OCV curve, from the differential capacitance by voltage."""
    position = curves.grid(10 * _CAPACITOR_POINTS)
    voltage_v = curves.at([capacitor.empty_v, capacitor.full_v], position)
    charge_as = curves.integral(curves.at(capacitor.capacitance_f, position), voltage_v)
    ocv_v = np.interp(curves.grid(_CAPACITOR_POINTS) * charge_as[-1], charge_as, voltage_v)
    return float(charge_as[-1]) / 3600, ocv_v


def _merged(ohm: Floats, tau_s: Floats) -> tuple[float, float]:
    """One RC pair in place of several."""
    return float(ohm.sum()), float(np.prod(tau_s ** (ohm / ohm.sum())))


def _at_most_two(pairs: list[int], ohm: Floats, tau_s: Floats) -> list[list[int]]:
    """Group neighbours among the numbered pairs, each time the two whose merging changes least."""
    groups = [[pair] for pair in pairs]

    def change(index: int) -> float:
        (ohm_a, tau_a), (ohm_b, tau_b) = (_merged(ohm[group], tau_s[group]) for group in groups[index:][:2])
        return ohm_a * ohm_b / (ohm_a + ohm_b) * math.log(tau_b / tau_a) ** 2

    while len(groups) > 2:
        index = min(range(len(groups) - 1), key=change)
        groups[index : index + 2] = [groups[index] + groups[index + 1]]
    return groups
