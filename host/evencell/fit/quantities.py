"""A table's columns in SI units, with current positive into the cell. What a file does not tell is asked."""

import re
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evencell.cells.curves import Floats
from evencell.cells.schema import MAX_CELL_V, MAX_CURRENT_A
from evencell.errors import InputError
from evencell.fit import times
from evencell.fit.columns import ROLES, UNITS, plain_name, plain_unit
from evencell.fit.measurements import directions, runs
from evencell.fit.options import ReadOptions
from evencell.fit.sheet import MIN_ROWS, Sheet

_USUAL_UNITS = {"time": "s", "frequency": "Hz", "angle": "deg"}
_ASKED_UNITS = {
    "time": "s, ms, min or h",
    "voltage": "V or mV",
    "current": "A or mA",
    "impedance": "ohm or mohm",
}
_LONGEST_S = 100 * 365 * 86400
_SERIAL_DAYS = (30_000, 80_000)  # a spreadsheet's numbers for the years 1982 to 2119
_CLOCK_ERROR = 0.2
_NEIGHBOURS = 5
_WILD_SHARE = 0.5  # of the highest voltage: no load moves a cell so far for one row
_WILD_CURRENT = 100  # times the largest current that lasts
_AGREEMENT = 0.8
_DISCHARGING = re.compile(r"d|dch|.*(dchg|disch).*", re.IGNORECASE)
_CHARGING = re.compile(r"c|cha|.*(chg|charg).*", re.IGNORECASE)
_TESTED_C = (-70, 120)  # beyond, the sensor is not connected


class NoUnitError(InputError):
    def __init__(self, message: str, quantity: str) -> None:
        super().__init__(message)
        self.quantity = quantity


def given_unit(sheet: Sheet, role: str, options: ReadOptions) -> str:
    """The unit in the heading, or else the user's; empty if there is neither."""
    quantity, unit = ROLES[role][0], sheet.columns[role].unit
    return unit if unit in UNITS[quantity] else plain_unit(options.units.get(quantity, ""))


def in_si(sheet: Sheet, role: str, options: ReadOptions) -> Floats:
    quantity, column, values = ROLES[role][0], sheet.columns[role], sheet.values[role]
    unit = given_unit(sheet, role, options)
    if not unit and (column.unit in ("", *sheet.maker.not_units) or quantity not in _ASKED_UNITS):
        unit = sheet.maker.units.get(quantity, _USUAL_UNITS.get(quantity, ""))
        if quantity == "voltage":  # one cell's volts and millivolts do not overlap
            size = np.abs(values).max()
            unit = "V" if size <= MAX_CELL_V else "mV" if size > 1000 else unit
        if "date" in column.heading.lower() and _SERIAL_DAYS[0] < values[0] < _SERIAL_DAYS[1]:
            unit = "d"
        if unit:
            sheet.notes.append(f"{column.heading!r} states no unit; read as the {quantity} in {unit}")
    if not unit:
        problem = sheet.error(
            f"{column.heading!r} ({values.min():g} to {values.max():g}) states no known unit; "
            f"add --{quantity}-unit {_ASKED_UNITS[quantity]}"
        )
        raise NoUnitError(str(problem), quantity)
    return values * UNITS[quantity][unit.lower()]


def time_s(sheet: Sheet, options: ReadOptions) -> Floats:
    """From zero. A column of dates supplies a missing unit, and stands in for a time that starts again."""
    written, heading = sheet.values["time"], sheet.columns["time"].heading
    backwards = written[1:] < written[:-1]
    clock_s = _clock_s(sheet) if backwards.any() or not given_unit(sheet, "time", options) else None
    if backwards.any():
        if clock_s is None:
            raise sheet.error(
                f"{heading!r} runs backwards; sort the rows, or name the whole test's time with "
                "--column time=HEADING",
                backwards.argmax() + 1,
            )
        sheet.notes.append(f"{heading!r} starts again; the time is from {sheet.columns['clock'].heading!r}")
        return np.asarray(clock_s - clock_s[0])
    scale = None if clock_s is None else _scale_by_clock(sheet, clock_s)
    seconds = written * scale if scale else in_si(sheet, "time", options)
    if (wild := seconds > seconds[0] + _LONGEST_S).any():
        raise sheet.error(f"{written[wild.argmax()]:g} under {heading!r} is no test's time", wild.argmax())
    return np.asarray(seconds - seconds[0])


def _clock_s(sheet: Sheet) -> Floats | None:
    if "clock" not in sheet.texts:
        return None
    clock_s = times.read_times(sheet.texts["clock"])
    return clock_s if (np.diff(clock_s) >= 0).all() and clock_s[-1] > clock_s[0] else None


def _scale_by_clock(sheet: Sheet, clock_s: Floats) -> float | None:
    """Compares stretches of the test, because the clock runs on through a pause."""
    rows = np.linspace(0, len(clock_s) - 1, MIN_ROWS).astype(int)
    by_clock_s, written = np.diff(clock_s[rows]), np.diff(sheet.values["time"][rows])
    for unit in ("s", "ms", "min", "h", "d"):
        scale = UNITS["time"][unit]
        if np.mean(np.abs(written * scale - by_clock_s) < _CLOCK_ERROR * by_clock_s) > 0.5:
            sheet.notes.append(f"{sheet.columns['time'].heading!r} states no unit; its dates show {unit}")
            return scale
    return None


