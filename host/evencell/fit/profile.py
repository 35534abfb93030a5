"""A recorded load: time and current from a drive cycle, a tester's export or a monitor's log."""

from dataclasses import dataclass
from pathlib import Path

from evencell.cells.curves import Floats
from evencell.fit import quantities
from evencell.fit.options import ReadOptions
from evencell.fit.sheet import LOAD, read_sheet


@dataclass(frozen=True, eq=False)
class Profile:
    """Time rises from 0. A row's current is positive into the cell, and has flowed since the row before."""

    time_s: Floats
    current_a: Floats
    notes: list[str]


def read_profile(path: Path, options: ReadOptions) -> Profile:
    """Unless the options, a voltage or a tester's state say otherwise, discharge is negative."""
    sheet = read_sheet(path, options, LOAD)
    time_s, current_a = quantities.time_s(sheet, options), quantities.current_a(sheet, options)
    if not time_s[-1]:
        raise sheet.error("no time passes in it")
    return Profile(time_s, current_a, [f"{path.name}: {note}" for note in sheet.notes])
