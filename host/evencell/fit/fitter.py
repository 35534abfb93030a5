"""Fits one cell to all the measurements given."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evencell.cells import Cell, curves
from evencell.cells.schema import CellFile, Kind
from evencell.errors import InputError
from evencell.fit import discharge, impedance, plausibility
from evencell.fit.battery import fit_battery
from evencell.fit.capacitor import fit_capacitor
from evencell.fit.comparison import Comparison, SeriesComparison, SpectrumComparison
from evencell.fit.draft import Draft
from evencell.fit.measurements import Measurement, Series, Spectrum
from evencell.fit.options import FitOptions, ReadOptions
from evencell.fit.quantities import NoUnitError
from evencell.fit.reader import read_measurements
from evencell.fit.response import counted_soc

_LIKELY_UNITS = {"current": ("A", "mA"), "impedance": ("ohm", "mohm")}


@dataclass(frozen=True)
class Fit:
    file: CellFile
    cell: Cell
    comparisons: list[Comparison]
    notes: list[str]

    def headline(self) -> str:
        cell = self.cell
        series_ohm = curves.at(cell.series_curve_ohm, 0.5)
        total_ohm = series_ohm + sum(curves.at(curve, 0.5) for curve in cell.rc_curves_ohm)
        if cell.kind == "battery":
            size = f"{cell.capacity_ah:.4g} Ah"
        else:
            window_v = curves.at(cell.ocv([0, 1]), [0.4, 0.8])
            farads = np.ptp(cell.soc(window_v)) * cell.capacity_ah * 3600 / np.ptp(window_v)
            size = f"{farads:.4g} F between {window_v[1]:.3g} and {window_v[0]:.3g} V"
        return (
            f"{cell.name}: a {cell.kind} of {size}, {cell.ocv(0):.3f} V empty and {cell.ocv(1):.3f} V full\n"
            f"at half charge: {series_ohm * 1e3:.5g} mOhm at once, {total_ohm * 1e3:.5g} mOhm once its "
            f"{len(cell.rc_tau_s)} RC pairs have settled"
        )


def fit_files(
    paths: Sequence[Path], reading: ReadOptions, options: FitOptions, checks: Sequence[Path] = ()
) -> Fit:
    """Fit a cell to `paths`. The files in `checks` are predicted and take no part in the fit."""
    draft = Draft(options)
    base = Cell.from_file(options.base) if options.base else None
    fitted, held_out = (_read(files, reading, base, draft.notes) for files in (paths, checks))
    tests = _with_temperature([item for item in fitted if isinstance(item, Series)], options.temperature_c)
    spectra = _with_bias([item for item in fitted if isinstance(item, Spectrum)], options.bias_v)
    fit_kind = fit_battery if _kind(tests, spectra, options) == "battery" else fit_capacitor
    comparisons = fit_kind(draft, tests, spectra)
    if base:
        plausibility.check_against_base(base, comparisons)
    draft.notes += plausibility.judge(comparisons, has_base=base is not None)

    source = [options.source, f"Fitted to {', '.join(path.name for path in paths)}."]
    if options.base:
        source.append(f"The rest is from {options.base.name}: {options.base.source}")
    if draft.assumed:
        source.append(f"Assumed: {', '.join(draft.assumed)}.")
        draft.notes.append(f"assumed, so check against the datasheet: {', '.join(draft.assumed)}")
    draft.content["source"] = "\n".join(filter(None, source))
    cell = draft.cell()
    comparisons += [_predict(cell, item) for item in held_out]
    return Fit(draft.file(), cell, comparisons, draft.notes)


def _read(
    paths: Sequence[Path], reading: ReadOptions, base: Cell | None, notes: list[str]
) -> list[Measurement]:
    measurements = []
    for path in paths:
        found, inferred = _read_like(base, path, reading) if base else read_measurements(path, reading)
        measurements += found
        notes += inferred
    return measurements


def _read_like(base: Cell, path: Path, reading: ReadOptions) -> tuple[list[Measurement], list[str]]:
    """Units a thousand apart cannot both give a resistance like the base cell's."""
    try:
        return read_measurements(path, reading)
    except NoUnitError as refusal:
        for unit in _LIKELY_UNITS.get(refusal.quantity, ()):
            with suppress(InputError):
                units = {**reading.units, refusal.quantity: unit}
                found, notes = read_measurements(path, replace(reading, units=units))
                if plausibility.is_like_base(base, found[0]):
                    why = f"only in {unit} is its resistance like the base cell's"
                    return found, [*notes, f"{path.name}: the {refusal.quantity} states no unit; {why}"]
        raise


def _with_temperature(tests: list[Series], temperature_c: tuple[float, ...]) -> list[Series]:
    lacking = [test for test in tests if test.temperature_c is None]
    if temperature_c and len(temperature_c) != len(lacking):
        names = ", ".join(test.name for test in lacking) or "none"
        raise InputError(
            f"give --temperature-c once for each test that logs no temperature, in order: {names}"
        )
    given = {
        test: replace(test, temperature_c=np.full_like(test.time_s, degrees))
        for test, degrees in zip(lacking, temperature_c, strict=False)
    }
    return [given.get(test, test) for test in tests]


def _with_bias(spectra: list[Spectrum], bias_v: tuple[float, ...]) -> list[Spectrum]:
    lacking = [spectrum for spectrum in spectra if spectrum.bias_v is None]
    if len(bias_v) != len(lacking) and (bias_v or len(spectra) > 1):
        names = ", ".join(spectrum.name for spectrum in lacking) or "none"
        raise InputError(f"give --bias-v once for each spectrum without a voltage column, in order: {names}")
    given = dict(zip(lacking, bias_v, strict=False))
    return [replace(spectrum, bias_v=given.get(spectrum, spectrum.bias_v)) for spectrum in spectra]


def _kind(tests: list[Series], spectra: list[Spectrum], options: FitOptions) -> Kind:
    if options.base:
        kind: Kind = "battery" if options.base.battery else "capacitor"
        if options.kind not in (None, kind):
            raise InputError(f"--kind is {options.kind}, but the base cell {options.base.name} is a {kind}")
        return kind
    if options.kind:
        return options.kind
    capacitive = {spectrum.name: impedance.turns_capacitive(spectrum) for spectrum in spectra}
    for series in tests:
        ramp = discharge.find_ramp(series)
        capacitive[series.name] = ramp is not None and discharge.is_capacitive(ramp)
    if len(set(capacitive.values())) > 1:
        battery, capacitor = (
            next(name for name, its in capacitive.items() if its == kind) for kind in (False, True)
        )
        raise InputError(
            f"{battery} looks like a battery and {capacitor} like a capacitor; "
            "fit one cell at a time, or add --kind battery or capacitor"
        )
    return "capacitor" if all(capacitive.values()) else "battery"


def _predict(cell: Cell, measurement: Measurement) -> Comparison:
    if isinstance(measurement, Spectrum):
        return SpectrumComparison(cell, measurement, impedance.fit_spectra([measurement])[0])
    if cell.kind == "capacitor":
        measurement = discharge.find_ramp(measurement) or measurement
    return SeriesComparison("predicted, not fitted", cell, measurement, counted_soc(cell, measurement))
