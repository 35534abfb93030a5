"""How a cell's resistances and time constants vary with temperature."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evencell.cells.curves import Floats

ROOM_C = 25
REACH_C = 15  # how far past its last measurement a trend is trusted
_ZERO_C_K = 273.15


class Scales(NamedTuple):
    """Factors in the shape of the temperatures asked for. Those of the RC pairs have a row for each pair."""

    series: Floats
    rc_ohm: Floats
    rc_tau: Floats


@dataclass(frozen=True, eq=False)
class TemperatureTable:
    """Factors at rising temperatures: a row for the series resistance, then each pair's ohms, then taus."""

    points_c: Floats
    factors: Floats

    @cached_property
    def knots_c(self) -> Floats:
        """The points, and beyond each end the temperature from which the factors are held."""
        return np.concatenate(([self.points_c[0] - REACH_C], self.points_c, [self.points_c[-1] + REACH_C]))

    def at(self, temperature_c: ArrayLike) -> Scales:
        """By Arrhenius's law between neighbouring points: the logarithm is linear in 1 / T."""
        held_c = np.clip(np.asarray(temperature_c, dtype=float), self.knots_c[0], self.knots_c[-1])
        below = np.clip(np.searchsorted(self.points_c, held_c) - 1, 0, len(self.points_c) - 2)
        cold, warm = (1 / (self.points_c[point] + _ZERO_C_K) for point in (below, below + 1))
        share = (1 / (held_c + _ZERO_C_K) - cold) / (warm - cold)
        factors = self.factors[:, below] ** (1 - share) * self.factors[:, below + 1] ** share
        rc_ohm, rc_tau = np.split(factors[1:], 2)
        return Scales(factors[0], rc_ohm, rc_tau)
