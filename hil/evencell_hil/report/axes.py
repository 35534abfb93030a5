"""Axes: a range with round ticks, and where a value falls on it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_MOST_STEPS = 6
# The longest run that each unit is used for, its length in seconds, and its symbol.
_TIME_UNITS = ((180, 1, "s"), (3 * 3600, 60, "min"), (4 * 86400, 3600, "h"), (math.inf, 86400, "d"))


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]
    logarithmic: bool = False

    def share(self, values: ArrayLike) -> Floats:
        """From 0 at the low end to 1 at the high end; values beyond an end stay on it."""
        inside = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if self.logarithmic:
            return np.asarray(np.log(inside / self.low) / math.log(self.high / self.low))
        return np.asarray((inside - self.low) / (self.high - self.low))


def linear_axis(title: str, values: ArrayLike, least_span: float = 1e-6) -> Axis:
    """An axis that holds the finite values, and ends on ticks."""
    low, high = _extent(np.asarray(values, dtype=float), 0.0)
    if high - low < least_span:
        lowered = (low + high - least_span) / 2
        low = max(lowered, 0.0) if low >= 0 else lowered
        high = low + least_span
    step = _round_step(high - low)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return Axis(title, first * step, last * step, _ticks(first, last, step))


def log_axis(title: str, values: ArrayLike) -> Axis:
    """Whole decades that hold the positive values."""
    numbers = np.asarray(values, dtype=float)
    low, high = _extent(numbers[numbers > 0], 1.0)
    first = math.floor(math.log10(low))
    last = max(first + 1, math.ceil(math.log10(high)))
    powers = range(first, last + 1, math.ceil((last - first) / _MOST_STEPS))
    ticks = tuple((10.0**power, f"{10.0**power:,.{max(0, -power)}f}") for power in powers)
    return Axis(title, 10.0**first, 10.0**last, ticks, logarithmic=True)


def time_axis(end_s: float) -> Axis:
    """An axis over seconds from 0, labelled in the unit that suits its length."""
    end_s = end_s or 1.0
    unit_s, symbol = next((size, symbol) for longest, size, symbol in _TIME_UNITS if end_s <= longest)
    step = _round_step(end_s / unit_s * 0.7)
    ticks = _ticks(0, math.floor(end_s / unit_s / step + 1e-9), step)
    return Axis(f"Time, {symbol}", 0.0, end_s, tuple((value * unit_s, label) for value, label in ticks))


def _extent(values: Floats, default: float) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (default, default)


def _round_step(span: float) -> float:
    decade = 10.0 ** math.floor(math.log10(span / _MOST_STEPS))
    return next(factor * decade for factor in (1, 2, 5, 10) if span / (factor * decade) <= _MOST_STEPS + 1e-9)


def _ticks(first: int, last: int, step: float) -> tuple[tuple[float, str], ...]:
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    return tuple((index * step, f"{index * step:,.{decimals}f}") for index in range(first, last + 1))
