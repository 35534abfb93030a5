"""Measures a tank's inductance and resistance, from the mean current at several phases."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from evencell.commission.probe import Readings
from evencell.commission.report import Miswired
from evencell.commission.session import Session
from evencell.console.replies import Status
from evencell.plant import Leg, Wires
from evencell.plant.converter import Vector
from evencell.plant.topologies.cidab import Cidab, CidabCircuit

_TOLERATED_RATIO = 1.18  # either way: a 10 % inductor, read by an untrimmed sensor, still passes
_WIDEST_LOGARITHM = 3
_MODEL_ERROR = 0.003  # of a current
_FIT_TO_SAVE = 0.15  # the greatest standard error of a value that is offered as a setting
_SAMPLES = 15
_SWITCHES_IN_A_PORT = 4
_UNCUT = 0.9  # of the modelled current; the firmware shortens a pulse by a quarter at a time


class _Point(NamedTuple):
    phase_deg: int  # as asked for
    readings: Readings
    status: Status


class _Tank(NamedTuple):
    title: str
    selection: tuple[int, int]
    module: int  # whose sensor reads it
    settings: tuple[str, ...]  # the inductance, and then any resistances


class _Method(NamedTuple):
    rounds: tuple[tuple[int, ...], ...]  # of phases; the inductance is judged before each rise in current
    model: Callable[[Session, _Tank, _Point, Vector], float]  # the reading in mA, for values of the settings
    has_offset: bool = False  # the reading holds a steady current that the model leaves out
    needs_meter: bool = False  # the sensor is read in a pause, and has fallen by more than can be known


class _Estimate(NamedTuple):
    value: float
    error: float  # the standard error, as a share


def has_tanks(session: Session) -> bool:
    return any(_tanks(session))


def measure_tanks(session: Session) -> None:
    found: dict[str, list[_Estimate]] = {}
    for tank in _tanks(session):
        for name, estimate in _measure(session, tank).items():
            found.setdefault(name, []).append(estimate)
    for name, estimates in found.items():
        # One setting serves every module. The least inductance makes the current limits hold for all.
        values = [each.value for each in estimates if each.error <= _FIT_TO_SAVE]
        if values:
            session.report.measured[name] = round(min(values) if "inductance" in name else np.mean(values))


def _tanks(session: Session) -> Iterator[_Tank]:
    modules = session.shape.modules
    if session.topology == "cidab":
        resistances = "loop_resistance_mohm", "port_resistance_mohm"
        firsts = [group.start + 1 for group in session.shape.groups]
        for module in range(modules):
            cells = firsts[2 * module], firsts[2 * module + 1]
            yield _Tank(f"module {module + 1}'s inductor", cells, module, ("inductance_nh", *resistances))
        for module in range(modules - 1):
            title = f"the inductor between modules {module + 1} and {module + 2}"
            cells = firsts[2 * module], firsts[2 * module + 2]
            yield _Tank(title, cells, module, ("module_inductance_nh", *resistances))
    elif session.topology == "multiplexed":
        yield _Tank("the primary", (1, 2), 0, ("inductance_nh", "loop_resistance_mohm"))
    elif session.topology == "ps-scc":
        for module in range(modules - 1):
            title = f"the mean inductor of modules {module + 1} and {module + 2}"
            yield _Tank(title, (module + 1, module + 2), module, ("module_inductance_nh",))


def _measure(session: Session, tank: _Tank) -> dict[str, _Estimate]:
    method, setting = _METHODS[session.topology], tank.settings[0]
    told_nh, metered = session.probe.setting(setting), tank.module in session.metered
    trusted = metered or not method.needs_meter
    points: list[_Point] = []
    for phases in method.rounds:
        points += [_Point(phase, *session.probe.hold(tank.selection, phase, _SAMPLES)) for phase in phases]
        estimates = dict(zip(tank.settings, _fit(session, tank, method, points), strict=True))
        value_nh, error = estimates[setting]
        if trusted and abs(math.log(value_nh / told_nh)) - 2 * error > math.log(_TOLERATED_RATIO):
            raise Miswired(
                f"{tank.title} measures {value_nh:.0f} nH, {100 * (value_nh / told_nh - 1):+.0f} % from "
                f"{setting} ({told_nh}); change the inductor or that setting"
                + ", or correct its sensor's mv_per_a"
                * (not metered)
            )
    figures = (
        f"{name} {each.value:.0f} +- {each.value * each.error:.0f}" for name, each in estimates.items()
    )
    session.report.note(f"{tank.title}: {', '.join(figures)}")
    if not trusted or error > _FIT_TO_SAVE:
        cause = "the firmware allowed too little current" if trusted else "that takes a metered sensor"
        session.report.skip(f"whether {tank.title} agrees with {setting}, since {cause}")
        return {}
    return estimates


def _fit(session: Session, tank: _Tank, method: _Method, points: list[_Point]) -> list[_Estimate]:
    """Least squares, in the logarithm of each value over its setting."""
    from scipy.optimize import least_squares  # slow to import

    told = np.array([max(1, session.probe.setting(name)) for name in tank.settings], dtype=float)
    read_ma = np.array([point.readings.converter_ma[:, tank.module].mean() for point in points])
    noise_ma = session.noise_ma / np.sqrt([len(point.readings) for point in points])
    error_ma = np.hypot(noise_ma, _MODEL_ERROR * read_ma)

    def misfit(logarithms: Vector) -> Vector:
        values = told * np.exp(logarithms)
        missed_ma = np.array([method.model(session, tank, point, values) for point in points]) - read_ma
        if method.has_offset:
            missed_ma -= missed_ma.mean()
        # With the logarithms themselves, a value that the readings say little about stays near its setting.
        return np.concatenate([np.nan_to_num(missed_ma / error_ma), logarithms])

    fit = least_squares(misfit, np.zeros(len(told)), bounds=(-_WIDEST_LOGARITHM, _WIDEST_LOGARITHM))
    slopes = np.asarray(fit.jac, dtype=float)
    errors = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    return [_Estimate(*each) for each in zip((told * np.exp(fit.x)).tolist(), errors.tolist(), strict=True)]


def _bridge_ma(session: Session, tank: _Tank, point: _Point, values: Vector) -> float:
    inductance_nh, loop_mohm, port_mohm = values.tolist()
    frequency_hz, usual = session.probe.setting("frequency_hz"), CidabCircuit()
    # The series capacitors matter by 3 %. They are taken to be as `evencell design` sizes them.
    told_uh = session.probe.setting(tank.settings[0]) / 1e3
    circuit = usual.model_copy(
        update={
            "inductance_uh": inductance_nh / 1e3,
            "capacitance_uf": usual.capacitance_uf
            * usual.inductance_uh
            / told_uh
            * (usual.frequency_hz / frequency_hz) ** 2,
            "loop_resistance_mohm": loop_mohm,
            "switch_resistance_mohm": port_mohm / _SWITCHES_IN_A_PORT,
        }
    )
    bridge = Cidab(circuit, modules=1, cells_per_module=2)
    cells = [number - 1 for number in tank.selection]
    phases_deg = [point.status.phase_deg[session.shape.group_of[cell]] for cell in cells]
    lines = tuple(bank.word_joining(cell, cell + 1) for cell, bank in enumerate(bridge.banks))
    wires = Wires(lines, tuple(Leg(frequency_hz, phase_deg, 0) for phase_deg in phases_deg))
    return 1e3 * bridge.steady(wires, point.readings.cell_mv[:, cells].mean(axis=0) / 1e3).converter_a[0]


def _flyback_ma(session: Session, tank: _Tank, point: _Point, values: Vector) -> float:
    """The mean of a current that rises from zero in each period, as V / R (1 - exp(-t R / L))."""
    probe = session.probe
    period_ns, source_mv = 1e9 / probe.setting("frequency_hz"), point.readings.cell_mv[:, 0].mean()

    def mean_ma(inductance_nh: float, loop_mohm: float) -> float:
        on_ns, tau_ns = period_ns * point.phase_deg / 360, inductance_nh / loop_mohm * 1e3
        return float(source_mv / loop_mohm * 1e3 * (on_ns + tau_ns * math.expm1(-on_ns / tau_ns)) / period_ns)

    was_cut = point.status.expected_ma[0] < _UNCUT * mean_ma(*map(probe.setting, tank.settings))
    return math.nan if was_cut else mean_ma(*values.tolist())  # a shortened pulse is left out


def _star_ma(session: Session, tank: _Tank, point: _Point, values: Vector) -> float:
    """The link's part of the reading. The multiplier's is the same at every phase."""
    if not point.status.phase_deg:
        return 0.0
    near, far = (number - 1 for number in tank.selection)
    share = (point.status.phase_deg[near] - point.status.phase_deg[far]) / 360
    far_mv = point.readings.cell_mv[:, session.shape.cells[far]].sum(axis=1).mean()
    return float(
        far_mv * share * (1 - 2 * abs(share)) / (8e-9 * session.probe.setting("frequency_hz") * values[0])
    )


_METHODS = {
    "cidab": _Method(((8, -8), (35, -35), (75, -75)), _bridge_ma),
    "multiplexed": _Method(((30, 45), (60, 75, 90)), _flyback_ma, needs_meter=True),
    "ps-scc": _Method(((8, -8), (30, -30)), _star_ma, has_offset=True),
}
