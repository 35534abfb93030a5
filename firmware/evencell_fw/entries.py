"""The entries of the log, for faults and warnings alike."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # Name, place (from 1; 0 for none), value, boot number, and the seconds and milliseconds since boot.
    # One that stands for several occurrences describes the last, and ends with their number.
    Entry = list[Any]

_TIMES = 6
_MASK_BITS = 30


def members(mask: int) -> list[int]:
    return [row for row in range(_MASK_BITS) if mask >> row & 1]


def latest(log: "list[Entry]", name: str) -> "Entry | None":
    for entry in reversed(log):
        if entry[0] == name:
            return entry
    return None


def append(log: "list[Entry]", entry: "Entry", repeats: "Entry | None") -> None:
    """Add an entry, in place of the one that it repeats, if any."""
    if repeats:
        log.remove(repeats)
        entry = entry + [repeats[_TIMES] + 1 if len(repeats) > _TIMES else 2]
    log.append(entry)


def describe_cause(name: str, counts: str, place: int, value: int, unit: str) -> str:
    """As in "overvoltage cell 3 4262 mV"."""
    return name + (f" {counts} {place}" if counts else "") + (f" {value} {unit}" if unit else "")


def describe_time(entry: "Entry") -> str:
    boot, uptime_s, uptime_ms = entry[3:_TIMES]
    times = f", {entry[_TIMES]} times" if len(entry) > _TIMES else ""
    return f" at {uptime_s}.{uptime_ms:03d} s of boot {boot}{times}"
