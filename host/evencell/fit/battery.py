"""Puts a battery's cell file together from slow cycles, pulse tests and spectra."""

import math

import numpy as np

from evencell.cells import Cell
from evencell.cells.temperature import ROOM_C
from evencell.errors import InputError
from evencell.fit import impedance, pulses, slow_cycle
from evencell.fit.comparison import Comparison, SeriesComparison, SpectrumComparison, bias_soc
from evencell.fit.draft import Draft, Resistances, significant
from evencell.fit.measurements import Series, Spectrum, runs
from evencell.fit.plausibility import is_whole
from evencell.fit.response import counted_soc
from evencell.fit.sheet import MIN_ROWS
from evencell.fit.slow_cycle import Branch
from evencell.fit.temperature import add_table, by_temperature

_LIMIT_STEP_V = 0.05
_LEAK_PER_HOUR = 0.02 / (30 * 24)
_LONGEST_PULSE_S = 600
_LEAST_PULSES = 5  # among long steps; fewer may be only the flicker of a fading current
_MAX_CYCLES = 3
_USUAL_DROP_AT_1C_V = 0.1
_ASSUMED_PAIRS = {3.0: 0.1, 30.0: 0.4, 300.0: 0.5}  # resistance over the series resistance, by tau_s


def fit_battery(draft: Draft, tests: list[Series], spectra: list[Spectrum]) -> list[Comparison]:
    base = Cell.from_file(draft.options.base) if draft.options.base else None
    branches, partial, varied = _sort_tests(tests, base, draft.notes)
    (own_c, pulse_tests), *other_pulses = by_temperature(varied, lambda test: test).items() or [(ROOM_C, [])]
    _first_curve(draft, branches, pulse_tests, partial)
    _assume_limits(draft, tests)
    if "series_ohm" not in draft.content:
        _first_resistances(draft, _nearest_room(tests), not (pulse_tests or spectra))
    pulse_tests = [_first_cycles(draft, series) for series in pulse_tests]

    models = impedance.fit_spectra(spectra) if spectra else []
    if spectra and not pulse_tests:
        soc = np.array([bias_soc(draft.cell(), spectrum) for spectrum in spectra])
        draft.set_resistances(impedance.as_resistances(spectra, models, soc))
    elif spectra:
        draft.notes.append("the resistances are from the pulses; the spectra are only compared")
    place = pulses.place_under_load if base and not branches else pulses.place
    placed: list[pulses.Placed] = []
    for _ in range(2):  # the OCV curve and the resistances each depend a little on the other
        cell = draft.cell()
        placed = [place(cell, series) for series in pulse_tests]
        if placed:
            draft.set_resistances(pulses.fit_resistances(cell, placed))
        if branches:
            draft.content["battery"] = slow_cycle.fit_ocv(branches, draft.cell())
    if branches or base:
        _take_capacity(draft, placed, "the slow cycle carried" if branches else "the base cell has")
    if base and not branches:
        draft.notes.append(f"the OCV curve and, unless noted, the capacity are those of {base.name}")
    if branches:
        draft.assumed += ["hysteresis_soc"] * ("hysteresis_v" in draft.content["battery"])
    placed += _fit_temperature(draft, own_c, dict(other_pulses))

    cell = draft.cell()
    return [
        *(
            SeriesComparison(
                "slow charge" if branch.is_charge else "slow discharge", cell, branch.series, branch.soc
            )
            for branch in branches
        ),
        *(
            SeriesComparison(
                "partial sweep, not fitted", cell, branch.series, counted_soc(cell, branch.series)
            )
            for branch in partial
        ),
        *(SeriesComparison("pulses", cell, test.series, test.soc) for test in placed),
        *(SpectrumComparison(cell, *pair) for pair in zip(spectra, models, strict=True)),
    ]


def _sort_tests(
    tests: list[Series], base: Cell | None, notes: list[str]
) -> tuple[list[Branch], list[Branch], list[Series]]:
    """The sweeps that give the OCV curve; a partial one, if there is nothing better; and the varied loads."""
    whole, partial, varied = [], [], []
    for series in tests:
        found = slow_cycle.find_branches(series)
        own = [branch for branch in found if is_whole(branch.unloaded_v(None), base, branch.is_charge)]
        whole += own
        if not found or len(series.step_ohms()) > 4 * len(own) + 4:
            varied.append(series)
        else:
            partial += [branch for branch in found if branch not in own]
    at_room = _nearest_room(tests)
    if steady := [series for series in varied if series not in at_room and _is_steady(series)]:
        names = ", ".join(series.name for series in steady)
        notes.append(f"left out, since only pulses show the variation with temperature: {names}")
        varied = [series for series in varied if series not in steady]
    if whole:
        nearest, *_ = by_temperature(whole, lambda branch: branch.series).values()
        return slow_cycle.choose_branches(nearest, notes), [], varied
    longest = sorted(partial, key=lambda branch: branch.capacity_ah)[-1:]
    notes += [f"{_partial(branch)}, so it does not give the OCV curve or the capacity" for branch in longest]
    return [], longest, varied


def _nearest_room(tests: list[Series]) -> list[Series]:
    return next(iter(by_temperature(tests, lambda test: test).values()), [])


def _is_steady(series: Series) -> bool:
    flows = [run for run in runs(series.direction) if series.direction[run.start]]
    pulse_count = sum(series.duration_s(run) <= _LONGEST_PULSE_S for run in flows)
    return pulse_count < min(len(flows), _LEAST_PULSES)


