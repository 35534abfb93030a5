"""Measurements in SI units, with current positive into the cell."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from evencell.cells.curves import Floats

Complexes = NDArray[np.complex128]

_REST_SHARE = 0.01  # of the largest current
_RELAXED_S = 600.0
_LATE_RATIO = 5  # the next row's change over the jump, beyond which that row holds the real jump


def directions(current_a: Floats) -> Floats:
    """1 for charge, -1 for discharge and 0 for rest."""
    return np.asarray(np.sign(current_a) * (np.abs(current_a) > _REST_SHARE * np.abs(current_a).max()))


def runs(values: Floats) -> list[slice]:
    """The stretches over which a value stays the same."""
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True, eq=False)
class Series:
    """A test in time. A row's current is taken to have flowed since the row before."""

    name: str
    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    charge_as: Floats
    temperature_c: Floats | None = None

    @cached_property
    def dt_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @cached_property
    def direction(self) -> Floats:
        return directions(self.current_a)

    def part(self, rows: slice) -> Self:
        charge_as = self.charge_as[rows] - self.charge_as[rows][0] + (self.current_a * self.dt_s)[rows][0]
        temperature_c = None if self.temperature_c is None else self.temperature_c[rows]
        return type(self)(
            self.name, self.time_s[rows], self.voltage_v[rows], self.current_a[rows], charge_as, temperature_c
        )

    def duration_s(self, rows: slice) -> float:
        return float(self.dt_s[rows].sum())

    def relaxed_rows(self) -> list[int]:
        """The last row of each long rest, and of a rest at the start."""
        return [
            run.stop - 1
            for run in runs(self.direction)
            if self.direction[run.start] == 0 and (run.start == 0 or self.duration_s(run) >= _RELAXED_S)
        ]

    def step_ohms(self) -> Floats:
        """The jump in voltage over the jump in current, wherever the current starts or stops."""
        steps = np.flatnonzero(np.diff(self.direction))
        return np.diff(self.voltage_v)[steps] / np.diff(self.current_a)[steps]

    def jump_ohms(self) -> Floats:
        """The same, without steps at which a current only fades away or the voltage comes a row late."""
        steps = np.flatnonzero(np.diff(self.direction))
        change_v = np.abs(np.diff(self.voltage_v, append=self.voltage_v[-1]))
        sudden = np.abs(np.diff(self.current_a))[steps] > _REST_SHARE * np.abs(self.current_a).max()
        prompt = change_v[steps + 1] <= _LATE_RATIO * change_v[steps]
        return np.asarray(self.step_ohms()[sudden & prompt])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """An impedance sweep, in order of rising frequency."""

    name: str
    frequency_hz: Floats
    impedance_ohm: Complexes
    bias_v: float | None


Measurement = Series | Spectrum
