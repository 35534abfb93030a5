"""Turns a tester's tables into measurements.

Where neither file nor maker says, current and impedance take the unit that suits the base cell, volts are
told from millivolts by size, time is compared with the dates or else is seconds, discharge is the sign that
lowers the voltage, and an ambiguous date is read so that the test is shorter.
"""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit import quantities
from evencell.fit.columns import UNITS, plain_unit
from evencell.fit.measurements import Complexes, Measurement, Series, Spectrum, directions
from evencell.fit.options import ReadOptions
from evencell.fit.quantities import in_si
from evencell.fit.sheet import MIN_ROWS, Sheet, read_sheets

_STATED_CURRENT = re.compile(
    r"""\W*(?:i_?dc|discharge[ _]current)\W+?(?:(m?a)\W+?)?(\d+(?:[.,]\d+)?)["\s]*(m?a)?\W*""", re.IGNORECASE
)
_GAP_S = 60.0
_LEADS_SHARE = 0.25
_LATE_S = 0.5
_CLEAR_JUMP_V = 0.01


def read_measurements(path: Path, options: ReadOptions) -> tuple[list[Measurement], list[str]]:
    """The file's measurements, and notes on what was inferred while reading it."""
    found: list[Measurement] = []
    sheets = read_sheets(path, options)
    for sheet in sheets:
        if "frequency" in sheet.columns:
            found += _spectra(sheet, options)
        elif (series := _series(sheet, options)).charge_as.any():
            found.append(series)
    if not found:
        raise InputError(f"{path}: no charge flows in it")
    return found, list(dict.fromkeys(f"{path.name}: {note}" for sheet in sheets for note in sheet.notes))


def _series(sheet: Sheet, options: ReadOptions) -> Series:
    quantities.mend_wild_readings(sheet)
    time_s, voltage_v = quantities.time_s(sheet, options), quantities.voltage_v(sheet, options)
    if "current" in sheet.columns:
        current_a = quantities.current_a(sheet, options)
    else:
        current_a = _constant_discharge(sheet, voltage_v, options)
    dt_s = np.diff(time_s, prepend=0)
    _start_loads_with_their_jumps(time_s, voltage_v, current_a)
    charge_as = np.cumsum(current_a * dt_s + _unlogged_charge(sheet, current_a, dt_s))
    return Series(sheet.name, time_s, voltage_v, current_a, charge_as, quantities.temperature_c(sheet))


def _start_loads_with_their_jumps(time_s: Floats, voltage_v: Floats, current_a: Floats) -> None:
    """Some testers open a step with rows that have its voltage already, but not yet its current."""
    for start in np.flatnonzero((current_a[:-1] == 0) & (current_a[1:] != 0)) + 1:
        rest = max(int(np.searchsorted(time_s, time_s[start] - _LATE_S)) - 1, 0)
        rows = slice(rest, start)
        jump_v = voltage_v[start] - voltage_v[rest]
        if abs(jump_v) > _CLEAR_JUMP_V and not current_a[rows].any():
            current_a[rows][(voltage_v[rows] - voltage_v[rest]) / jump_v > 0.5] = current_a[start]


def _constant_discharge(sheet: Sheet, voltage_v: Floats, options: ReadOptions) -> Floats:
    """For a file of voltage alone: a stated current, from the end of the hold to the lowest voltage."""
    current_a = options.current_a
    for stated in filter(None, map(_STATED_CURRENT.fullmatch, sheet.preamble)):
        if current_a is None:
            unit = (stated[1] or stated[3] or options.units.get("current", "a")).lower()
            current_a = float(stated[2].replace(",", ".")) * UNITS["current"][plain_unit(unit)]
            sheet.notes.append(f"no current column; {current_a:g} A is from the line {stated[0].strip()!r}")
    if current_a is None:
        raise sheet.error(
            f"no current among its columns ({', '.join(sheet.headings)[:200]}); name it with "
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
    column = sheet.columns.get("charge")
    unit = column.unit or plain_unit(sheet.maker.units.get("charge", "")) if column else ""
    if unit in UNITS["charge"] and not np.isnan(sheet.values["charge"]).any():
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
    frequency_hz = in_si(sheet, "frequency", options)
    if "real" in sheet.columns:
        impedance_ohm = in_si(sheet, "real", options) + 1j * in_si(sheet, "imaginary", options)
    else:
        impedance_ohm = in_si(sheet, "magnitude", options) * np.exp(
            1j * np.radians(in_si(sheet, "phase", options))
        )
    voltage_v = quantities.voltage_v(sheet, options) if np.any(sheet.values.get("voltage", 0)) else None
    swept = np.flatnonzero(frequency_hz > 0)  # testers log the rest between sweeps at 0 Hz
    if len(swept) < MIN_ROWS:
        raise sheet.error(f"fewer than {MIN_ROWS} rows have a frequency above zero")
    steps = np.diff(np.log(frequency_hz[swept]))
    restarts = (
        np.flatnonzero(steps * np.sign(np.median(steps)) < -np.ptp(np.log(frequency_hz[swept])) / 2) + 1
    )
    spectra = []
    for number, (start, stop) in enumerate(pairwise([0, *restarts, len(swept)]), start=1):
        rows = swept[start:stop][np.argsort(frequency_hz[swept[start:stop]])]
        name = f"{sheet.name}, sweep {number}" if len(restarts) else sheet.name
        sweep_ohm = impedance_ohm[rows]
        if len(rows) < MIN_ROWS or np.median(sweep_ohm.real) <= 0 or not sweep_ohm.all():
            raise InputError(
                f"{name}: a sweep needs {MIN_ROWS} frequencies or more, and a positive resistance"
            )
        # Every cell is capacitive at low frequency, which tells Im(Z) from -Im(Z).
        sweep_ohm = sweep_ohm.conj() if sweep_ohm[:3].imag.sum() > 0 else sweep_ohm
        if (kept := _before_the_leads(sweep_ohm)) < len(rows):
            sheet.notes.append(f"above {frequency_hz[rows[kept - 1]]:g} Hz it shows the leads; left out")
            rows, sweep_ohm = rows[:kept], sweep_ohm[:kept]
        bias_v = None if voltage_v is None else float(np.median(voltage_v[rows]))
        spectra.append(Spectrum(name, frequency_hz[rows], sweep_ohm, bias_v))
    return spectra


def _before_the_leads(sweep_ohm: Complexes) -> int:
    """How many points come before an inductive one whose resistance is far from the cell's own."""
    inductive = np.flatnonzero(sweep_ohm.imag > 0)
    inductive = inductive[inductive >= MIN_ROWS]
    off = inductive[np.abs(sweep_ohm.real[inductive] / sweep_ohm.real[inductive[:1]] - 1) > _LEADS_SHARE]
    stays_inductive = len(inductive) and inductive[0] + len(inductive) == len(sweep_ohm)
    return int(off[0]) if len(off) and stays_inductive else len(sweep_ohm)