def voltage_v(sheet: Sheet, options: ReadOptions) -> Floats:
    volts = in_si(sheet, "voltage", options)
    is_electrode = plain_name(sheet.columns["voltage"].heading) == "ewe" and "voltage" not in options.columns
    if is_electrode and "counter" in sheet.columns:
        volts = sheet.values["voltage"] = volts - in_si(sheet, "counter", options)
        sheet.notes.append("three electrodes; the cell's voltage is read as Ewe less Ece")
    if (outside := (volts > MAX_CELL_V) | (volts < -0.5)).any():
        row = outside.argmax()
        raise sheet.error(f"{volts[row]:g} V is not one cell's voltage (0 to {MAX_CELL_V:g} V)", row)
    return volts


def mend_wild_readings(sheet: Sheet) -> None:
    """Replace, in place, each lone reading that no cell could give, such as a first row of zeros."""
    for role in ("voltage", "current"):
        if (values := sheet.values.get(role)) is None:
            continue
        usual = np.median(
            sliding_window_view(np.pad(values, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS), axis=1
        )
        largest = np.abs(usual).max()
        wild = np.abs(values - usual) > largest * (_WILD_SHARE if role == "voltage" else _WILD_CURRENT)
        if largest and wild.any() and wild.mean() < 1 / _NEIGHBOURS:
            sheet.notes.append(
                f"line {sheet.lines[wild.argmax()]}: {values[wild.argmax()]:g} under "
                f"{sheet.columns[role].heading!r} is wild, and is replaced from its "
                f"neighbours ({wild.sum()} in all)"
            )
            values[wild] = _from_neighbours(values, np.flatnonzero(~wild), np.flatnonzero(wild))
            if wild[0] and "current" in sheet.values:  # or a made-up jump would pass for the resistance
                sheet.values["current"][0] = sheet.values["current"][1]


def _from_neighbours(values: Floats, good: NDArray[np.intp], rows: NDArray[np.intp]) -> Floats:
    """On the line through the two good rows around each row, or next to it at an end."""
    place = np.clip(np.searchsorted(good, rows), 1, len(good) - 1)
    before, after = good[place - 1], good[place]
    return np.asarray(values[before] + (values[after] - values[before]) * (rows - before) / (after - before))


def current_a(sheet: Sheet, options: ReadOptions) -> Floats:
    """Signed as the user says, or else as the tester's state or the voltage shows, or else as written."""
    amps = in_si(sheet, "current", options)
    if (wild := np.abs(amps) > MAX_CURRENT_A).any():
        raise sheet.error(f"{amps[wild.argmax()]:g} A is no cell's current", wild.argmax())
    if options.discharge in ("negative", "positive"):
        return -amps if options.discharge == "positive" else amps
    if options.discharge == "unsigned" or amps.min() >= 0:
        sign = _stated_sign(sheet.texts.get("state", []))
        if len(sign) and (sign * amps).any() and sign.min() < 0:
            sheet.notes.append(f"the current's sign is from {sheet.columns['state'].heading!r}")
            return np.asarray(np.abs(amps) * sign)
    if "voltage" in sheet.values:
        return _signed_by_voltage(sheet, amps, unsigned=options.discharge == "unsigned")
    if options.discharge == "unsigned":
        raise sheet.error("an unsigned current needs a voltage or a state beside it to show its direction")
    return amps


def _stated_sign(states: list[str]) -> Floats:
    """A state that names no direction, such as that of a step's last row, keeps the one before."""
    named = {s: -1.0 if _DISCHARGING.fullmatch(s) else 1.0 for s in set(states) if _names_direction(s)}
    return np.array(list(accumulate(states, lambda sign, state: named.get(state, sign), initial=1.0))[1:])


def _names_direction(state: str) -> bool:
    return bool(_DISCHARGING.fullmatch(state) or _CHARGING.fullmatch(state))


def _signed_by_voltage(sheet: Sheet, amps: Floats, unsigned: bool) -> Floats:
    """Current into a cell raises its voltage, which nearly always shows the file's sign convention."""
    volts = sheet.values["voltage"]
    amps = np.abs(amps) if unsigned else amps
    direction = directions(amps)
    flows = [run for run in runs(direction) if direction[run.start]]
    rises = [np.sign(volts[run.stop - 1] - volts[max(run.start - 1, 0)]) for run in flows]
    if unsigned:
        for run, rise in zip(flows, rises, strict=True):
            amps[run] *= rise
        return amps
    votes = np.array([rise * amps[run].sum() for run, rise in zip(flows, rises, strict=True)])
    if flows and abs(votes.sum()) <= _AGREEMENT * np.abs(votes).sum():
        if sheet.maker.signed:
            return amps
        raise sheet.error(
            f"the voltage does not show which sign of {sheet.columns['current'].heading!r} "
            "is discharge; add --discharge negative, positive or unsigned"
        )
    if votes.sum() < 0:
        sheet.notes.append("positive current lowers the voltage; read as discharge")
        return -amps
    return amps


def temperature_c(sheet: Sheet) -> Floats | None:
    """None unless a sensor was evidently connected. Gaps in its log are bridged."""
    if "temperature" not in sheet.values:
        return None
    written, unit = sheet.values["temperature"], sheet.columns["temperature"].unit
    degrees = written - 273.15 if unit == "k" else (written - 32) / 1.8 if unit in ("f", "degf") else written
    good = np.flatnonzero((degrees > _TESTED_C[0]) & (degrees < _TESTED_C[1]))
    if len(good) < len(degrees) / 2 or not written[good].any():
        return None
    return np.asarray(np.interp(np.arange(len(degrees)), good, degrees[good]))
