"""The charger and load on the whole string."""

import math
from collections.abc import Iterator, Sequence

from evencell.plant.converter import Vector
from evencell.plant.spec import Load
from evencell.plant.wires import Wires


class StringLoad:
    """Plays the segments in order, then rests."""

    def __init__(self, segments: Sequence[Load], regulator_ohm: Vector) -> None:
        """regulator_ohm is the most that an ampere can move each cell's voltage within a step."""
        self.current_a = 0.0
        self.end_us: float = 0
        self._segments = _in_order(segments)
        self._segment: Load | None = None
        self._regulator_ohm = regulator_ohm
        self._string_ohm = float(regulator_ohm.sum())

    @property
    def has_limit(self) -> bool:
        segment = self._segment
        return segment is not None and (segment.limit_v is not None or segment.cell_limit_v is not None)

    def follow(self, time_us: int, wires: Wires) -> None:
        """Take up the segment that is due, as far as the charge and discharge signals allow."""
        if time_us >= self.end_us:
            self._segment = next(self._segments, None)
            self.end_us = time_us + round(self._segment.duration_s * 1e6) if self._segment else math.inf
            self.current_a = 0.0
        if self._segment is None or not _allowed(self._segment, wires):
            self.current_a = 0.0
        elif not self.has_limit:
            self.current_a = self._segment.current_a

    def regulate(self, time_us: int, wires: Wires, terminal_v: Vector) -> None:
        """Move the current towards the most that the voltage limits allow."""
        segment = self._segment
        if segment is None or not segment.current_a or not _allowed(segment, wires):
            return
        sign = math.copysign(1.0, segment.current_a)
        headroom_a = math.inf
        if segment.limit_v is not None:
            headroom_a = sign * (segment.limit_v - float(terminal_v.sum())) / self._string_ohm
        if segment.cell_limit_v is not None:
            each_a = sign * (segment.cell_limit_v - terminal_v) / self._regulator_ohm
            headroom_a = min(headroom_a, float(each_a.min()))
        size_a = min(abs(segment.current_a), max(0.0, abs(self.current_a) + headroom_a))
        self.current_a = sign * size_a
        tapered = segment.end_current_a is not None and size_a <= segment.end_current_a
        if headroom_a <= 0 and (segment.at_limit == "end" or tapered):
            self.end_us = time_us
            self.follow(time_us, wires)


def _allowed(segment: Load, wires: Wires) -> bool:
    signal = wires.charge_allowed if segment.current_a > 0 else wires.discharge_allowed
    return signal or not segment.obey_signals


def _in_order(segments: Sequence[Load]) -> Iterator[Load]:
    start = 0
    for index, segment in enumerate(segments):
        yield segment
        if segment.repeat is not None:
            for _ in range(segment.repeat - 1):
                yield from segments[start : index + 1]
            start = index + 1
