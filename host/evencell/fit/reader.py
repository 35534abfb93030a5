"""Turns a tester's table into measurements. What cannot be told from the file is asked for, not guessed."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit.columns import ROLES, UNITS, plain_unit
from evencell.fit.measurements import Measurement, Series, Spectrum, directions, runs
from evencell.fit.options import Discharge, ReadOptions
from evencell.fit.sheet import MIN_ROWS, Sheet, read_sheet

_MAX_CELL_V = 5.0
_USUAL_UNITS = {"time": "s", "frequency": "Hz", "angle": "deg"}
_ASKED_UNITS = {
    "time": "s, ms, min or h",
    "voltage": "V or mV",
    "current": "A or mA",
    "impedance": "ohm or mohm",
}
_STATED_CURRENT = re.compile(
    r"""\W*(?:i_?dc|discharge[ _]current)\W+?(?:(m?a)\W+?)?(\d+(?:[.,]\d+)?)["\s]*(m?a)?\W*""", re.IGNORECASE
)
_AGREEMENT = 0.8
_GAP_S = 60.0


def read_measurements(path: Path, options: ReadOptions) -> tuple[list[Measurement], list[str]]:
    """The file's measurements, and notes on what was inferred while reading it."""
    sheet = read_sheet(path, options)
    found: list[Measurement] = (
        [*_spectra(sheet, options)] if "frequency" in sheet.columns else [_series(sheet, options)]
    )
    return found, [f"{path.name}: {note}" for note in sheet.notes]


def _in_si(sheet: Sheet, role: str, options: ReadOptions) -> Floats:
    quantity, column, values = ROLES[role][0], sheet.columns[role], sheet.values[role]
    unit = column.unit if column.unit in UNITS[quantity] else plain_unit(options.units.get(quantity, ""))
    if not unit and (not column.unit or quantity not in _ASKED_UNITS):
        unit = _USUAL_UNITS.get(quantity, "")
        if quantity == "voltage":  # one cell's volts and millivolts do not overlap
            unit = "V" if np.abs(values).max() <= _MAX_CELL_V else "mV" if values.max() > 1000 else ""
        if unit:
            sheet.notes.append(f"{column.heading!r} states no unit; read as the {quantity} in {unit}")
    if not unit:
        raise InputError(
            f"{sheet.path}: {column.heading!r} ({values.min():g} to {values.max():g}) states no known unit; "
            f"add --{quantity}-unit {_ASKED_UNITS[quantity]}"
        )
    return values * UNITS[quantity][unit.lower()]


def _voltage(sheet: Sheet, options: ReadOptions) -> Floats:
    voltage_v = _in_si(sheet, "voltage", options)
    outside = (voltage_v > _MAX_CELL_V) | (voltage_v < -0.5)
    if outside.any():
        row = outside.argmax()
        raise InputError(
            f"{sheet.path}: line {sheet.lines[row]}: {voltage_v[row]:g} V is not one cell's voltage "
            f"(0 to {_MAX_CELL_V:g} V)"
        )
    return voltage_v


def _series(sheet: Sheet, options: ReadOptions) -> Series:
    time_s, voltage_v = _in_si(sheet, "time", options), _voltage(sheet, options)
    dt_s = np.diff(time_s, prepend=time_s[0])
    if (dt_s < 0).any():
        raise InputError(
            f"{sheet.path}: line {sheet.lines[(dt_s < 0).argmax()]}: {sheet.columns['time'].heading!r} runs "
            "backwards; sort the rows, or name the whole test's time with --column time=HEADING"
        )
    if "current" in sheet.columns:
        current_a = _signed(sheet, _in_si(sheet, "current", options), voltage_v, options.discharge)
    else:
        current_a = _constant_discharge(sheet, voltage_v, options)
    moved_as = current_a * dt_s
    if not moved_as.any():
        raise InputError(f"{sheet.path}: no charge flows in it")
    moved_as += _unlogged_charge(sheet, current_a, dt_s)
    return Series(sheet.path.name, time_s - time_s[0], voltage_v, current_a, np.cumsum(moved_as))


def _signed(sheet: Sheet, current_a: Floats, voltage_v: Floats, discharge: Discharge | None) -> Floats:
    """Current into a cell raises its voltage, which nearly always shows the file's sign convention."""
    if discharge == "unsigned":
        signed_a = np.abs(current_a)
        for run in runs(directions(signed_a)):
            signed_a[run] *= np.sign(voltage_v[run.stop - 1] - voltage_v[max(run.start - 1, 0)])
        return signed_a
    if discharge is None and current_a.any():
        direction = directions(current_a)
        votes = [
            np.sign(voltage_v[run.stop - 1] - voltage_v[max(run.start - 1, 0)]) * current_a[run].sum()
            for run in runs(direction)
            if direction[run.start]
        ]
        if abs(sum(votes)) <= _AGREEMENT * np.abs(votes).sum():
            raise InputError(
                f"{sheet.path}: the voltage does not show which sign of {sheet.columns['current'].heading!r} "
                "is discharge; add --discharge negative, positive or unsigned"
            )
        if sum(votes) < 0:
            sheet.notes.append("positive current lowers the voltage; read as discharge")
            discharge = "positive"
    return -current_a if discharge == "positive" else current_a


