"""Puts a battery's cell file together from slow cycles, pulse tests and spectra."""

import math

import numpy as np

from evencell.errors import InputError
from evencell.fit import impedance, pulses, slow_cycle
from evencell.fit.comparison import Comparison, SeriesComparison, SpectrumComparison, bias_soc
from evencell.fit.draft import Draft, Resistances, significant
from evencell.fit.measurements import Series, Spectrum
from evencell.fit.slow_cycle import Branch

_LIMIT_STEP_V = 0.05
_LEAK_PER_HOUR = 0.02 / (30 * 24)
_ASSUMED_PAIRS = {3.0: 0.1, 30.0: 0.4, 300.0: 0.5}  # resistance over the series resistance, by tau_s


def fit_battery(draft: Draft, tests: list[Series], spectra: list[Spectrum]) -> list[Comparison]:
    found = [slow_cycle.find_branches(series) for series in tests]
    pulse_tests = [series for series, own in zip(tests, found, strict=True) if _has_pulses(series, own)]
    branches = [branch for own in found for branch in own]
    branches = slow_cycle.choose_branches(branches, draft.notes) if branches else []
    _first_curve(draft, branches, pulse_tests)
    _assume_limits(draft, tests)
    if "series_ohm" not in draft.content:
        _first_resistances(draft, tests, only_source=not (pulse_tests or spectra))

    models = impedance.fit_spectra(spectra) if spectra else []
    if spectra and not pulse_tests:
        soc = np.array([bias_soc(draft.cell(), spectrum) for spectrum in spectra])
        draft.set_resistances(impedance.as_resistances(spectra, models, soc))
    elif spectra:
        draft.notes.append("the resistances are from the pulses; the spectra are only compared")
    placed: list[pulses.Placed] = []
    for _ in range(2):  # the OCV curve and the resistances each depend a little on the other
        cell = draft.cell()
        placed = [pulses.place(cell, series) for series in pulse_tests]
        if placed:
            draft.set_resistances(pulses.fit_resistances(cell, placed))
        if branches:
            draft.content["battery"] = slow_cycle.fit_ocv(branches, draft.cell())
    if branches:
        _take_capacity_from_rests(draft, placed)
        draft.assumed += ["hysteresis_soc"] * ("hysteresis_v" in draft.content["battery"])

    cell = draft.cell()
    return [
        *(
            SeriesComparison(
                "slow charge" if branch.is_charge else "slow discharge", cell, branch.series, branch.soc
            )
            for branch in branches
        ),
        *(SeriesComparison("pulses", cell, test.series, test.soc) for test in placed),
        *(SpectrumComparison(cell, *pair) for pair in zip(spectra, models, strict=True)),
    ]


def _has_pulses(series: Series, branches: list[Branch]) -> bool:
    return not branches or len(series.step_ohms()) > 4 * len(branches) + 4


def _first_curve(draft: Draft, branches: list[Branch], pulse_tests: list[Series]) -> None:
    if branches:
        draft.content["battery"] = slow_cycle.fit_ocv(branches, None)
    elif "battery" not in draft.content:
        tables = list(filter(None, map(pulses.ocv_from_rests, pulse_tests)))
        if not tables:
            raise InputError(
                "a battery needs an OCV curve, and none of these files gives one; add a slow cycle "
                f"({slow_cycle.SLOW_S // 3600} h or more) or a pulse test with {pulses.MIN_RESTS} long "
                "rests, take the curve from another cell with --base CELL, or add --kind capacitor"
            )
        draft.content["battery"] = max(tables, key=lambda table: table["capacity_ah"])
        draft.notes.append("no slow cycle: empty and full are the lowest and highest rest of the pulse test")


def _first_resistances(draft: Draft, tests: list[Series], only_source: bool) -> None:
    """From the smallest jump, because the others hold more polarization and change of OCV."""
    jumps_ohm = [ohm for series in tests for ohm in series.step_ohms() if ohm > 0]
    if only_source and not jumps_ohm:
        raise InputError(
            "the current never starts or stops in these files, so they show no resistance; "
            "add a pulse test or a spectrum, or take it from another cell with --base CELL"
        )
    series_ohm = np.array([min(jumps_ohm, default=1e-6)])
    draft.set_resistances(
        Resistances(series_ohm, {tau: share * series_ohm for tau, share in _ASSUMED_PAIRS.items()})
    )
    if only_source:
        draft.notes.append(
            "no pulse test or spectrum: series_ohm is the slow cycle's smallest voltage jump, "
            "which overstates it where rows are far apart"
        )
        draft.assumed.append("the RC pairs")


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


def _take_capacity_from_rests(draft: Draft, placed: list[pulses.Placed]) -> None:
    """Relaxed voltages measure charge against OCV directly, and in the test that gave the resistances."""
    shown_ah = [test.capacity_ah for test in placed if test.capacity_ah]
    if shown_ah:
        battery = draft.content["battery"]
        slow_ah, battery["capacity_ah"] = battery["capacity_ah"], significant(np.mean(shown_ah))[0]
        draft.notes.append(
            f"the capacity is from the pulse test's rests; the slow cycle carried {slow_ah} Ah"
        )
