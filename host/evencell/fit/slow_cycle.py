"""Capacity, OCV curve and hysteresis from slow constant-current discharges and charges."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from evencell.cells import Cell, curves
from evencell.cells.curves import Floats
from evencell.fit.measurements import Series, runs
from evencell.fit.response import polarization_v

OCV_POINTS = 201
SLOW_S = 2 * 3600
_MAX_MISMATCH = 0.03  # between the charge that the two branches carry
_LEAST_STEP_V = 2e-5
_LEAST_HYSTERESIS_V = 1e-3


@dataclass(frozen=True)
class Branch:
    """One slow sweep, with the relaxed voltages around it where the log has them."""

    series: Series
    before_v: float | None
    after_v: float | None

    @property
    def is_charge(self) -> bool:
        return bool(self.series.charge_as[-1] > 0)

    @property
    def is_formation(self) -> bool:
        """A new cell's first charge starts near 0 V, and takes in more than the cell ever gives back."""
        return self.is_charge and bool(self.series.voltage_v[0] < np.median(self.series.voltage_v) / 2)

    @property
    def capacity_ah(self) -> float:
        return abs(float(self.series.charge_as[-1])) / 3600

    @property
    def soc(self) -> Floats:
        progress = self.series.charge_as / self.series.charge_as[-1]
        return np.asarray(progress if self.is_charge else 1 - progress)

    def unloaded_v(self, cell: Cell | None) -> Floats:
        """The voltage on the OCV grid, less the drop over the cell's resistances."""
        voltage_v = self.series.voltage_v - (polarization_v(cell, self.series, self.soc) if cell else 0)
        soc, start = self.soc, float(not self.is_charge)
        if self.before_v is not None and abs(soc[0] - start) > 1 / OCV_POINTS:  # the first row comes late
            soc, voltage_v = np.r_[start, soc], np.r_[self.before_v, voltage_v]
        order = np.argsort(soc, kind="stable")
        smooth_v = isotonic_regression(voltage_v[order]).x
        return np.asarray(np.interp(curves.grid(OCV_POINTS), soc[order], smooth_v))


def find_branches(series: Series) -> list[Branch]:
    stretches, relaxed = runs(series.direction), series.relaxed_rows()
    branches = []
    for run, following in zip(stretches, [*stretches[1:], None], strict=True):
        if series.direction[run.start] and series.duration_s(run) >= SLOW_S:
            rows = (run.start - 1, following.stop - 1 if following else None)
            before_v, after_v = (float(series.voltage_v[row]) if row in relaxed else None for row in rows)
            branches.append(Branch(series.part(run), before_v, after_v))
    return branches


def choose_branches(branches: list[Branch], notes: list[str]) -> list[Branch]:
    """The longest discharge and charge, or only the longer if they cannot be laid side by side."""
    branches = [branch for branch in branches if not branch.is_formation] or branches
    longest = {branch.is_charge: branch for branch in sorted(branches, key=lambda branch: branch.capacity_ah)}
    shorter, *longer = chosen = sorted(longest.values(), key=lambda branch: branch.capacity_ah)
    if longer and shorter.capacity_ah < (1 - _MAX_MISMATCH) * longer[0].capacity_ah:
        notes.append(
            f"the slow charge carries {longest[True].capacity_ah:.3f} Ah and the discharge "
            f"{longest[False].capacity_ah:.3f} Ah, so the OCV curve is from the longer alone, "
            "without hysteresis"
        )
        return longer
    return sorted(chosen, key=lambda branch: branch.is_charge)


def fit_ocv(branches: list[Branch], cell: Cell | None) -> dict[str, Any]:
    """The [battery] table, from one branch or from a discharge and a charge. `cell` gives the resistances."""
    unloaded_v = [branch.unloaded_v(cell) for branch in branches]
    ocv_v = np.mean(unloaded_v, axis=0)
    # The rest before a sweep is the longer, so it has the last word.
    relaxed = [(branch.is_charge, branch.after_v) for branch in branches]
    relaxed += [(not branch.is_charge, branch.before_v) for branch in branches]
    for is_full, relaxed_v in {end: volts for end, volts in relaxed if volts is not None}.items():
        ocv_v = -_pin_start(-ocv_v[::-1], -relaxed_v)[::-1] if is_full else _pin_start(ocv_v, relaxed_v)
    table = battery_table(branches[0].capacity_ah, ocv_v)
    half_gap_v = (unloaded_v[-1] - unloaded_v[0]) / 2
    if np.median(half_gap_v) >= _LEAST_HYSTERESIS_V:
        # Towards the ends the gap is mostly slow diffusion, which a rest would close.
        half_gap_v = np.clip(half_gap_v, 0, 2 * np.median(half_gap_v))
        half_gap_v[[0, -1]] = 0
        table["hysteresis_v"] = half_gap_v.round(5).tolist()
    return table


def most_ohm(branches: list[Branch]) -> float:
    """No more resistance than this fits between a discharge and a charge of the same length."""
    for first, second in pairwise(branches):
        if (
            first.is_charge != second.is_charge
            and abs(first.capacity_ah / second.capacity_ah - 1) < _MAX_MISMATCH
        ):
            gap_v = np.median(first.unloaded_v(None) - second.unloaded_v(None))
            ohm = gap_v / (np.median(first.series.current_a) - np.median(second.series.current_a))
            if ohm > 0:
                return float(ohm)
    return np.inf


def battery_table(capacity_ah: float, ocv_v: Floats) -> dict[str, Any]:
    rising_v = curves.rising(ocv_v.round(5), _LEAST_STEP_V).round(5)
    return {"capacity_ah": float(f"{capacity_ah:.4g}"), "ocv_v": rising_v.tolist()}


def _pin_start(ocv_v: Floats, relaxed_v: float) -> Floats:
    """Move a rising curve's first point to a relaxed voltage. The shift fades out over twice its size."""
    shift_v = relaxed_v - ocv_v[0]
    return np.asarray(ocv_v + np.interp(ocv_v - ocv_v[0], [0, 2 * abs(shift_v) + 1e-9], [shift_v, 0]))
