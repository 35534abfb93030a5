"""A logic analyser's record of named signals."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TextIO

from vcd import VCDWriter


class Pulse(NamedTuple):
    rise_ns: float
    fall_ns: float  # infinite while the signal is still high

    @property
    def width_ns(self) -> float:
        return self.fall_ns - self.rise_ns


class Capture:
    def __init__(self, names: Iterable[str]) -> None:
        self.pulses: dict[str, list[Pulse]] = {name: [] for name in names}

    def level(self, name: str) -> bool:
        pulses = self.pulses[name]
        return bool(pulses) and pulses[-1].fall_ns == math.inf

    def record(self, name: str, high: bool, time_ns: float) -> None:
        """Note a level. Changes that cancel within one instant leave no trace."""
        if high == self.level(name):
            return
        pulses = self.pulses[name]
        if high:
            resumed = pulses and pulses[-1].fall_ns == time_ns
            pulses.append(Pulse(pulses.pop().rise_ns if resumed else time_ns, math.inf))
        elif (rise_ns := pulses.pop().rise_ns) < time_ns:
            pulses.append(Pulse(rise_ns, time_ns))

    def clear(self) -> None:
        """Forget the pulses that have ended."""
        for name, pulses in self.pulses.items():
            self.pulses[name] = [pulse for pulse in pulses if pulse.fall_ns == math.inf]

    def edges(self) -> list[tuple[float, bool, str]]:
        """Time, new level and name of every edge, in order; at the same instant, falls come first."""
        return sorted(
            (time_ns, high, name)
            for name, pulses in self.pulses.items()
            for pulse in pulses
            for time_ns, high in ((pulse.rise_ns, True), (pulse.fall_ns, False))
            if time_ns < math.inf
        )

    def write_vcd(self, file: TextIO) -> None:
        edges = self.edges()
        start_ns = edges[0][0] - 1000 if edges else 0
        with VCDWriter(file, timescale="1 ns", date="") as writer:
            wires = {name: writer.register_var("gates", name, "wire", 1, init=0) for name in self.pulses}
            for time_ns, high, name in edges:
                writer.change(wires[name], round(time_ns - start_ns), high)
