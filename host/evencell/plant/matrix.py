"""Switch matrices as netlists: what a word of closed lines really joins, and when."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

Node = int | str  # an int is a tap: tap 0 is the pack's negative end, and tap i lies below cell index i

_MAX_REMEMBERED_WORDS = 4096
_OPEN, _CONDUCT, _FULLY_ON = range(3)


@dataclass(frozen=True, slots=True)
class Line:
    """One control line and the switches that it closes."""

    name: str
    switches: tuple[tuple[Node, Node], ...] = ()


class Path(NamedTuple):
    """A way from one tap to another through closed switches; low is on a port's negative side."""

    low: int
    high: int
    ohm: float

    @property
    def cells(self) -> slice:
        return slice(min(self.low, self.high), max(self.low, self.high))

    def __str__(self) -> str:
        first, last = self.cells.start + 1, self.cells.stop
        return f"cell {first}" if first == last else f"cells {first}-{last}"


class Joined(NamedTuple):
    port: Path | None  # the taps across the port
    short: Path | None  # two taps joined to each other


class Bank:
    """The lines that one word drives, and the port that they connect to the cells."""

    def __init__(
        self,
        lines: Sequence[Line],
        switch_ohm: float,
        legs: Sequence[int] = (),
        port: tuple[str, str] = ("port-", "port+"),
        polarised: bool = True,
    ) -> None:
        self.lines = tuple(lines)
        self.legs = tuple(legs)  # those whose current flows through this bank
        self.polarised = polarised
        self.tap_lines = sum(1 << bit for bit in range(len(lines)) if self.taps(1 << bit))
        self._switch_ohm = switch_ohm
        self._port = port
        self._solved: dict[int, Joined] = {}

    def names(self, word: int) -> str:
        return " + ".join(line.name for bit, line in enumerate(self.lines) if word >> bit & 1) or "nothing"

    def taps(self, word: int) -> list[int]:
        return sorted({node for pair in self._switches(word) for node in pair if isinstance(node, int)})

    def solve(self, word: int) -> Joined:
        joined = self._solved.get(word)
        if joined is None:
            if len(self._solved) >= _MAX_REMEMBERED_WORDS:
                self._solved.clear()
            joined = self._solved[word] = self._trace(word)
        return joined

    def word_joining(self, low: int, high: int) -> int:
        """The fewest lines that put the port across two taps, found by searching the netlist."""
        for count in (1, 2, 3):
            for bits in combinations(range(len(self.lines)), count):
                word = sum(1 << bit for bit in bits)
                port = self.solve(word).port
                if port and (port.low, port.high) == (low, high):
                    return word
        raise ValueError(f"this bank cannot join taps {low + 1} and {high + 1} to its port")

    def _switches(self, word: int) -> Iterator[tuple[Node, Node]]:
        for bit, line in enumerate(self.lines):
            if word >> bit & 1:
                yield from line.switches

    def _trace(self, word: int) -> Joined:
        for tap in self.taps(word):
            for other, ohm in self._taps_reached(word, tap):
                if other != tap:
                    return Joined(None, Path(tap, other, ohm))
        low, high = (next(self._taps_reached(word, end), None) for end in self._port)
        if low is None or high is None or low[0] == high[0]:
            return Joined(None, None)
        return Joined(Path(low[0], high[0], low[1] + high[1]), None)

    def _taps_reached(self, word: int, start: Node) -> Iterator[tuple[int, float]]:
        """Each tap that closed switches join to a node, nearest first, with the resistance on the way."""
        switches = list(self._switches(word))
        seen = {start}
        queue = [(start, 0.0)]
        for node, ohm in queue:
            if isinstance(node, int):
                yield node, ohm
            for one, other in switches:
                beyond = other if one == node else one if other == node else node
                if beyond not in seen:
                    seen.add(beyond)
                    queue.append((beyond, ohm + self._switch_ohm))


def line_of(banks: Sequence[Bank], tap: int) -> tuple[int, int]:
    """The bank that serves the cell above a tap, and its first line that starts at the tap."""
    return next(
        (index, 1 << bit)
        for index, bank in enumerate(banks)
        if tap + 1 in bank.taps(bank.tap_lines)
        for bit in range(len(bank.lines))
        if bank.taps(1 << bit)[:1] == [tap]
    )


class Matrix:
    """The state of every bank's switches, which follow their lines after a delay."""

    def __init__(self, banks: Sequence[Bank], conduct_us: int, turn_on_us: int, turn_off_us: int) -> None:
        self.banks = banks
        self.welded = [0] * len(banks)
        self.next_event_us: float = math.inf
        self._conducting = [0] * len(banks)
        self._fully_on = [0] * len(banks)
        self._commanded = (0,) * len(banks)
        self._delays_us = (conduct_us, turn_on_us, turn_off_us)
        self._events: list[tuple[int, int, int, int]] = []  # due time, stage, bank, lines

    @property
    def moving(self) -> bool:
        return bool(self._events)

    @property
    def bus_live(self) -> bool:
        return any(self.closed(index) & bank.tap_lines for index, bank in enumerate(self.banks))

    def closed(self, bank: int) -> int:
        return self._conducting[bank] | self.welded[bank]

    def is_fully_on(self, bank: int) -> bool:
        return not self._conducting[bank] & ~self._fully_on[bank] & ~self.welded[bank]

    def follow(self, time_us: int, lines: tuple[int, ...]) -> None:
        """Take the lines' present state, and carry out every change that is due."""
        if lines != self._commanded:
            self._schedule(time_us, lines)
        while self._events and self._events[0][0] <= time_us:
            _, stage, bank, word = self._events.pop(0)
            if stage == _OPEN:
                self._conducting[bank] &= ~word
                self._fully_on[bank] &= ~word
            elif stage == _CONDUCT:
                self._conducting[bank] |= word
            else:
                self._fully_on[bank] |= word
        self.next_event_us = self._events[0][0] if self._events else math.inf

    def weld(self, taps: Collection[int], pulsed: Sequence[int], asked: Sequence[int] = ()) -> None:
        """Weld the switch of each tap, and of no other, as soon as that shorts nothing.

        A short at the instant of welding would be beyond any firmware's reach, and so would test nothing.
        """
        wanted = [0] * len(self.banks)
        for tap in taps:
            index, line = line_of(self.banks, tap)
            wanted[index] |= line
            live = self.closed(index) | (asked or self._commanded)[index] | line
            if not any(self.banks[index].solve(live | word).short for word in (0, *pulsed)):
                self.welded[index] |= line
        self.welded = [word & kept for word, kept in zip(self.welded, wanted, strict=True)]

    def _schedule(self, time_us: int, lines: tuple[int, ...]) -> None:
        conduct_us, turn_on_us, turn_off_us = self._delays_us
        changed = [old ^ new for old, new in zip(self._commanded, lines, strict=True)]
        # A line that changes again overrides whatever it was still about to do.
        events = [(due, stage, bank, word & ~changed[bank]) for due, stage, bank, word in self._events]
        for bank, word in enumerate(lines):
            events += [
                (time_us + conduct_us, _CONDUCT, bank, changed[bank] & word),
                (time_us + turn_on_us, _FULLY_ON, bank, changed[bank] & word),
                (time_us + turn_off_us, _OPEN, bank, changed[bank] & ~word),
            ]
        self._events = sorted(event for event in events if event[-1])
        self._commanded = lines
