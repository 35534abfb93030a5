"""A cell's response to a whole test at once, where the plant goes step by step."""

import numpy as np
from scipy.linalg import solve_banded

from evencell.cells import Cell, curves
from evencell.cells.curves import Floats
from evencell.cells.temperature import ROOM_C
from evencell.fit.measurements import Complexes, Series


def lag(target: Floats, steps: Floats) -> Floats:
    """First-order lags from zero, one for each column of `target`; `steps` are in time constants."""
    rise = -np.expm1(-steps)
    bands = np.array([np.ones_like(rise), np.roll(rise - 1, -1)])
    return np.asarray(solve_banded((1, 0), bands, (target.T * rise).T, check_finite=False))


def hysteresis_v(cell: Cell, soc: Floats) -> Floats:
    moved = np.diff(soc, prepend=soc[0])
    return lag(np.sign(moved), np.abs(moved) / cell.hysteresis_soc) * curves.at(cell.hysteresis_curve_v, soc)


def polarization_v(cell: Cell, series: Series, soc: Floats) -> Floats:
    """The drop over the series resistance and the RC pairs."""
    scales = cell.scales(ROOM_C if series.temperature_c is None else series.temperature_c)
    drop_v = series.current_a * curves.at(cell.series_curve_ohm, soc) * scales.series
    for pair, (tau_s, curve_ohm) in enumerate(zip(cell.rc_tau_s, cell.rc_curves_ohm, strict=True)):
        settled_v = series.current_a * curves.at(curve_ohm, soc) * scales.rc_ohm[pair]
        drop_v += lag(settled_v, series.dt_s / (tau_s * scales.rc_tau[pair]))
    return drop_v


def terminal_v(cell: Cell, series: Series, soc: Floats) -> Floats:
    return cell.ocv(soc) + hysteresis_v(cell, soc) + polarization_v(cell, series, soc)


def counted_soc(cell: Cell, series: Series) -> Floats:
    """The state of charge throughout a test, counted from what its first row shows."""
    first_v = series.voltage_v[0] - series.current_a[0] * curves.at(cell.series_curve_ohm, 0.5)
    return cell.soc(first_v) + series.charge_as / (cell.capacity_ah * 3600)


def impedance_ohm(cell: Cell, soc: float, frequency_hz: Floats) -> Complexes:
    s = 2j * np.pi * frequency_hz
    below, above = max(soc - 0.01, 0.0), min(soc + 0.01, 1.0)
    capacitance_f = cell.capacity_ah * 3600 * (above - below) / (cell.ocv(above) - cell.ocv(below))
    total_ohm = curves.at(cell.series_curve_ohm, soc) + 1 / (s * capacitance_f)
    for tau_s, curve_ohm in zip(cell.rc_tau_s, cell.rc_curves_ohm, strict=True):
        total_ohm += curves.at(curve_ohm, soc) / (1 + s * tau_s)
    return np.asarray(total_ohm)
