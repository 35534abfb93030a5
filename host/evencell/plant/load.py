"""The charger and load on the whole string."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from evencell.plant.cells import CellBank
from evencell.plant.converter import Vector
from evencell.plant.cycles import Cycle, CycleMeter
from evencell.plant.inverter import Inverter, InverterSpec
from evencell.plant.recording import Recording, read_recordings
from evencell.plant.spec import Load
from evencell.plant.wires import Wires

_LEAST_OHM = 1e-9


class _Playlist:
    """The segments in the order of playing, repeats included."""

    def __init__(self, segments: Sequence[Load]) -> None:
        self._segments = tuple(segments)
        self._next = self._first = self._rounds = 0

    def next(self) -> Load | None:
        if self._next == len(self._segments):
            return None
        segment = self._segments[self._next]
        self._next += 1
        if segment.repeat is not None:
            self._rounds += 1
            if self._rounds < segment.repeat:
                self._next = self._first
            else:
                self._first, self._rounds = self._next, 0
        return segment


class StringLoad:
    """Plays the segments in order, then rests. Call follow at end_us, and when the wires change."""

    def __init__(
        self,
        segments: Sequence[Load],
        cells: CellBank,
        longest_step_s: float,
        recordings: Mapping[Load, Recording] | None = None,
        inverter: InverterSpec | None = None,
    ) -> None:
        self.inverter = Inverter(inverter or InverterSpec())
        self.current_a = 0.0
        self.end_us: float = 0  # of the segment, or of its recording's row
        self.has_limit = False
        self.ambient_c: float | None = None
        self.segments_begun = 0  # the rest after the last counts as one
        self.meter = CycleMeter(cells.cell.capacity_ah)
        self._cells = cells
        self._longest_step_s = longest_step_s
        self._playlist = _Playlist(segments)
        self._recordings = read_recordings(segments) if recordings is None else recordings
        self._segment: Load | None = None
        self._recording: Recording | None = None
        self._began_us = self._row = 0
        self._segment_end_us: float = 0
        self._wanted_a = 0.0
        self._direction = 0.0  # of the currents that the segment's voltage limits bound
        self._ramp_ohm_per_s = float(np.ptp(cells.cell.ocv_curve_v)) / cells.capacity_as
        self._size_hold()

    @property
    def cycles(self) -> list[Cycle]:
        return self.meter.cycles(self.segments_begun)

    @property
    def is_over(self) -> bool:
        return self._segment is None and self.segments_begun > 0

    def follow(self, time_us: int, wires: Wires) -> None:
        """Take up the current that is due, as far as the charge and discharge signals allow."""
        if time_us >= self._segment_end_us:
            self._begin_segment(time_us)
        if recording := self._recording:
            while self._began_us + recording.end_us[self._row] <= time_us:
                self._row += 1
                if self._row == len(recording.end_us):  # only a loop outlasts its recording
                    self._began_us, self._row = self._began_us + recording.end_us[-1], 0
            self._wanted_a = recording.current_a[self._row]
            self.end_us = min(self._segment_end_us, self._began_us + recording.end_us[self._row])
        if not self._is_allowed(wires):
            self.current_a = 0.0
        elif not self.has_limit:
            self.current_a = self._wanted_a

    def regulate(self, time_us: int, wires: Wires, terminal_v: Vector, ahead_s: float) -> None:
        """Move the current towards the most that the limits allow for the coming step."""
        segment = self._segment
        if segment is None or not self._is_allowed(wires):
            return
        wanted_a = self._wanted_a
        # A drive cycle's regeneration is not bound by the limit at which its discharge ends.
        is_bound = wanted_a * self._direction > 0
        limit_v, cell_limit_v = (segment.limit_v, segment.cell_limit_v) if is_bound else (None, None)
        if segment.follow_limits:
            wanted_a, limit_v = self.inverter.restrict(time_us, wanted_a, limit_v)
        if not wanted_a:
            self.current_a = 0.0
            return
        if self._sized_for is not self._cells.scales:
            self._size_hold()
        if self._recording and segment.at_limit == "end":  # a row flows whole, or ends the segment
            terminal_v = terminal_v + self._cells.resistance_ohm * (wanted_a - self.current_a)
            self.current_a = wanted_a
        sign = math.copysign(1.0, wanted_a)
        ramp_ohm = self._ramp_ohm_per_s * ahead_s
        expected_v, ohm = terminal_v + ramp_ohm * self.current_a, self._step_ohm + ramp_ohm
        headroom_a = math.inf
        if limit_v is not None:
            headroom_a = sign * float((limit_v - expected_v.sum()) / ohm.sum())
        if cell_limit_v is not None:
            cell_headroom_a = float((sign * (cell_limit_v - expected_v) / ohm).min())
            headroom_a = min(headroom_a, cell_headroom_a)
            if cell_headroom_a <= 0:
                self.meter.note_cell_limit(sign > 0, self.segments_begun)
        size_a = min(abs(wanted_a), max(0.0, sign * self.current_a + headroom_a))
        self.current_a = sign * size_a
        tapered = segment.end_current_a is not None and size_a <= segment.end_current_a
        if headroom_a <= 0 and is_bound and (segment.at_limit == "end" or tapered):
            self._segment_end_us = time_us
            self.follow(time_us, wires)

    def _begin_segment(self, time_us: int) -> None:
        self._segment = segment = self._playlist.next()
        self._recording = self._recordings[segment] if segment and segment.profile is not None else None
        self.segments_begun += 1
        self._began_us, self._row = time_us, 0
        duration_us = round(segment.duration_s * 1e6) if segment else math.inf
        if self._recording and segment and not segment.loop:
            duration_us = min(duration_us, self._recording.end_us[-1])
        self.end_us = self._segment_end_us = time_us + duration_us
        self.has_limit = segment is not None and (segment.has_limit or segment.follow_limits)
        self.ambient_c = segment.temperature_c if segment else None
        self._wanted_a = segment.current_a if segment else 0.0
        self._direction = (
            self._recording.direction() if self._recording and self.has_limit else self._wanted_a
        )
        self.current_a = 0.0

    def _is_allowed(self, wires: Wires) -> bool:
        signal = wires.charge_allowed if self._wanted_a > 0 else wires.discharge_allowed
        return self._segment is not None and (signal or not self._segment.obey_signals)

    def _size_hold(self) -> None:
        """A voltage hold is stable if it allows for the most that an ampere can move a cell within a step."""
        cells, cell = self._cells, self._cells.cell
        self._sized_for = scales = cells.scales
        pairs = zip(cell.rc_curves_ohm, cell.rc_tau_s, scales.rc_ohm, scales.rc_tau, strict=True)
        polarization_ohm = sum(
            curve.max() * ohm_scale * -np.expm1(-self._longest_step_s / (tau_s * tau_scale))
            for curve, tau_s, ohm_scale, tau_scale in pairs
        )
        series_ohm = max(float(np.median(cell.series_curve_ohm)), _LEAST_OHM) * scales.series
        self._step_ohm = np.maximum(cells.resistance_ohm, _LEAST_OHM) * (1 + polarization_ohm / series_ohm)
