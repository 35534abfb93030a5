"""A capacitor's C = C0 + kV and its resistance, from constant-current discharges."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit.draft import Resistances
from evencell.fit.impedance import pore_pairs
from evencell.fit.measurements import Series, runs
from evencell.fit.response import lag
from evencell.fit.sheet import MIN_ROWS

_LOWEST_SHARE = 0.2  # of the starting voltage; below it electronic loads drop out of regulation
_LEAST_FALL = 0.2
_STRAIGHTNESS = 0.005


@dataclass(frozen=True)
class DischargeFit:
    c0_f: float
    k_f_per_v: float
    series_ohm: float
    pore_ohm: float
    pore_f: float

    def resistances(self) -> Resistances:
        pairs = pore_pairs(3 * self.pore_ohm * self.pore_f, self.pore_f)
        instant_ohm = self.series_ohm + self.pore_ohm - sum(pairs.values())
        return Resistances(np.array([instant_ohm]), {tau_s: np.array([ohm]) for tau_s, ohm in pairs.items()})

    def terminal_v(self, ramp: Series) -> Floats:
        start_v = ramp.voltage_v[0]
        # The root of charge = C0 dV + k (V^2 - V0^2) / 2, in the form that allows k = 0.
        start_f = self.c0_f + self.k_f_per_v * start_v
        now_f = np.sqrt(np.maximum(start_f**2 + 2 * self.k_f_per_v * ramp.charge_as, 0))
        resistances = self.resistances()
        voltage_v = start_v + 2 * ramp.charge_as / (start_f + now_f) + resistances.series_ohm * ramp.current_a
        for tau_s, ohm in resistances.pair_ohm.items():
            voltage_v += lag(ohm * ramp.current_a, ramp.dt_s / tau_s)
        return np.asarray(voltage_v)


def find_ramp(series: Series) -> Series | None:
    """The deepest discharge, from the row before it."""
    discharges = [run for run in runs(series.direction) if series.direction[run.start] < 0]
    if not discharges:
        return None
    run = max(discharges, key=lambda run: np.ptp(series.voltage_v[run]))
    start = max(run.start - 1, 0)
    low = np.flatnonzero(series.voltage_v[start : run.stop] < _LOWEST_SHARE * series.voltage_v[start])
    stop = start + low[0] if len(low) else run.stop
    return series.part(slice(start, stop)) if stop - start >= MIN_ROWS else None


def is_capacitive(ramp: Series) -> bool:
    """A capacitor falls far, and along a parabola. A battery has a plateau and a knee."""
    charge_as, voltage_v = ramp.charge_as[MIN_ROWS // 2 :], ramp.voltage_v[MIN_ROWS // 2 :]
    if np.ptp(voltage_v) < _LEAST_FALL * voltage_v.max() or len(np.unique(charge_as)) < MIN_ROWS // 2:
        return False
    parabola = np.polynomial.Polynomial.fit(charge_as, voltage_v, 2)
    return bool(np.std(parabola(charge_as) - voltage_v) < _STRAIGHTNESS * np.ptp(voltage_v))


def fit_discharges(ramps: list[Series]) -> DischargeFit:
    for ramp in ramps:
        if ramp.direction[0] or ramp.voltage_v[-1] >= ramp.voltage_v[1]:
            raise InputError(
                f"{ramp.name}: a capacitor's discharge must fall, and start with a row from before "
                "the current, because the jump gives the resistance"
            )
    first = ramps[0]
    fall_v = first.voltage_v[0] - first.voltage_v[-1]
    mean_f, whole_ohm = -first.charge_as[-1] / fall_v, -fall_v / first.current_a[-1]

    def model(x: Floats) -> DischargeFit:
        return DischargeFit(x[0] * mean_f, x[1] * mean_f, x[2] * whole_ohm, x[3] * whole_ohm, mean_f)

    def error_v(x: Floats) -> Floats:
        # Weighting each decade of time alike keeps the few rows of the jump from being outvoted.
        return np.concatenate(
            [
                (model(x).terminal_v(ramp) - ramp.voltage_v) / np.arange(1, len(ramp.dt_s) + 1) ** 0.25
                for ramp in ramps
            ]
        )

    return model(least_squares(error_v, [1, 0, 0.01, 0.01], bounds=([0.1, -1, 1e-6, 1e-6], [10, 10, 1, 1])).x)
