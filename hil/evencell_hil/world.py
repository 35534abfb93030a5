"""The plant as the firmware's outputs meet it: watched by the safety monitor, and recorded."""

from collections.abc import Callable

from evencell.plant import Plant, Wires
from evencell_hil.recorder import Recorder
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
        self._rewired = False

    def advance_to(self, time_us: int) -> None:
        # A row waits until time moves on, so that it shows what the outputs of its instant led to.
        while self._next_row_us < time_us:
            self._advance(self._next_row_us)
            self.recorder.row()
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
