"""Divides the string's current into cycles, and measures what each discharge delivers."""

from typing import NamedTuple

# Of the nominal capacity. A smaller turn of the current, such as regeneration, is part of what it interrupts.
_LEAST_SWING = 0.05
_MOST_CYCLES = 10_000


class Cycle(NamedTuple):
    """A discharge, from where the pack was fullest to where it was emptiest, less what flowed back."""

    start_s: float
    end_s: float
    delivered_ah: float
    delivered_wh: float
    # Where a cell limit bounded both it and the charge before it: which load segment, in the order of
    # playing, met the lower limit. That names the same cycle in another run of the same load.
    emptied_by: int | None


class _Mark(NamedTuple):
    time_us: int
    charge_as: float
    energy_j: float


class CycleMeter:
    def __init__(self, capacity_ah: float) -> None:
        self._least_as = _LEAST_SWING * capacity_ah * 3600
        self._closed: list[Cycle] = []
        self._now = self._top = _Mark(0, 0.0, 0.0)
        self._bottom: _Mark | None = None  # while a discharge is under way
        self._filled = self._began_full = False
        self._emptied_by: int | None = None

    def add(self, start_us: int, end_us: int, charge_as: float, string_v: float) -> None:
        """Count one step's charge into the string."""
        before = self._now
        if before is self._top:  # a rest at the top is no part of the discharge
            self._top = before._replace(time_us=start_us)
        self._now = now = _Mark(end_us, before.charge_as + charge_as, before.energy_j + charge_as * string_v)
        if self._bottom is None:
            if now.charge_as > self._top.charge_as:
                self._top = now
            elif now.charge_as < self._top.charge_as - self._least_as:
                self._bottom, self._began_full, self._filled = now, self._filled, False
        elif now.charge_as < self._bottom.charge_as:
            self._bottom = now
        elif now.charge_as > self._bottom.charge_as + self._least_as:
            if len(self._closed) < _MOST_CYCLES:
                self._closed.append(self._cycle(self._bottom, self._emptied_by))
            self._top, self._bottom, self._emptied_by = now, None, None

    def note_cell_limit(self, is_upper: bool, segment: int) -> None:
        if self._bottom is None:
            self._filled |= is_upper
        elif self._began_full and not is_upper:
            self._emptied_by = segment

    def cycles(self, segment: int) -> list[Cycle]:
        """All so far. While the segment that is playing still draws on the last, that one is not whole."""
        if self._bottom is None or len(self._closed) == _MOST_CYCLES:
            return list(self._closed)
        return [
            *self._closed,
            self._cycle(self._bottom, None if self._emptied_by == segment else self._emptied_by),
        ]

    def _cycle(self, bottom: _Mark, emptied_by: int | None) -> Cycle:
        top = self._top
        charge_as, energy_j = top.charge_as - bottom.charge_as, top.energy_j - bottom.energy_j
        return Cycle(top.time_us / 1e6, bottom.time_us / 1e6, charge_as / 3600, energy_j / 3600, emptied_by)
