"""The warnings that stand, and their part of the log. Raising and dropping one allocates nothing."""

from . import entries
from .sample import zeros
from .warning_table import WARNING_NAMES, WARNINGS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .entries import Entry
    from .faults import Faults


class Warnings:
    def __init__(self, faults: "Faults") -> None:
        self.standing = 0  # a mask, with bit N for row N of the table
        self.news = 0  # those that are yet to be logged
        self._faults = faults
        self._place = zeros(len(WARNINGS))
        self._value = zeros(len(WARNINGS))

    def warn(self, warning: int, place: int = 0, value: int = 0) -> None:
        """Raise a warning. One that already stands is news again only at another place."""
        bit = 1 << warning
        if not self.standing & bit or place != self._place[warning]:
            self.standing |= bit
            self.news |= bit
            self._place[warning] = place
            self._value[warning] = value

    def drop(self, warning: int) -> None:
        self.standing &= ~(1 << warning)

    def names(self) -> list[str]:
        return [WARNING_NAMES[warning] for warning in entries.members(self.standing)]

    def write_log(self, uptime_s: int, uptime_ms: int) -> list[str]:
        """Log the warnings that are news, in one entry for each name; return a description of each."""
        faults, news = self._faults, []
        for warning in entries.members(self.news):
            name = WARNING_NAMES[warning]
            entry = [name, self._place[warning], self._value[warning], faults.boot, uptime_s, uptime_ms]
            repeats = entries.latest(faults.warning_log, name)
            entries.append(faults.warning_log, entry, repeats)
            faults.note_change(urgent=not repeats)
            news.append(_describe(entry))
        self.news = 0
        return news

    def describe_log(self) -> list[str]:
        return [_describe(entry) for entry in self._faults.warning_log if entry[0] in WARNING_NAMES]


def _describe(entry: "Entry") -> str:
    _, counts, unit, _ = WARNINGS[WARNING_NAMES.index(entry[0])]
    return entries.describe_cause(entry[0], counts, entry[1], entry[2], unit) + entries.describe_time(entry)
