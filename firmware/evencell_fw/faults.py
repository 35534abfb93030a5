"""Debounces and latches the causes that the checks report, and keeps the fault log."""

from . import entries
from .errors import Refused
from .fault_table import NAMES, NEED_PROOF, TABLE, THERMISTOR_IMPLAUSIBLE, UNDERVOLTAGE, WATCHDOG_RESET
from .release import Release
from .sample import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .entries import Entry
    from .warnings import Warnings

LOG_LENGTH = 24
# A cause's first sample, and any without it, counts for no more than this. So at any period the long
# debounces need two samples, and pulses add up alike.
_BRIEF_MS = 200
_FORGETTING = 8  # a debounce runs down this many times more slowly than it runs up
_REPEATS_WAIT_MS = 604_800_000  # mere repeats cost the flash one write a week


class Faults:
    """Sets of faults are masks, with bit N for row N of the table. Only the log's methods allocate."""

    def __init__(self, release: Release | None = None) -> None:
        self.standing = 0
        self.reaction = 0  # of all that stand
        self.warnings: "Warnings | None" = None
        self.log: "list[Entry]" = []
        self.warning_log: "list[Entry]" = []  # apart, so that warnings never push out a fault
        self.boot = 1
        self.unsaved = False  # the record should be written at the next chance
        self.repeats_ms = 0  # how long repeats have waited to be written; 0 for none
        self._release = release or Release()
        self._logged = self._recorded = 0  # the faults that are in the log, and in the record as latched
        self._seen = self._held = 0  # in the sample being checked
        self._present = 0  # causes in the last valid sample, and any seen since
        self._counting = 0  # faults whose debounce is above zero
        self._debounce_ms = zeros(len(TABLE))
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

    def hold(self, fault: int) -> None:
        """Report that this sample, though within the limit, is too near it to release the fault."""
        self._held |= 1 << fault

    def end_sample(self, dt_ms: int, valid: bool) -> None:
        """Advance the debounces, and release what has been calm for long enough."""
        seen, held, lasting = self._seen, self._held, self._seen & self._present
        self._seen = self._held = 0
        if valid and not seen & 1 << THERMISTOR_IMPLAUSIBLE:
            self._present, busy = seen, seen | self._counting
            standing = self._release.step(self.standing, seen | held, dt_ms)
        else:
            # A missing reading acquits nothing, or a sensor that fails every other sample would hide all.
            self._present, busy = seen | self._present, seen
            standing = self._release.step(self.standing, seen | held, 0)
        if standing != self.standing:
            self._set_standing(standing)
        fault, brief_ms = 0, min(dt_ms, _BRIEF_MS)
        while busy >> fault:
            if seen >> fault & 1:
                self._debounce(fault, dt_ms if lasting >> fault & 1 else brief_ms)
            elif busy >> fault & 1:
                self._debounce(fault, -brief_ms // _FORGETTING)
            fault += 1
        if self.repeats_ms:
            self.repeats_ms = min(self.repeats_ms + dt_ms, _REPEATS_WAIT_MS)
        if self.repeats_ms == _REPEATS_WAIT_MS or self._to_keep() != self._recorded:
            self.unsaved = True

    def _debounce(self, fault: int, step_ms: int) -> None:
        count_ms = self._debounce_ms[fault] + step_ms
        if count_ms >= TABLE[fault][1]:
            self._stand(fault)
            count_ms = 0
        if count_ms > 0:
            self._debounce_ms[fault] = count_ms
            self._counting |= 1 << fault
        else:
            self._debounce_ms[fault] = 0
            self._counting &= ~(1 << fault)

    def _stand(self, fault: int) -> None:
        if not self.standing & 1 << fault:
            self._release.note_trip(fault)
            self._set_standing(self.standing | 1 << fault)

    def _set_standing(self, standing: int) -> None:
        self.standing = standing
        self._logged &= standing
        self.reaction = 0
        for fault in range(len(TABLE)):
            if standing & 1 << fault:
                self.reaction |= TABLE[fault][2]

    def latched(self) -> int:
        """The faults that stand until clear."""
        return self.standing and self.standing & ~self._release.passing()

    def _to_keep(self) -> int:
        """The faults that outlast a restart: any other is judged afresh before an output rises."""
        # At rest, a capacitor that a load has reversed looks merely empty.
        unseen = NEED_PROOF if self._value[UNDERVOLTAGE] else NEED_PROOF | 1 << UNDERVOLTAGE
        return self.latched() | self.standing & unseen

    def stops_converter(self) -> bool:
        return bool(self.standing and self.standing & ~self._release.helped())

    def place(self, fault: int) -> int:
        """Where a fault stands, from 1; 0 if it does not."""
        return self._place[fault] if self.standing & 1 << fault else 0

    def is_debouncing(self) -> bool:
        return bool(self._present & ~self.standing)

    def names(self) -> list[str]:
        return [NAMES[fault] for fault in entries.members(self.standing)]

    def clear(self, vouched_for: int = 0) -> None:
        """End every fault, or none if a cause remains that the user does not vouch for."""
        remaining = self.standing & self._present & ~vouched_for
        if remaining:
            causes = [
                describe(NAMES[fault], self._place[fault], self._value[fault])
                + (f" (`clear {NAMES[fault]}` overrides)" if NEED_PROOF >> fault & 1 else "")
                for fault in entries.members(remaining)
            ]
            raise Refused("the cause remains: " + ", ".join(causes))
        for fault in entries.members(self.standing):
            self._release.forgive(fault)
            self._debounce_ms[fault] = 0
            self.unsaved = True
        self._set_standing(0)

    def has_news(self) -> bool:
        return self.standing != self._logged

    def write_log(self, uptime_s: int, uptime_ms: int) -> "list[Entry]":
        """Log the faults that have newly tripped, and return their entries."""
        news = []
        for fault in entries.members(self.standing & ~self._logged):
            name, place = NAMES[fault], self._place[fault]
            news.append([name, place, self._value[fault], self.boot, uptime_s, uptime_ms])
            repeats = None
            if not self.latched() >> fault & 1:
                repeats = entries.latest([entry for entry in self.log if entry[1] == place], name)
            entries.append(self.log, news[-1], repeats)
            # Only the flash can count a series of resets.
            self.note_change(urgent=not repeats or fault == WATCHDOG_RESET)
        self._logged = self.standing
        while len(self.log) > LOG_LENGTH:
            # Faults that come and go must not push out the record of one that still stands.
            needed = [self.last_entry(name) for name in self.names()]
            self.log.remove(next(entry for entry in self.log if not any(entry is kept for kept in needed)))
        return news

    def note_change(self, urgent: bool) -> None:
        """The log has changed: have it written now, or within a week."""
        if urgent:
            self.unsaved = True
        elif not self.repeats_ms:
            self.repeats_ms = 1

    def last_entry(self, name: str) -> "Entry":
        return [entry for entry in self.log if entry[0] == name][-1]

    def to_record(self) -> "dict[str, Any]":
        """All that outlasts a restart. It counts as saved from here on."""
        self._recorded, self.repeats_ms = self._to_keep(), 0
        latched = [NAMES[fault] for fault in entries.members(self._recorded)]
        record = {"boot": self.boot, "latched": latched, "log": self.log, "warnings": self.warning_log}
        self._release.add_to_record(record)
        return record

    def restore(self, record: "dict[str, Any]") -> None:
        self.boot = record["boot"] + 1
        self.log, self.warning_log = record["log"], record.get("warnings", [])
        for entry in self.log:
            if entry[0] in NAMES:
                fault = NAMES.index(entry[0])
                entry[0] = NAMES[fault]  # a full log's own copies would take 1 KB of heap
                self._place[fault] = entry[1]
        latched = sum([1 << NAMES.index(name) for name in record["latched"] if name in NAMES])
        self._release.restore(record, latched)
        self._set_standing(latched)
        self._logged = self._recorded = latched


def describe(name: str, place: int, value: int) -> str:
    if name not in NAMES:
        return name
    _, _, _, counts, unit, _ = TABLE[NAMES.index(name)]
    return entries.describe_cause(name, counts, place, value, unit)


def describe_entry(entry: "Entry") -> str:
    return describe(entry[0], entry[1], entry[2]) + entries.describe_time(entry)
