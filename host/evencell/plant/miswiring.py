"""What a builder's mistakes do to the signals between the board and the pack."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evencell.plant.converter import Vector
from evencell.plant.matrix import Bank, line_of
from evencell.plant.wires import Wires


class Miswiring(NamedTuple):
    swapped_legs: frozenset[int]  # modules
    dead_lines: tuple[int, ...]  # a word for each bank, or nothing
    inductor_scales: tuple[tuple[int, float], ...]  # by module

    def deliver(self, wires: Wires) -> Wires:
        """The outputs as they reach the gates."""
        legs = tuple(wires.legs[leg ^ (leg // 2 in self.swapped_legs)] for leg in range(len(wires.legs)))
        if not self.dead_lines:
            return replace(wires, legs=legs)
        lines = tuple(word & ~dead for word, dead in zip(wires.lines, self.dead_lines, strict=True))
        pulses, alive = wires.pulses, ~self.dead_lines[0]
        if pulses:
            pulses = replace(pulses, first=pulses.first & alive, second=pulses.second & alive)
        return replace(wires, lines=lines, legs=legs, pulses=pulses)


def dead_lines(banks: Sequence[Bank], line_by_tap: Mapping[int, float]) -> tuple[int, ...]:
    """Each tap names a bank, and a line of it from 1; or with 0, the tap's own switch."""
    words = [0] * len(banks)
    for tap, number in line_by_tap.items():
        bank, own = line_of(banks, tap)
        words[bank] |= 1 << round(number) - 1 if number else own
    return tuple(words) if line_by_tap else ()


def across_swapped_taps(cell_v: Vector, pairs: Iterable[tuple[int, int]]) -> Vector:
    tap_v = np.concatenate([[0.0], np.cumsum(cell_v)])
    for one, other in pairs:
        tap_v[[one, other]] = tap_v[[other, one]]
    return np.diff(tap_v)
