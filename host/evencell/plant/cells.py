"""The cells of a pack, stepped together: OCV, hysteresis, RC polarization and self-discharge."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from evencell.cells import Cell, curves
from evencell.cells.curves import Floats
from evencell.cells.temperature import ROOM_C

_REFRESH_SOC = 0.001  # resistances and leakage are looked up again once a cell has moved this far
_TABLE_STEPS = 4000
_LEAST_OHM = 1e-9


class CellBank:
    """Terminal voltage is `emf_v + resistance_ohm * current_a`, with current positive into a cell.

    `soc`, `ocv_v`, `emf_v` and `resistance_ohm` are updated in place: copy them to keep them.
    `heat_j` sums each element's own dissipation and is never inferred from the stored energy, so

        energy in at the terminals = change of stored_energy_j() + heat_j + self_discharge_j
        charge in at the terminals = change of soc * capacity_as + self_discharge_as

    are checks that can fail.
    """

    def __init__(
        self,
        cell: Cell,
        initial_soc: ArrayLike,
        capacity_scale: ArrayLike,
        resistance_scale: ArrayLike,
        self_discharge_scale: ArrayLike | None = None,
        temperature_c: ArrayLike = ROOM_C,
    ) -> None:
        self.cell = cell
        self.soc: Floats = np.array(initial_soc, dtype=float)
        ones = np.ones_like(self.soc)
        self._capacity_scale: Floats = ones * np.asarray(capacity_scale)
        self.capacity_as: Floats = self._capacity_scale * cell.capacity_ah * 3600
        self.ocv_v: Floats = cell.ocv(self.soc)
        self.emf_v: Floats = self.ocv_v.copy()
        self.heat_j = 0.0

        # A row for each RC pair and a last one for the series resistance; a column for each cell.
        pairs, count = len(cell.rc_tau_s), len(ones)
        table_soc = curves.grid(_TABLE_STEPS + 1)
        table_ohm = [curves.at(curve, table_soc) for curve in (*cell.rc_curves_ohm, cell.series_curve_ohm)]
        self._table_ohm = np.maximum(table_ohm, _LEAST_OHM)
        self._table_ohm.setflags(write=False)
        self._mismatch: Floats = ones * np.asarray(resistance_scale)
        self._ohm = np.empty((pairs + 1, count))
        self.resistance_ohm: Floats = self._ohm[-1]
        self._pair_ohm = self._ohm[:-1]
        self._scale_for(ones * np.asarray(temperature_c))

        # The operands of _transition, and named views of their rows.
        self._before = np.zeros((2 * pairs + 1, count))
        self._pair_v, self._settled_v = self._before[:pairs], self._before[pairs:]
        self._after = np.zeros((2 * pairs + 2, count))
        self._next_pair_v, self._transient = self._after[:pairs], self._after[pairs:-2]
        self._polarization_v, self._heat_per_a = self._after[-2:]

        self._has_hysteresis = bool(cell.hysteresis_curve_v.any())
        self._hysteresis_knots = curves.grid(len(cell.hysteresis_curve_v)), cell.hysteresis_curve_v
        self._branch = np.zeros(count)  # -1 after a long discharge, +1 after a long charge
        self._hysteresis_v = np.zeros(count)

        leak_scale = 1.0 if self_discharge_scale is None else np.asarray(self_discharge_scale)
        self._leak_siemens: Floats = ones * leak_scale * cell.self_discharge_a / cell.ocv_curve_v[-1]
        self._leaked_as = np.zeros(count)
        self._leaked_j = 0.0
        self._look_up_parameters()

    def step(self, current_a: Floats, dt_s: float) -> None:
        """Hold a current in each cell for `dt_s`. The RC pairs are solved exactly, whatever the step."""
        np.multiply(self._ohm, current_a, self._settled_v)
        if len(self._alike) == 1:
            _transition(self._alike[0][0], dt_s).dot(self._before, self._after)
        else:
            for tau_s, cells in self._alike:
                self._after[:, cells] = _transition(tau_s, dt_s).dot(self._before[:, cells])
        self._pair_v[...] = self._next_pair_v
        transient_j = np.vdot(self._transient / self._pair_ohm, self._transient)
        self.heat_j += float(self._heat_per_a.dot(current_a) + transient_j)

        moved = current_a - self._leak_a
        moved *= dt_s
        moved /= self.capacity_as
        self.soc += moved
        self._since_lookup_s += dt_s
        self.ocv_v[...] = np.interp(self.soc, *self.cell.ocv_knots)
        if self._has_hysteresis:
            self._step_hysteresis(moved)
        np.add(self.ocv_v, self._polarization_v, self.emf_v)

        drift = np.abs(self.soc - self._lookup_soc)
        if drift[drift.argmax()] > _REFRESH_SOC:  # argmax takes a fraction of max's time
            self._refresh()

    def set_temperature(self, temperature_c: ArrayLike) -> None:
        """Of all the cells, or of each."""
        each_c = np.ones_like(self.soc) * np.asarray(temperature_c)
        if not self.cell.temperature:
            self.temperature_c = each_c
        elif not np.array_equal(each_c, self.temperature_c):
            held_j = self._pair_energy_j()
            self._scale_for(each_c)
            self.heat_j += held_j - self._pair_energy_j()
            self._refresh()

    def stored_energy_j(self) -> float:
        """What the whole pack holds above SOC 0, the RC pairs' capacitors included."""
        return float(self.cell.energy_j(self.soc).dot(self._capacity_scale)) + self._pair_energy_j()

    @property
    def resistance_scale(self) -> Floats:
        """Each cell's resistances over those of the nominal cell at its temperature."""
        return self._mismatch

    @property
    def self_discharge_as(self) -> Floats:
        """The charge that has leaked away inside each cell."""
        return self._leaked_as + self._leak_a * self._since_lookup_s

    @property
    def self_discharge_j(self) -> float:
        """The energy that has leaked away inside the whole pack."""
        return self._leaked_j + self._leak_w * self._since_lookup_s

    def _scale_for(self, temperature_c: Floats) -> None:
        self.temperature_c = temperature_c
        self.scales = scales = self.cell.scales(temperature_c)
        self._resistance_scale: Floats = np.vstack([scales.rc_ohm, scales.series]) * self._mismatch
        tau_s = np.array(self.cell.rc_tau_s).reshape(-1, 1) * scales.rc_tau
        self._half_tau_s = tau_s / 2
        # Neighbours with the same time constants are stepped together.
        edges = [0, *(np.flatnonzero(np.diff(tau_s).any(axis=0)) + 1).tolist(), len(temperature_c)]
        self._alike = [(tuple(tau_s[:, low].tolist()), slice(low, high)) for low, high in pairwise(edges)]

    def _step_hysteresis(self, moved: Floats) -> None:
        """Each cell nears the branch of its direction by 1/e for every `hysteresis_soc` that it moves."""
        self._branch += (self._branch - np.sign(moved)) * np.expm1(np.abs(moved) / -self.cell.hysteresis_soc)
        hysteresis_v = self._branch * np.interp(self.soc, *self._hysteresis_knots)
        self.heat_j += float((hysteresis_v + self._hysteresis_v).dot(moved * self.capacity_as)) / 2
        self._hysteresis_v = hysteresis_v
        self.ocv_v += hysteresis_v

    def _pair_energy_j(self) -> float:
        return float(np.vdot(self._pair_v * self._half_tau_s / self._pair_ohm, self._pair_v))

    def _refresh(self) -> None:
        self._leaked_as, self._leaked_j = self.self_discharge_as, self.self_discharge_j
        held_j = self._pair_energy_j()
        self._look_up_parameters()
        # A pair keeps its voltage and time constant, so a new resistance changes what its capacitor holds.
        self.heat_j += held_j - self._pair_energy_j()

    def _look_up_parameters(self) -> None:
        column = (self.soc * _TABLE_STEPS + 0.5).astype(np.intp)
        np.multiply(self._table_ohm.take(column, axis=1, mode="clip"), self._resistance_scale, self._ohm)
        self._leak_a: Floats = self._leak_siemens * self.ocv_v
        self._leak_w = float(self._leak_a.dot(self.ocv_v))
        self._lookup_soc = self.soc.copy()
        self._since_lookup_s = 0.0


