"""The plant as the firmware's outputs meet it: watched by the safety monitor, and recorded."""

import math
from collections.abc import Callable

from evencell.cells import Cell
from evencell.files import Table
from evencell.plant import Plant, Wires
from evencell.plant.matrix import Bank
from evencell.shape import Shape
from evencell_hil.checkpoint import Checkpoint
from evencell_hil.recorder import Recorder, Row
from evencell_hil.safety import SafetyMonitor


class World:
    def __init__(self, plant: Plant, sample_period_ms: int, trace_period_us: int, recorder: Recorder) -> None:
        self.plant = plant
        self.monitor = SafetyMonitor(plant, sample_period_ms)
        self.recorder = recorder
        self.wires = plant.equalizer.off
        self.on_frame: Callable[[int, bytes], None] | None = None  # one more listener on the CAN bus
        self._trace_period_us = trace_period_us
        self._next_row_us = 0
        self._thin_at_us: float = math.inf
        self._rewired = False

    def thin_trace_after(self, rows: int) -> None:
        """After so many rows, double their period; and again whenever the run has doubled in length."""
        self._thin_at_us = rows * self._trace_period_us

    @property
    def is_settled(self) -> bool:
        """Whether the last change of the outputs has had all its effects on the switches."""
        return not self._rewired

    @property
    def recording_period_us(self) -> float:
        return self._trace_period_us if self.recorder.keeps_rows else math.inf

    def records_before(self, time_us: int) -> bool:
        return self.recorder.keeps_rows and self._next_row_us < time_us

    def checkpoint(self) -> Checkpoint:
        """Of all but the recorder, and what never changes."""
        return Checkpoint(self, skip=(Recorder, Table, Cell, Shape, Bank))

    def advance_to(self, time_us: int, held: list[Row] | None = None) -> None:
        """With `held`, the trace's rows go there and not to the recorder."""
        # A row waits until time moves on, so that it shows what the outputs of its instant led to.
        while self._next_row_us < time_us:
            self._advance(self._next_row_us)
            if held is None:
                self.recorder.row()
            elif self.recorder.keeps_rows:
                held.append(Row.of(self.plant))
            if self._next_row_us >= self._thin_at_us:
                self._trace_period_us *= 2
                self._thin_at_us *= 2
            self._next_row_us += self._trace_period_us
        self._advance(time_us)

    def apply(self, wires: Wires) -> None:
        """Change the outputs, now."""
        if wires != self.wires:
            self.wires = wires
            self.monitor.observe(self.plant.time_us, wires)
            self.plant.apply(wires)
            self.recorder.outputs(wires)
            self._rewired = True

    def send_frame(self, identifier: int, data: bytes) -> None:
        """Put a frame on the CAN bus, now."""
        self.plant.hear(identifier, data)
        self.recorder.frame(identifier, data)
        if self.on_frame:
            self.on_frame(identifier, data)

    def _advance(self, time_us: int) -> None:
        if time_us > self.plant.time_us:
            self.plant.advance_to(time_us)
            self.monitor.check()
            if self._rewired:
                self._rewired = self.plant.equalizer.matrix.moving
                self.recorder.selection()
