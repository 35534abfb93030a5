"""Half-bridge legs joined by series R-L-C tanks, solved by summing the square waves' odd harmonics."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evencell.plant.converter import Hazard, Vector
from evencell.plant.wires import Leg

# The harmonics left out hold 0.1 % of a resistive tank's mean current, and far less of an inductive one's.
_ORDERS = np.arange(1, 400, 2)


class Tank(NamedTuple):
    henry: float
    farad: float
    ohm: float

    def halved(self) -> "Tank":
        """A tank between two legs is a star of two such branches."""
        return Tank(self.henry / 2, self.farad * 2, self.ohm / 2)


@lru_cache(maxsize=16)
def _admittance(branch: Tank, frequency_hz: int) -> NDArray[np.complex128]:
    omega = 2 * np.pi * frequency_hz * _ORDERS
    return np.asarray(1 / (branch.ohm + 1j * (omega * branch.henry - 1 / (omega * branch.farad))))


@lru_cache(maxsize=256)
def _star(branch: Tank, frequency_hz: int, phases_deg: tuple[float, ...]) -> Vector:
    """Network's three maps for legs that each reach a floating common node through the same branch."""
    turn = np.exp(1j * np.radians(phases_deg)[:, None] * _ORDERS)
    wave = turn * (2 / (np.pi * _ORDERS))  # sine amplitudes of each leg's wave, for one volt at its port
    current = wave * _admittance(branch, frequency_hz)
    mean_s = (wave.conj() @ current.T).real / 2
    loss_s = (current.conj() @ current.T).real / 2 * branch.ohm
    edge_s = (turn.conj() @ current.T).imag
    # The common node carries the mean of the waves, so each branch sees its own wave less that mean.
    less_mean = np.eye(len(phases_deg)) - 1 / len(phases_deg)
    return np.array([mean_s * less_mean, loss_s * less_mean, edge_s * less_mean])


class Network:
    """Linear maps from the voltages at the legs' ports."""

    def __init__(self, legs: Sequence[Leg | None], scale: float) -> None:
        count = len(legs)
        self.mean_s = np.zeros((count, count))  # to the mean current out of each port
        self.loss_s = np.zeros((count, count))  # as a quadratic form, to the heat in the tanks
        self.edge_s = np.zeros((0, count))  # to each branch's current as its leg switches
        self._legs = legs
        self._scale = scale

    def join(self, members: Sequence[int], branch: Tank) -> None:
        """Add a star. Only legs that run take part, and only if they share a frequency."""
        running = {member: leg for member in members if (leg := self._legs[member])}
        frequencies = {leg.frequency_hz for leg in running.values()}
        if len(running) < 2 or len(frequencies) > 1:
            return
        phases_deg = tuple(leg.phase_deg for leg in running.values())
        ends = np.eye(len(self._legs))[list(running)]
        mean_s, loss_s, edge_s = self._scale * _star(branch, frequencies.pop(), phases_deg) @ ends
        self.mean_s += ends.T @ mean_s
        self.loss_s += ends.T @ loss_s
        self.edge_s = np.concatenate([self.edge_s, edge_s])

    def loaded(self, source_ohm: Vector) -> Vector:
        """The map from open-circuit voltages to port voltages, where the ports are fed through resistance."""
        return np.asarray(np.linalg.inv(np.eye(len(self._legs)) + source_ohm @ self.mean_s), dtype=float)


def clock_hazards(legs: Sequence[Leg | None]) -> Iterator[Hazard]:
    frequencies = sorted({leg.frequency_hz for leg in legs if leg})
    if len(frequencies) > 1:
        yield Hazard("legs-out-of-step", f"coupled legs run at {frequencies[0]} and {frequencies[-1]} Hz")