def _first_cycles(draft: Draft, series: Series) -> Series:
    """Over many cycles the cell ages and the counted charge drifts."""
    moved_ah = np.cumsum(np.abs(np.diff(series.charge_as, prepend=0))) / 3600
    stop = int(np.searchsorted(moved_ah, 2 * _MAX_CYCLES * draft.content["battery"]["capacity_ah"]))
    if stop == len(moved_ah) or stop < MIN_ROWS:
        return series
    draft.notes.append(
        f"{series.name}: only its first {series.time_s[stop] / 3600:.3g} h of cycling are fitted"
    )
    return series.part(slice(stop))


def _partial(branch: Branch) -> str:
    first_v, last_v = branch.series.voltage_v[[0, -1]]
    return f"the slow sweep in {branch.series.name} is partial ({first_v:.2f} to {last_v:.2f} V)"


def _first_curve(
    draft: Draft, branches: list[Branch], pulse_tests: list[Series], partial: list[Branch]
) -> None:
    if branches:
        draft.content["battery"] = slow_cycle.fit_ocv(branches, None)
    elif "battery" not in draft.content:
        tables = [t for t in map(pulses.ocv_from_rests, pulse_tests) if t and is_whole(np.array(t["ocv_v"]))]
        if not tables:
            cause = _partial(partial[0]) if partial else "none of these files gives one"
            raise InputError(
                f"a battery needs an OCV curve, and {cause}; add a slow cycle ({slow_cycle.SLOW_S // 3600} h "
                f"or more) or a pulse test with {pulses.MIN_RESTS} long rests spread from empty to full, "
                "take the curve from another cell with --base CELL, or add --kind capacitor"
            )
        draft.content["battery"] = max(tables, key=lambda table: table["capacity_ah"])
        draft.notes.append("no slow cycle: empty and full are the lowest and highest rest of the pulse test")


def _first_resistances(draft: Draft, tests: list[Series], only_source: bool) -> None:
    """From the smallest jump, because the others hold more polarization and change of OCV."""
    jumps_ohm = [ohm for series in tests for ohm in series.jump_ohms() if ohm > 0]
    most_ohm = slow_cycle.most_ohm([branch for test in tests for branch in slow_cycle.find_branches(test)])
    usual_ohm = _USUAL_DROP_AT_1C_V / draft.content["battery"]["capacity_ah"]
    series_ohm = np.array([min(min(jumps_ohm, default=usual_ohm), most_ohm)])
    pairs_ohm = np.minimum(series_ohm, most_ohm - series_ohm)
    draft.set_resistances(
        Resistances(series_ohm, {tau: share * pairs_ohm for tau, share in _ASSUMED_PAIRS.items()})
    )
    if only_source and jumps_ohm:
        draft.notes.append(
            "no pulse test or spectrum: series_ohm is the slow cycle's smallest voltage jump, "
            "which overstates it where rows are far apart"
        )
        draft.assumed.append("the RC pairs")
    elif only_source:
        draft.notes.append("the current never starts or stops in these files, so they show no resistance")
        draft.assumed += ["series_ohm", "the RC pairs"]


def _fit_temperature(draft: Draft, own_c: int, others: dict[int, list[Series]]) -> list[pulses.Placed]:
    cell = draft.cell()
    placed = {degrees: [pulses.place(cell, test) for test in tests] for degrees, tests in others.items()}
    if placed:
        add_table(draft.content, cell, own_c, placed)
        table = draft.content["temperature"]
        steps = (f"{k:g} at {c} C" for c, k in zip(table["points_c"], table["series_scale"], strict=True))
        draft.notes.append(f"the series resistance is multiplied by {', '.join(steps)}")
    elif own_c != ROOM_C:
        draft.notes.append(
            f"the resistances are those at {own_c} C; add pulses at another temperature to vary them"
        )
    return [test for tests in placed.values() for test in tests]


def _assume_limits(draft: Draft, tests: list[Series]) -> None:
    """The tester's own limits are the best sign of the cell's."""
    battery = draft.content["battery"]
    voltage_v = np.concatenate([battery["ocv_v"], *(series.voltage_v for series in tests)])
    lowest = min(round(voltage_v.min() / _LIMIT_STEP_V), math.floor(battery["ocv_v"][0] / _LIMIT_STEP_V))
    largest_a = max((np.abs(series.current_a).max() for series in tests), default=0.0)
    draft.assume(
        self_discharge_a=battery["capacity_ah"] * _LEAK_PER_HOUR,
        min_v=round(lowest * _LIMIT_STEP_V, 2),
        max_v=round((round(voltage_v.max() / _LIMIT_STEP_V) + 1) * _LIMIT_STEP_V, 2),
        max_current_a=significant(max(1.05 * largest_a, 2 * battery["capacity_ah"]), 2)[0],
        min_temperature_c=0,
        max_temperature_c=60,
    )


def _take_capacity(draft: Draft, placed: list[pulses.Placed], former_source: str) -> None:
    """Relaxed voltages measure charge against OCV directly, and in the test that gave the resistances."""
    shown_ah = [test.capacity_ah for test in placed if test.capacity_ah]
    if shown_ah:
        battery = draft.content["battery"]
        former_ah, battery["capacity_ah"] = battery["capacity_ah"], significant(np.mean(shown_ah))[0]
        draft.notes.append(f"the capacity is from the pulse test's voltages; {former_source} {former_ah} Ah")
