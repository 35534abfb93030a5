"""Curves that are given as values evenly spaced from empty (0) to full (1)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def grid(points: int) -> Floats:
    return np.linspace(0.0, 1.0, points)


def at(curve: ArrayLike, position: ArrayLike) -> Floats:
    """Interpolate a curve; beyond its ends it keeps the end values."""
    values = np.asarray(curve, dtype=float)
    return np.asarray(np.interp(np.asarray(position, dtype=float), grid(len(values)), values))


def integral(values: Floats, over: Floats) -> Floats:
    """The running trapezoidal integral, starting from zero."""
    return np.concatenate(([0.0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(over))))


def rising(values: Floats, least_step: float) -> Floats:
    """Lift each value as far as is needed to exceed the one before it by the least step."""
    ramp = least_step * np.arange(len(values))
    return np.asarray(np.maximum.accumulate(values - ramp) + ramp)
