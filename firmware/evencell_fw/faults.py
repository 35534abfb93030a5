"""Debounces and latches the causes that the checks report, and keeps the fault log."""

from .errors import Refused
from .fault_table import LATCHES, NAMES, RELEASE_MS, TABLE, THERMISTOR_IMPLAUSIBLE
from .sample import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # Name, place (from 1; 0 for none), value, boot number, and the seconds and milliseconds since boot.
    Entry = list[Any]

LOG_LENGTH = 24
# A cause's first sample counts for no more than this, so that the long debounces always need two.
_FIRST_SAMPLE_MS = 200


class Faults:
    """Sets of faults are masks, with bit N for row N of the table."""

    def __init__(self) -> None:
        self.standing = 0
        self.reaction = 0  # of all that stand
        self.log: "list[Entry]" = []
        self.boot = 1
        self.unsaved = False
        self._logged = 0
        self._seen = 0  # causes in the sample being checked
        self._present = 0  # causes in the last valid sample, and any seen since
        self._timing = 0  # faults whose debounce or release is being timed
        self._timer_ms = zeros(len(TABLE))
        self._place = zeros(len(TABLE))
        self._value = zeros(len(TABLE))

    def see(self, fault: int, place: int = 0, value: int = 0) -> None:
        """Report a cause in this sample; the first place reported is the one kept."""
        if not self._seen & 1 << fault:
            self._seen |= 1 << fault
            self._place[fault] = place
            self._value[fault] = value
        if not TABLE[fault][1]:
            self._stand(fault)

    def end_sample(self, dt_ms: int, valid: bool) -> None:
        """Advance the debounce of each cause seen, and the release of each that has gone."""
        seen, changed = self._seen, self._seen ^ self._present
        self._seen = 0
        if valid and not seen & 1 << THERMISTOR_IMPLAUSIBLE:
            self._present, busy = seen, seen | self._timing
        else:
            # A missing reading acquits nothing, or a sensor that fails every other sample would hide all.
            self._present, busy = seen | self._present, seen
        fault = 0
        while busy >> fault:
            bit = 1 << fault
            if busy & bit:
                elapsed_ms = min(dt_ms, _FIRST_SAMPLE_MS) if changed & bit else self._timer_ms[fault] + dt_ms
                self._timer_ms[fault] = min(elapsed_ms, RELEASE_MS)
                self._judge(fault, bool(seen & bit), elapsed_ms)
            fault += 1

    def _judge(self, fault: int, present: bool, elapsed_ms: int) -> None:
        bit = 1 << fault
        if present:
            if elapsed_ms >= TABLE[fault][1]:
                self._stand(fault)
        elif elapsed_ms >= RELEASE_MS:
            self._set_standing(self.standing & ~bit)

    def _stand(self, fault: int) -> None:
        if not self.standing & 1 << fault:
            self._set_standing(self.standing | 1 << fault)

    def _set_standing(self, standing: int) -> None:
        self.standing = standing
        self._logged &= standing
        self.reaction = self._timing = 0
        for fault in range(len(TABLE)):
            if standing & 1 << fault:
                self.reaction |= TABLE[fault][2]
                if not TABLE[fault][2] & LATCHES:
                    self._timing |= 1 << fault

    def is_debouncing(self) -> bool:
        return bool(self._present & ~self.standing)

    def has_news(self) -> bool:
        return self.standing != self._logged

    def write_log(self, uptime_s: int, uptime_ms: int) -> "list[Entry]":
        """Log the faults that have newly tripped, and return their entries."""
        entries = [
            [NAMES[fault], self._place[fault], self._value[fault], self.boot, uptime_s, uptime_ms]
            for fault in _members(self.standing & ~self._logged)
        ]
        self._logged = self.standing
        self.log += entries
        while len(self.log) > LOG_LENGTH:
            # A fault that comes and goes must not push out the record of one that still stands.
            needed = [self.last_entry(name) for name in self.names()]
            self.log.remove(next(entry for entry in self.log if not any(entry is kept for kept in needed)))
        self.unsaved = True
        return entries

    def last_entry(self, name: str) -> "Entry":
        return [entry for entry in self.log if entry[0] == name][-1]

    def names(self) -> list[str]:
        return [NAMES[fault] for fault in _members(self.standing)]

    def clear(self) -> None:
        remaining = _members(self.standing & self._present)
        if remaining:
            causes = [describe(NAMES[fault], self._place[fault], self._value[fault]) for fault in remaining]
            raise Refused("the cause remains: " + ", ".join(causes))
        if self.standing:
            self._set_standing(0)
            self.unsaved = True

    def to_record(self) -> "dict[str, Any]":
        latched = [NAMES[fault] for fault in _members(self.standing & ~self._timing)]
        return {"boot": self.boot, "latched": latched, "log": self.log}

    def restore(self, record: "dict[str, Any]") -> None:
        self.boot = record["boot"] + 1
        self.log = record["log"]
        for entry in self.log:
            if entry[0] in NAMES:
                entry[0] = NAMES[NAMES.index(entry[0])]  # a full log's own copies would take 1 KB of heap
        self._set_standing(sum(1 << NAMES.index(name) for name in record["latched"] if name in NAMES))
        self._logged = self.standing


def _members(mask: int) -> list[int]:
    return [fault for fault in range(len(TABLE)) if mask & 1 << fault]


def describe(name: str, place: int, value: int) -> str:
    """As in "overvoltage cell 3 4262 mV"."""
    if name not in NAMES:
        return name
    _, _, _, counts, unit, _ = TABLE[NAMES.index(name)]
    return name + (f" {counts} {place}" if counts else "") + (f" {value} {unit}" if unit else "")


def describe_entry(entry: "Entry") -> str:
    name, place, value, boot, uptime_s, uptime_ms = entry
    return f"{describe(name, place, value)} at {uptime_s}.{uptime_ms:03d} s of boot {boot}"
