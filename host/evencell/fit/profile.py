"""A recorded load: time and current from a drive cycle, a tester's export or a monitor's log."""

from dataclasses import dataclass
from pathlib import Path

from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit.options import ReadOptions
from evencell.fit.reader import _in_si, _signed
from evencell.fit.sheet import read_sheet


@dataclass(frozen=True, eq=False)
class Profile:
    """Time rises from 0. A row's current is positive into the cell, and has flowed since the row before."""

    time_s: Floats
    current_a: Floats
    notes: list[str]


def read_profile(path: Path, options: ReadOptions) -> Profile:
    sheet = read_sheet(path, options, load=True)
    time_s, current_a = _in_si(sheet, "time", options), _in_si(sheet, "current", options)
    if (time_s[1:] < time_s[:-1]).any():
        raise InputError(f"{path}: its time runs backwards")
    if "voltage" in sheet.columns:
        current_a = _signed(sheet, current_a, sheet.values["voltage"], options.discharge)
    elif options.discharge == "positive":
        current_a = -current_a
    return Profile(time_s - time_s[0], current_a, [f"{path.name}: {note}" for note in sheet.notes])
