"""Absolute sample deadlines, and the uptime that outlasts the tick counter."""

from . import ticks
from .hardware import Clock


class Schedule:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._due = self._stamp = clock.now_us()
        self._excused = True
        self.late_ms = 0  # of the last step
        self.uptime_s = self.uptime_ms = 0
        self.ticks_ms = 0  # the uptime again, wrapping as ticks do

    def until_due_us(self) -> int:
        return ticks.diff(self._due, self._clock.now_us())

    def excuse(self) -> None:
        """Let the next step be late: work on the flash, with the converter off, stalls the processor."""
        self._excused = True

    def step(self, period_ms: int) -> int:
        """Move the deadline on and return the milliseconds since the last step, or 0 if none is due."""
        now = self._clock.now_us()
        late_us = ticks.diff(now, self._due)
        if late_us < 0:
            return 0
        self.late_ms = 0 if self._excused else late_us // 1000
        self._excused = False
        self._due = ticks.add(self._due if late_us < period_ms * 500 else now, period_ms * 1000)
        dt_ms = max(1, ticks.diff(now, self._stamp) // 1000)
        self._stamp = ticks.add(self._stamp, dt_ms * 1000)
        self.ticks_ms = ticks.add(self.ticks_ms, dt_ms)
        self.uptime_ms += dt_ms
        self.uptime_s += self.uptime_ms // 1000
        self.uptime_ms %= 1000
        return dt_ms
