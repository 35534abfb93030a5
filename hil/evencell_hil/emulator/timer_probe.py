"""Reads the legs off the emulated pyboard's gate pins.

The timers repeat until they are written to, tripped or run out, so the probe follows every edge only after
such an event, until it has measured whole periods.
"""

from collections.abc import Callable, Mapping
from typing import Any

from evencell_fw.drivers.gate_pins import PYBOARD_BREAK_PINS

from .gate_probe import Gates, half_bridges
from .pyboard import Pyboard
from .stm32.clock import CLOCK_HZ

_LOOK_EVERY_NS = 40_000
_LONGEST_PERIOD_NS = 50_000
_TICK_NS = 1e9 / CLOCK_HZ


class TimerProbe:
    """Calls on_change with the time at which each new state began."""

    def __init__(
        self, pyboard: Pyboard, wiring: Mapping[str, Any], on_change: Callable[[int, Gates], None]
    ) -> None:
        self._legs: list[list[str]] = wiring["arguments"]["pins"]
        self._shutdown_pin: str | None = wiring["arguments"].get("shutdown_pin")
        self.pins = [pin for leg in self._legs for pin in leg]
        self.gates = Gates((None,) * len(self._legs))
        self.edge_count = 0
        self._timers = timers = pyboard.timers
        self._on_change = on_change
        self._word = 0
        self._changes: list[tuple[Any, int]] = []
        self._began_ns = 0.0
        self._alarm = pyboard.alarm(self._look)
        timers.attach({*self.pins, *filter(None, [self._shutdown_pin]), *PYBOARD_BREAK_PINS.values()})
        timers.on_change = self._on_edge
        timers.on_event = self.measure

    def measure(self) -> None:
        """Something may have changed the waveforms: begin a new capture."""
        self._note_levels()
        self._changes.clear()
        self._began_ns = self._timers.ticks * _TICK_NS
        self._timers.exact = True
        self._alarm.schedule(_LOOK_EVERY_NS)

    def _on_edge(self) -> None:
        if self._timers.exact:
            self._note_levels()

    def _note_levels(self) -> None:
        """Two bits a leg: its gates, or its driver's input and whether that driver is on."""
        level, word = self._timers.level, 0
        for index, (first, second) in enumerate(self._legs):
            if self._shutdown_pin is None:
                word |= (level(first) | level(second) << 1) << 2 * index
            elif level(second) and level(self._shutdown_pin):
                word |= (level(first) | 2) << 2 * index
        if word != self._word:
            self._word = word
            self.edge_count += 1
            self._changes.append((self._timers.ticks * _TICK_NS, word))

    def _look(self) -> None:
        timers, changes = self._timers, self._changes
        timers.follow()
        now_ns = timers.ticks * _TICK_NS
        gates = None
        if now_ns - self._began_ns > _LONGEST_PERIOD_NS:
            quiet = not changes or now_ns - changes[-1][0] > _LONGEST_PERIOD_NS
            one_wire = self._shutdown_pin is not None
            gates = half_bridges(len(self._legs), one_wire, [] if quiet else changes, self._word)
        if gates is None:
            self._alarm.schedule(_LOOK_EVERY_NS)
            return
        timers.exact = False
        if gates != self.gates:
            self.gates = gates
            self._on_change(round(self._began_ns), gates)