@lru_cache(maxsize=1024)
def _transition(tau_s: tuple[float, ...], dt_s: float) -> Floats:
    """One matrix for all that is linear in a step, because each numpy call costs more than its sums.

    It takes each pair's voltage v, then u = R * current for each pair and for the series resistance.
    Within the step a pair's voltage is u + (v - u) exp(-t / tau), so its heat, the integral of v^2 / R, is

        current * (u dt + 2 (v - u) tau (1 - a)) + (v - u)^2 tau (1 - a^2) / (2 R),   a = exp(-dt / tau).

    It gives the new v, the root of each second term times R, the sum of the new v, and the sum of the
    first terms over the current.
    """
    pairs = len(tau_s)
    matrix = np.zeros((2 * pairs + 2, 2 * pairs + 1))
    for v, tau in enumerate(tau_s):
        u = pairs + v
        rise = -math.expm1(-dt_s / tau)
        root = math.sqrt(tau * rise * (2 - rise) / 2)
        matrix[v, v], matrix[v, u] = 1 - rise, rise
        matrix[u, v], matrix[u, u] = root, -root
        matrix[-2, v], matrix[-2, u] = 1 - rise, rise
        matrix[-1, v], matrix[-1, u] = 2 * tau * rise, dt_s - 2 * tau * rise
    matrix[-1, -1] = dt_s
    return matrix
