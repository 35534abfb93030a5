"""How resistances and time constants vary with temperature, from pulse tests at several."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import least_squares

from evencell.cells import Cell, curves
from evencell.cells.cell import INSTANT_S
from evencell.cells.curves import Floats
from evencell.cells.schema import MAX_TEMPERATURES
from evencell.cells.temperature import ROOM_C
from evencell.errors import InputError
from evencell.fit.comparison import LOW_SOC
from evencell.fit.draft import significant
from evencell.fit.measurements import Series, runs
from evencell.fit.pulses import Placed, zero_at_rests
from evencell.fit.response import hysteresis_v, lag

T = TypeVar("T")

_SAME_C = 5  # a chamber, a thermocouple and a cell's own heat account for less than this
_LARGEST_SCALE = 100.0


def by_temperature(items: Sequence[T], series_of: Callable[[T], Series]) -> dict[int, list[T]]:
    """Tests in groups by temperature, that nearest 25 C first. One that logs none counts as at 25 C."""
    groups: list[list[tuple[float, T]]] = []
    for degrees, item in sorted(((_loaded_c(series_of(item)), item) for item in items), key=lambda p: p[0]):
        if not groups or degrees - groups[-1][0][0] >= _SAME_C:
            groups.append([])
        groups[-1].append((degrees, item))
    grouped: dict[int, list[T]] = {}
    for group in groups:
        mean_c = float(np.mean([degrees for degrees, _ in group]))
        point_c = ROOM_C if abs(mean_c - ROOM_C) < _SAME_C / 2 else round(mean_c)
        members = {id(item) for _, item in group}
        grouped.setdefault(point_c, []).extend(item for item in items if id(item) in members)
    return dict(sorted(grouped.items(), key=lambda entry: abs(entry[0] - ROOM_C)))


def _loaded_c(series: Series) -> float:
    moved_as = np.abs(series.current_a) * series.dt_s
    if series.temperature_c is None or not moved_as.any():
        return ROOM_C
    return float(np.average(series.temperature_c, weights=moved_as))


def add_table(content: dict[str, Any], cell: Cell, own_c: int, others: dict[int, list[Placed]]) -> None:
    """Add the scales to a cell file's content, whose resistances are those at `own_c`."""
    if len(others) >= MAX_TEMPERATURES:
        raise InputError(f"these tests are at more than {MAX_TEMPERATURES} temperatures; leave some out")
    scales = {own_c: np.ones(3)} | {degrees: _fit_scales(cell, tests) for degrees, tests in others.items()}
    points_c = sorted(scales)
    instant, slow, tau = (significant(row, 3) for row in np.transpose([scales[point] for point in points_c]))
    content["temperature"] = {"points_c": points_c, "series_scale": instant}
    for pair in content["rc"]:
        pair |= {"resistance_scale": instant if pair["tau_s"] < INSTANT_S else slow, "tau_scale": tau}


def _fit_scales(cell: Cell, tests: list[Placed]) -> Floats:
    """Factors for the resistance that shows at once, for the rest, and for all time constants.

    Pulses cannot tell more apart: with a factor for each pair, neighbours trade places from test to test.
    """
    weights = [_weights(test) for test in tests]
    beyond_v = [test.series.voltage_v - cell.ocv(test.soc) - hysteresis_v(cell, test.soc) for test in tests]
    drops_v = [
        [
            curves.at(curve, test.soc) * test.series.current_a
            for curve in (cell.series_curve_ohm, *cell.rc_curves_ohm)
        ]
        for test in tests
    ]

    def error(x: Floats) -> Floats:
        instant, slow, tau = np.exp(x)
        errors = []
        for test, weight, measured_v, (series_v, *pairs_v) in zip(
            tests, weights, beyond_v, drops_v, strict=True
        ):
            error_v = instant * series_v - measured_v
            for tau_s, pair_v in zip(cell.rc_tau_s, pairs_v, strict=True):
                scale = instant if tau_s < INSTANT_S else slow
                error_v += scale * lag(pair_v, test.series.dt_s / (tau * tau_s))
            zero_at_rests(test.series, [error_v])
            errors.append(weight * error_v)
        return np.concatenate(errors)

    most = np.log(_LARGEST_SCALE)
    return np.asarray(np.exp(least_squares(error, np.zeros(3), bounds=(-most, most), ftol=1e-4).x))


def _weights(test: Placed) -> Floats:
    """A cold cell's resistance falls with current. This is midway between weighing volts and ohms."""
    series = test.series
    pulse_a = np.full(len(test.soc), np.inf)
    flows = [run for run in runs(series.direction) if series.direction[run.start]]
    for run, following in zip(flows, [*flows[1:], slice(None)], strict=True):
        pulse_a[run.start : following.start] = np.abs(series.current_a[run]).mean()
    # Near empty the resistance depends far more on the charge than on the temperature.
    return np.asarray((test.soc > min(LOW_SOC, np.median(test.soc))) / np.sqrt(pulse_a))
