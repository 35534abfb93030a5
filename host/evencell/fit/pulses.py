"""Series resistance and RC pairs by state of charge, from pulse tests or any other varied load."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares, nnls

from evencell.cells import Cell, curves
from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit.draft import Resistances, significant
from evencell.fit.measurements import Series, runs
from evencell.fit.response import counted_soc, hysteresis_v, lag, polarization_v
from evencell.fit.slow_cycle import OCV_POINTS, battery_table

MIN_RESTS = 5
_PAIRS = 4
_SLOWEST_S = 1000.0
_KNOTS = 11
_SMOOTHING = 0.01
_LEAST_OF_JUMP = 0.4  # a jump also holds whatever polarization is faster than the log
_OUTLIER_V = 0.005
_LOADED_OUTLIER_V = 0.03
_LOADED_ROWS = 5000
_SCALES = (0.5, 2.0)  # of the cell's capacity; a test beyond these is of another cell
_CLEAR_CHANGE = 0.1  # loaded voltages show a capacity to within this
_WIDEST_GAP = 0.3  # between rests, as a share of the charge that the test moves


@dataclass(frozen=True)
class Placed:
    """A test laid on the OCV curve. `capacity_ah` is what its rests show, if they span enough."""

    series: Series
    soc: Floats
    capacity_ah: float | None


def place(cell: Cell, series: Series) -> Placed:
    """Find the start, and if possible the capacity, that put the relaxed voltages on the OCV curve."""
    soc, rests = counted_soc(cell, series), series.relaxed_rows()
    if len(rests) < MIN_RESTS or np.ptp(soc[rests]) < 0.5:
        return Placed(series, soc, None)
    moved = soc - soc[0]
    relaxed_v = (series.voltage_v - hysteresis_v(cell, soc))[rests]

    def error_v(x: Floats) -> Floats:
        return cell.ocv(x[0] + moved[rests] / x[1]) - relaxed_v

    start, scale = least_squares(
        error_v,
        [soc[0], 1.0],
        bounds=([-np.inf, _SCALES[0]], [np.inf, _SCALES[1]]),
        loss="soft_l1",
        f_scale=_OUTLIER_V,
    ).x
    return Placed(series, start + moved / scale, cell.capacity_ah * scale)


def place_under_load(cell: Cell, series: Series) -> Placed:
    """For deep cycles without enough rests: another capacity, if the loaded voltages clearly show one."""
    placed = place(cell, series)
    if (placed.capacity_ah and _rests_are_spread(series)) or np.ptp(placed.soc) < 0.3:
        return placed
    placed = Placed(series, counted_soc(cell, series), None)
    rows = slice(None, None, 1 + len(placed.soc) // _LOADED_ROWS)
    moved, drop_v = placed.soc - placed.soc[0], polarization_v(cell, series, np.full_like(placed.soc, 0.5))

    def error_v(x: Floats) -> Floats:
        return np.asarray(cell.ocv(x[0] + moved[rows] / x[1]) + (x[2] * drop_v - series.voltage_v)[rows])

    start, scale, _ = least_squares(
        error_v,
        [placed.soc[0], np.clip(np.ptp(moved), 1, _SCALES[1]), 1.0],
        bounds=([-np.inf, _SCALES[0], 0], [np.inf, _SCALES[1], np.inf]),
        loss="soft_l1",
        f_scale=_LOADED_OUTLIER_V,
    ).x
    if (
        np.ptp(moved) / scale < 0.5
        or abs(scale - 1) < _CLEAR_CHANGE
        or np.isclose(scale, _SCALES, 0.01).any()
    ):
        return placed
    return Placed(series, start + moved / scale, cell.capacity_ah * scale)


def _rests_are_spread(series: Series) -> bool:
    """Plain cycling rests too, but only when empty or full."""
    charge_as = series.charge_as
    edges_as = np.sort(np.r_[charge_as.min(), charge_as[series.relaxed_rows()], charge_as.max()])
    return bool(np.diff(edges_as).max() <= _WIDEST_GAP * np.ptp(edges_as))


def ocv_from_rests(series: Series) -> dict[str, Any] | None:
    """A [battery] table that spans the test's relaxed voltages, if it has enough of them."""
    rests = series.relaxed_rows()
    charge_as, first = np.unique(series.charge_as[rests], return_index=True)
    relaxed_v = series.voltage_v[rests][first]
    if len(charge_as) < MIN_RESTS or relaxed_v[-1] - relaxed_v[0] < 0.1 or not _rests_are_spread(series):
        return None
    curve = PchipInterpolator(charge_as, relaxed_v)
    return battery_table(
        np.ptp(charge_as) / 3600, curve(np.linspace(charge_as[0], charge_as[-1], OCV_POINTS))
    )


