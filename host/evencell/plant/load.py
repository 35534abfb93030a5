"""The charger and load on the whole string."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from evencell.plant.cells import CellBank
from evencell.plant.converter import Vector
from evencell.plant.spec import Load
from evencell.plant.wires import Wires

_LEAST_OHM = 1e-9


class StringLoad:
    """Plays the segments in order, then rests."""

    def __init__(self, segments: Sequence[Load], cells: CellBank, longest_step_s: float) -> None:
        self.current_a = 0.0
        self.end_us: float = 0
        self._segments = _in_order(segments)
        self._segment: Load | None = None
        self.has_limit = False

        # A voltage hold is stable if it allows for the most that an ampere can move a cell within a step.
        cell = cells.cell
        polarization_ohm = sum(
            float(curve.max()) * -math.expm1(-longest_step_s / tau_s)
            for curve, tau_s in zip(cell.rc_curves_ohm, cell.rc_tau_s, strict=True)
        )
        series_ohm = max(float(np.median(cell.series_curve_ohm)), _LEAST_OHM)
        self._step_ohm = np.maximum(cells.resistance_ohm, _LEAST_OHM) * (1 + polarization_ohm / series_ohm)
        self._ramp_ohm_per_s = float(np.ptp(cell.ocv_curve_v)) / cells.capacity_as

    def follow(self, time_us: int, wires: Wires) -> None:
        """Take up the segment that is due, as far as the charge and discharge signals allow."""
        if time_us >= self.end_us:
            self._segment = next(self._segments, None)
            self.end_us = time_us + round(self._segment.duration_s * 1e6) if self._segment else math.inf
            self.has_limit = self._segment is not None and self._segment.has_limit
            self.current_a = 0.0
        if self._segment is None or not _allowed(self._segment, wires):
            self.current_a = 0.0
        elif not self.has_limit:
            self.current_a = self._segment.current_a

    def regulate(self, time_us: int, wires: Wires, terminal_v: Vector, ahead_s: float) -> None:
        """Move the current towards the most that the voltage limits allow for the coming step."""
        segment = self._segment
        if segment is None or not segment.current_a or not _allowed(segment, wires):
            return
        sign = math.copysign(1.0, segment.current_a)
        ramp_ohm = self._ramp_ohm_per_s * ahead_s
        expected_v, ohm = terminal_v + ramp_ohm * self.current_a, self._step_ohm + ramp_ohm
        headroom_a = math.inf
        if segment.limit_v is not None:
            headroom_a = sign * float((segment.limit_v - expected_v.sum()) / ohm.sum())
        if segment.cell_limit_v is not None:
            headroom_a = min(headroom_a, float((sign * (segment.cell_limit_v - expected_v) / ohm).min()))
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
