"""Half-bridge legs joined by series R-L-C tanks, solved by summing the square waves' odd harmonics."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evencell.plant.converter import Hazard, Vector
from evencell.plant.wires import Leg

# The terms of the mean current fall as the cube of the order, so the rest is under 1e-4 of the sum.
_ORDERS = np.arange(1, 400, 2)


class Tank(NamedTuple):
    henry: float
    farad: float
    ohm: float


class Coupling(NamedTuple):
    """Linear maps from the port voltages of a tank's two legs."""

    mean_s: Vector  # to the mean current out of each port
    edge_s: Vector  # to the tank current as each leg switches, where it has its extremes
    square_s2: Vector  # as a quadratic form, to the tank's mean square current


@lru_cache(maxsize=1024)
def couple(tank: Tank, frequency_hz: int, lead_deg: float) -> Coupling:
    """The coupling between two legs of which the first leads by an angle."""
    omega = 2 * np.pi * frequency_hz * _ORDERS
    admittance = 1 / (tank.ohm + 1j * (omega * tank.henry - 1 / (omega * tank.farad)))
    delay = np.exp(1j * np.outer([0.0, -np.radians(lead_deg)], _ORDERS))
    # Sine amplitudes of each leg's wave for one volt at its port, signed as it drives the loop.
    wave = np.array([[1.0], [-1.0]]) * delay * 2 / (np.pi * _ORDERS)
    current = wave * admittance
    return Coupling(
        mean_s=(wave.conj() @ current.T).real / 2,
        edge_s=(delay.conj() @ current.T).imag,
        square_s2=(current.conj() @ current.T).real / 2,
    )


class Network:
    """The linear maps of several tanks, from the voltages of all ports."""

    def __init__(self, ports: int) -> None:
        self.mean_s = np.zeros((ports, ports))
        self.loss_s = np.zeros((ports, ports))  # as a quadratic form, to the heat in the tanks
        self.edge_s = np.zeros((0, ports))

    def join(self, first: int, second: int, legs: Sequence[Leg | None], tank: Tank, scale: float) -> None:
        """Add a tank. It carries nothing unless both its legs run, at one frequency."""
        one, other = legs[first], legs[second]
        if one is None or other is None or one.frequency_hz != other.frequency_hz:
            return
        coupling = couple(tank, one.frequency_hz, one.phase_deg - other.phase_deg)
        ends = np.zeros((2, len(self.mean_s)))
        ends[0, first] = ends[1, second] = 1.0
        self.mean_s += ends.T @ (scale * coupling.mean_s) @ ends
        self.loss_s += ends.T @ (scale * tank.ohm * coupling.square_s2) @ ends
        self.edge_s = np.vstack([self.edge_s, scale * coupling.edge_s @ ends])


def clock_hazards(legs: Sequence[Leg | None]) -> Iterator[Hazard]:
    frequencies = sorted({leg.frequency_hz for leg in legs if leg})
    if len(frequencies) > 1:
        yield Hazard("legs-out-of-step", f"coupled legs run at {frequencies[0]} and {frequencies[-1]} Hz")
