"""Learns how each cell's capacity differs from the others', from how far its charge moves beside theirs.

For each cell a Kalman filter fits a line through the readings: state of charge against the charge that has
passed. Its slope is the cell's pace, the inverse of its capacity. Variances span more decades than a small
integer does, so this alone uses floats, in cells' worth of charge. It runs once for each percent that passes.
"""

from array import array

from .. import ticks
from ..curve import FULL_PPM
from ..fixed import ONE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..estimation.charge import ChargeEstimator
    from ..scheduler import Slices

_STEP_PPM = 10_000
_SETTLED_MS = 300_000  # after this much rest, the readings are worth a step of their own
_CELLS_A_SLICE = 4
_LIKELY = ONE * 2 // 5  # of a reading's bound

# Standard deviations.
_FIRST_PACE = 0.12  # cells that are sold as one pack, or have aged in one
_AGEING = 0.004  # of a pace, for each whole charge that passes
_OWN_COUNT = 0.004  # of the equalizer's count, for each percent that it moves
_STRING_COUNT = 0.006  # of the string's in a step; its offset may be half of a slow current
_SELF_DISCHARGE = 0.0003  # in a step
_CURVE = 0.002  # of a reading, beyond its doubt
_ALIKE_STEPS = 2.0  # a reading's error is a bias, and lasts for several steps

_SURPRISE = 3.0  # times the expected error
_SURPRISES = 4  # in a row mean that this is no longer the same cell


class Capacities:
    def __init__(self, estimator: "ChargeEstimator") -> None:
        self._estimator = estimator
        count = estimator.pack.count
        self.pace = array("f", [1.0] * count)  # their mean is 1
        self.pace_variance = array("f", [_FIRST_PACE**2] * count)
        self._charge = array("f", [0.0] * count)
        self._charge_variance = array("f", [1.0] * count)
        self._covariance = array("f", [0.0] * count)
        self._surprises = bytearray(count)
        self._own_ppm = array("i", estimator.own_ppm)
        self._string_ppm = self._rested_ms = 0

    def is_due(self) -> bool:
        estimator = self._estimator
        self._string_ppm += estimator.string_ppm
        before_ms = self._rested_ms
        self._rested_ms = min(before_ms + estimator.duration_ms, _SETTLED_MS) if estimator.at_rest else 0
        has_settled = before_ms < self._rested_ms == _SETTLED_MS
        return has_settled or abs(self._string_ppm) >= _STEP_PPM

    def step(self, mean_capacity: float) -> "Slices[None]":
        estimator, everyone = self._estimator, range(len(self.pace))
        readings, per_ppm = estimator.readings, 1 / (FULL_PPM * mean_capacity)
        errors, variances, weights = [], [], []
        for cell in everyone:
            own = ticks.diff(estimator.own_ppm[cell], self._own_ppm[cell]) * per_ppm
            self._own_ppm[cell] = estimator.own_ppm[cell]
            self._move(cell, self._string_ppm * per_ppm + own)
            self._charge_variance[cell] += _OWN_COUNT**2 * abs(own) * 10 + _SELF_DISCHARGE**2
            read_ppm, doubt_ppm = readings.interval_ppm(cell, _LIKELY)
            errors.append(read_ppm / FULL_PPM - self._charge[cell])
            variances.append((doubt_ppm / FULL_PPM + _CURVE) ** 2 * _ALIKE_STEPS)
            weights.append(1 / (variances[cell] + self._charge_variance[cell]))
            if cell % _CELLS_A_SLICE == _CELLS_A_SLICE - 1:
                yield None
        self._string_ppm = 0
        # What all readings are off by is charge that the string's sensor missed, or an error of the model.
        all_weight = sum(weights) + 1 / _STRING_COUNT**2
        common = sum([weight * error for weight, error in zip(weights, errors)]) / all_weight
        for cell in everyone:
            self._move(cell, common)
            self._correct(cell, errors[cell] - common, variances[cell] + 1 / (all_weight - weights[cell]))
            if cell % _CELLS_A_SLICE == _CELLS_A_SLICE - 1:
                yield None
        mean_pace = sum(self.pace) / len(self.pace)
        for cell in everyone:
            self.pace[cell] /= mean_pace

    def _move(self, cell: int, passed: float) -> None:
        pace_variance, covariance = self.pace_variance[cell], self._covariance[cell]
        self._charge[cell] += self.pace[cell] * passed
        self._charge_variance[cell] += passed * (2 * covariance + passed * pace_variance)
        self._covariance[cell] += passed * pace_variance
        self.pace_variance[cell] = min(_FIRST_PACE**2, pace_variance + _AGEING**2 * abs(passed))

    def _correct(self, cell: int, error: float, reading_variance: float) -> None:
        charge_variance, covariance = self._charge_variance[cell], self._covariance[cell]
        variance = charge_variance + reading_variance
        surprised = error * error > _SURPRISE**2 * variance
        self._surprises[cell] = surprises = self._surprises[cell] + 1 if surprised else 0
        if surprises == _SURPRISES:
            self._forget(cell, error)
            return
        self._charge[cell] += error * charge_variance / variance
        self.pace[cell] = min(4.0, max(0.25, self.pace[cell] + error * covariance / variance))
        self.pace_variance[cell] -= covariance * covariance / variance
        self._charge_variance[cell] *= reading_variance / variance
        self._covariance[cell] *= reading_variance / variance

    def _forget(self, cell: int, error: float) -> None:
        self._charge[cell] += error
        self._charge_variance[cell] = error * error
        self.pace_variance[cell], self._covariance[cell], self._surprises[cell] = _FIRST_PACE**2, 0, 0