def _constant_discharge(sheet: Sheet, voltage_v: Floats, options: ReadOptions) -> Floats:
    """For a file of voltage alone: a stated current, from the end of the hold to the lowest voltage."""
    current_a = options.current_a
    for stated in filter(None, map(_STATED_CURRENT.fullmatch, sheet.preamble)):
        if current_a is None:
            unit = (stated[1] or stated[3] or options.units.get("current", "a")).lower()
            current_a = float(stated[2].replace(",", ".")) * UNITS["current"][plain_unit(unit)]
            sheet.notes.append(f"no current column; {current_a:g} A is from the line {stated[0].strip()!r}")
    if current_a is None:
        raise InputError(
            f"{sheet.path}: no current among its columns ({', '.join(sheet.headings)[:200]}); name it with "
            "--column current=HEADING, or give a constant discharge's with --current-a"
        )
    lowest = int(voltage_v.argmin())
    held = np.flatnonzero(
        voltage_v[: lowest + 1] >= voltage_v[: lowest + 1].max() - 0.002 * np.ptp(voltage_v)
    )
    rows = np.arange(len(voltage_v))
    return np.where((rows > held[-1]) & (rows <= lowest), -abs(current_a), 0.0)


def _unlogged_charge(sheet: Sheet, current_a: Floats, dt_s: Floats) -> Floats:
    """What the tester's counter saw during gaps in the log, if that counter otherwise follows the current."""
    unit = sheet.columns["charge"].unit if "charge" in sheet.columns else ""
    if unit in UNITS["charge"]:
        counted_as = (
            np.diff(sheet.values["charge"], prepend=sheet.values["charge"][0]) * UNITS["charge"][unit]
        )
        direction = directions(current_a)
        gaps = (direction == 0) & (np.roll(direction, 1) == 0) & (dt_s > _GAP_S)
        logged_as = current_a * dt_s
        for signed_as in (counted_as, -counted_as):
            if np.abs(np.cumsum((signed_as - logged_as)[~gaps])).max() < 0.1 * np.abs(logged_as).sum():
                return np.where(gaps, signed_as - logged_as, 0.0)
    return np.zeros_like(dt_s)


def _spectra(sheet: Sheet, options: ReadOptions) -> list[Spectrum]:
    frequency_hz = _in_si(sheet, "frequency", options)
    if "real" in sheet.columns:
        impedance_ohm = _in_si(sheet, "real", options) + 1j * _in_si(sheet, "imaginary", options)
    else:
        impedance_ohm = _in_si(sheet, "magnitude", options) * np.exp(
            1j * np.radians(_in_si(sheet, "phase", options))
        )
    voltage_v = _voltage(sheet, options) if "voltage" in sheet.columns else None
    swept = np.flatnonzero(frequency_hz > 0)  # testers log the rest between sweeps at 0 Hz
    if len(swept) < MIN_ROWS:
        raise InputError(f"{sheet.path}: fewer than {MIN_ROWS} rows have a frequency above zero")
    steps = np.diff(np.log(frequency_hz[swept]))
    restarts = (
        np.flatnonzero(steps * np.sign(np.median(steps)) < -np.ptp(np.log(frequency_hz[swept])) / 2) + 1
    )
    spectra = []
    for number, (start, stop) in enumerate(pairwise([0, *restarts, len(swept)]), start=1):
        rows = swept[start:stop][np.argsort(frequency_hz[swept[start:stop]])]
        name = f"{sheet.path.name}, sweep {number}" if len(restarts) else sheet.path.name
        sweep_ohm = impedance_ohm[rows]
        if len(rows) < MIN_ROWS or np.median(sweep_ohm.real) <= 0 or not sweep_ohm.all():
            raise InputError(
                f"{name}: a sweep needs {MIN_ROWS} frequencies or more, and a positive resistance"
            )
        # Every cell is capacitive at low frequency, which tells Im(Z) from -Im(Z).
        sweep_ohm = sweep_ohm.conj() if sweep_ohm[:3].imag.sum() > 0 else sweep_ohm
        bias_v = None if voltage_v is None else float(np.median(voltage_v[rows]))
        spectra.append(Spectrum(name, frequency_hz[rows], sweep_ohm, bias_v))
    return spectra
