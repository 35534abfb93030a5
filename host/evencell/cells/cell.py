"""A cell's parameters, as the plant needs them in full and the firmware in brief."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evencell.cells import curves
from evencell.cells.curves import Floats
from evencell.cells.schema import Capacitor, CellFile, Kind
from evencell.errors import InputError

_CAPACITOR_POINTS = 201
_NOMINAL_POINTS = {"battery": 101, "capacitor": 21}
_INSTANT_S = 0.5  # faster polarization looks like series resistance to the firmware
_STEEP_V = 1.0
_FAR_SOC = 1e6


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

    def nominal(self) -> dict[str, Any]:
        """What the firmware is told: integers, with mid-charge values and at most two RC pairs."""
        pairs = [
            (float(curves.at(curve, 0.5)), tau_s)
            for curve, tau_s in zip(self.rc_curves_ohm, self.rc_tau_s, strict=True)
        ]
        instant_ohm = sum(ohm for ohm, tau_s in pairs if tau_s < _INSTANT_S)
        slow = [(ohm, tau_s) for ohm, tau_s in pairs if tau_s >= _INSTANT_S and ohm >= 1e-6]
        ocv_uv = np.round(self.ocv(curves.grid(_NOMINAL_POINTS[self.kind])) * 1e6)
        return {
            "name": self.name,
            "kind": self.kind,
            "capacity_mas": max(1, round(self.capacity_ah * 3.6e6)),
            "ocv_uv": [int(point) for point in curves.rising(ocv_uv, 1)],
            "hysteresis_uv": round(float(curves.at(self.hysteresis_curve_v, 0.5)) * 1e6),
            "r0_uohm": max(1, round((float(curves.at(self.series_curve_ohm, 0.5)) + instant_ohm) * 1e6)),
            "rc": [[round(ohm * 1e6), round(tau_s * 1e3)] for ohm, tau_s in _at_most_two(slow)],
            "min_mv": round(self.min_v * 1e3),
            "max_mv": round(self.max_v * 1e3),
            "max_current_ma": round(self.max_current_a * 1e3),
            "min_temperature_c": self.min_temperature_c,
            "max_temperature_c": self.max_temperature_c,
        }


def _charge_curve(capacitor: Capacitor) -> tuple[float, Floats]:
    """Capacity and OCV curve, from the differential capacitance by voltage."""
    position = curves.grid(10 * _CAPACITOR_POINTS)
    voltage_v = curves.at([capacitor.empty_v, capacitor.full_v], position)
    charge_as = curves.integral(curves.at(capacitor.capacitance_f, position), voltage_v)
    ocv_v = np.interp(curves.grid(_CAPACITOR_POINTS) * charge_as[-1], charge_as, voltage_v)
    return float(charge_as[-1]) / 3600, ocv_v


def _at_most_two(pairs: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Merge neighbours among (ohm, tau_s) pairs, each time the two whose merging changes least."""

    def change(index: int) -> float:
        (ohm_a, tau_a), (ohm_b, tau_b) = pairs[index : index + 2]
        return ohm_a * ohm_b / (ohm_a + ohm_b) * math.log(tau_b / tau_a) ** 2

    while len(pairs) > 2:
        index = min(range(len(pairs) - 1), key=change)
        (ohm_a, tau_a), (ohm_b, tau_b) = pairs[index : index + 2]
        merged = ohm_a + ohm_b, tau_a * (tau_b / tau_a) ** (ohm_b / (ohm_a + ohm_b))
        pairs = [*pairs[:index], merged, *pairs[index + 2 :]]
    return pairs