def fit_resistances(cell: Cell, tests: list[Placed]) -> Resistances:
    """With the time constants fixed, voltage is linear in the resistances: the best fit is unique."""
    jumps_ohm = np.concatenate([test.series.jump_ohms() for test in tests])
    if not jumps_ohm.size:
        raise InputError(
            f"{tests[0].series.name}: the current never starts or stops in it, so it shows no resistance"
        )
    taus_s = _time_constants([test.series for test in tests])
    size = _KNOTS * (1 + len(taus_s))
    normal, moment = np.zeros((size, size)), np.zeros(size)
    for test in tests:
        knot_a = np.array([curves.at(hat, test.soc) * test.series.current_a for hat in np.eye(_KNOTS)]).T
        terms = np.hstack([knot_a, *(lag(knot_a, test.series.dt_s / tau_s) for tau_s in taus_s)])
        beyond_v = test.series.voltage_v - cell.ocv(test.soc) - hysteresis_v(cell, test.soc)
        zero_at_rests(test.series, [beyond_v, *terms.T])
        normal += terms.T @ terms
        moment += terms.T @ beyond_v

    # A small penalty on each curve's slope carries it across charge that no test visited.
    slopes = np.diff(np.eye(_KNOTS), axis=0)
    weights = _SMOOTHING * normal.diagonal().reshape(-1, _KNOTS).mean(axis=1)
    normal += np.kron(np.diag(weights), slopes.T @ slopes) + 1e-12 * normal.max() * np.eye(size)
    # Under a steady current any RC pair could stand in for the series resistance, but the jumps show it.
    least_ohm = np.zeros(size)
    least_ohm[:_KNOTS] = _LEAST_OF_JUMP * max(np.quantile(jumps_ohm, 0.25), 0)
    root = cholesky(normal)
    more_ohm = nnls(root, solve_triangular(root, moment - normal @ least_ohm, trans="T"))[0]
    series_ohm, *pair_ohm = (least_ohm + more_ohm).reshape(-1, _KNOTS)
    if not series_ohm.any():
        raise InputError(
            f"{tests[0].series.name}: the voltage does not follow the current; it may be only a rest, "
            "or have rows missing"
        )
    return Resistances(
        np.maximum(series_ohm, series_ohm.mean() / 10), dict(zip(taus_s, pair_ohm, strict=True))
    )


def _time_constants(tests: list[Series]) -> list[float]:
    """A decade apart, from ten times the longest pulse down: a slower pair would barely be stirred."""
    pulse_s = max(
        test.duration_s(run) for test in tests for run in runs(test.direction) if test.direction[run.start]
    )
    interval_s = min(np.quantile(test.dt_s[test.direction * test.dt_s != 0], 0.1) for test in tests)
    slowest_s = min(significant(10 * pulse_s, 1)[0], _SLOWEST_S)
    return [tau_s for decade in range(_PAIRS) if (tau_s := slowest_s / 10**decade) > interval_s / 2]


def zero_at_rests(series: Series, columns: list[Floats]) -> None:
    """Take out, in place, what is left after each long rest: that is the OCV curve's error, not RC."""
    if rests := series.relaxed_rows():
        throughput_as = np.cumsum(np.abs(np.diff(series.charge_as, prepend=0)))
        for column in columns:
            column -= np.interp(throughput_as, throughput_as[rests], column[rests])
