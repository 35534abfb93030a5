"""Reads the legs and pulse trains off the emulated Pico's gate pins.

State machines repeat until they are written to, tripped or run out. The probe runs them exactly after each
such event, until it has measured whole periods, and then lets them sleep.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from evencell.plant import Leg, Pulses

from .pico import Pico
from .pio_skipper import CYCLE_NS, STILL_CYCLES

_LOOK_EVERY_NS = 100_000
_DRIVER_DEAD_TIME_NS = 400  # what a one-wire leg's IRS2184 inserts
_ENABLED = Leg(frequency_hz=0, phase_deg=0.0, dead_time_ns=0)

# When the pins changed, and the word that they showed from then on.
Changes = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Gates:
    legs: tuple[Leg | None, ...] = ()
    pulses: Pulses | None = None
    held: int = 0  # pins that stay high: a closed line on a pulsed board, a stuck gate on a half bridge


class GateProbe:
    """Calls on_change with the time of the first edge of each new state."""

    def __init__(
        self, pico: Pico, wiring: Mapping[str, Any], on_change: Callable[[int, Gates], None]
    ) -> None:
        arguments = wiring["arguments"]
        self._decode: Callable[[Changes, int], Gates | None]
        if "first_pins" in arguments:
            self.pins = [first + offset for first in arguments["first_pins"] for offset in (0, 1)]
            self._decode = partial(half_bridges, len(arguments["first_pins"]), arguments["one_wire"])
            self._longest_period_ns = 50_000
        elif "leg_count" in arguments:
            self.pins = [arguments["first_pin"] + leg for leg in range(arguments["leg_count"])]
            self._decode = partial(_enables, len(self.pins))
            self._longest_period_ns = 0
        else:
            self.pins = [arguments["first_pin"] + line for line in range(arguments["line_count"])]
            self._decode = _pulse_train
            self._longest_period_ns = 2_000_000
        self.gates = self._decode([], 0) or Gates()
        self.edge_count = 0
        self._pico = pico
        self._on_change = on_change
        self._word = 0
        self._changes: list[tuple[int, int]] = []
        self._began_ns = 0
        self._alarm = pico.mcu.clock.create_alarm(self._look)
        pico.on_pio_write = self.measure
        for bit, pin in enumerate(self.pins):
            pico.watch(pin, partial(self._on_edge, 1 << bit))

    def measure(self) -> None:
        """Something may have changed the waveforms: begin a new capture."""
        pico = self._pico
        pico.skipper.wake()
        self._word = sum(pico.level(pin) << bit for bit, pin in enumerate(self.pins))
        self._changes.clear()
        self._began_ns = pico.now_ns
        self._alarm.schedule(_LOOK_EVERY_NS)
        pico.exact_pio = True
        pico.interrupt()

    def _on_edge(self, mask: int, high: bool) -> None:
        self.edge_count += 1
        if self._pico.skipper.on_trial:
            return
        if not self._pico.exact_pio:
            self.measure()
        self._word = self._word | mask if high else self._word & ~mask
        now_ns = self._pico.now_ns
        if self._changes and self._changes[-1][0] == now_ns:
            self._changes.pop()
        self._changes.append((now_ns, self._word))

    def _look(self) -> None:
        pico = self._pico
        changes: Changes = self._changes
        last_ns = changes[-1][0] if changes else self._began_ns
        stopped = all(block.stopped for block in pico.mcu.pio)
        if stopped or pico.now_ns - last_ns > self._longest_period_ns:
            gates, at_ns = self._decode([], self._word), last_ns
        else:
            changes = _from_first_word(changes, self.gates.pulses)
            gates, at_ns = (self._decode(changes, self._word), changes[0][0]) if changes else (None, 0)
        if gates is None:
            self._alarm.schedule(_LOOK_EVERY_NS)
            return
        if not (stopped or self._put_to_sleep(gates)):
            self.measure()
            return
        pico.exact_pio = False
        pico.interrupt()
        if gates != self.gates:
            self.gates = gates
            self._on_change(at_ns, gates)

    def _put_to_sleep(self, gates: Gates) -> bool:
        """Whether the machines will go on making what was measured."""
        periods_ns = [1e9 / leg.frequency_hz for leg in gates.legs if leg and leg.frequency_hz]
        period_ns = gates.pulses.period_ns if gates.pulses else max(periods_ns, default=0)
        edges = self.edge_count
        asleep = self._pico.skipper.sleep(round(period_ns / CYCLE_NS) or STILL_CYCLES)
        return asleep and (self.edge_count > edges) == bool(period_ns)


def _from_first_word(changes: Changes, running: Pulses | None) -> Changes:
    """A capture that began in the midst of a train, from the start of a period."""
    words = [word for _, word in changes]
    return changes[words.index(running.first) :] if running and running.first in words else changes


def _enables(count: int, changes: Changes, word: int) -> Gates:
    return Gates(tuple(_ENABLED if word >> leg & 1 else None for leg in range(count)))


def half_bridges(count: int, one_wire: bool, changes: Changes, word: int) -> Gates | None:
    """None until each leg that moves has shown two periods. Phases count from the first running leg."""
    legs: list[Leg | None] = []
    held = 0
    reference_ns = None
    for index in range(count):
        states = _only_changes([(at_ns, pins >> 2 * index & 3) for at_ns, pins in changes])
        if len(states) < 2:
            legs.append(None)
            held |= word & 3 << 2 * index
            continue
        rises_ns = [at_ns for (_, old), (at_ns, new) in pairwise(states) if new & ~old & 1]
        if len(rises_ns) < 3:
            return None
        period_ns = rises_ns[-1] - rises_ns[-2]
        reference_ns = reference_ns or rises_ns[-1]
        lead = ((reference_ns - rises_ns[-1]) / period_ns + 0.5) % 1 - 0.5
        dead_ns = _DRIVER_DEAD_TIME_NS if one_wire else _shortest_gap_ns(states[1:])
        legs.append(Leg(round(1e9 / period_ns), round(360 * lead, 3), dead_ns))
    return Gates(tuple(legs), held=held)


def _shortest_gap_ns(states: Changes) -> int:
    """The least time with both gates low; 0 if they overlap or follow each other at once."""
    if any(old and new for (_, old), (_, new) in pairwise(states)):
        return 0
    return min(end_ns - at_ns for (at_ns, pins), (end_ns, _) in pairwise(states) if not pins)


def _only_changes(states: Changes) -> Changes:
    return [*states[:1], *(new for old, new in pairwise(states) if new[1] != old[1])]


def _pulse_train(changes: Changes, word: int) -> Gates | None:
    """A period shows the first word, a gap, the second word and a gap. None until one has passed."""
    if not changes:
        return Gates(held=word)
    if len(changes) < 5:
        return None
    (began_ns, first), (gap_ns, _), (second_ns, second), (last_gap_ns, _), (ended_ns, _) = changes[:5]
    shorter_gap_ns = min(second_ns - gap_ns, ended_ns - last_gap_ns)
    return Gates(pulses=Pulses(first, second, gap_ns - began_ns, shorter_gap_ns, ended_ns - began_ns))
