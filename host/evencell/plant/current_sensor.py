"""One current sensor, from its true current to what its ADC makes of it."""

import math

import numpy as np

# A zero follows the temperature: with the day, and faster with the heat of the enclosure.
_DAY_US, _DAY_SHARE = 24 * 3600e6, 0.7
_ENCLOSURE_US, _ENCLOSURE_SHARE = 3.1 * 3600e6, 0.3  # no divisor of a day, so that days differ


class CurrentSensor:
    def __init__(self, gain: float, drift_ma: float, step_ma: float, random: np.random.Generator) -> None:
        self.sign = 1  # -1 while it is wired backwards
        self._ma_per_a = gain * 1e3
        self._drifts = bool(drift_ma)
        self._step_ma = step_ma
        day_sign, enclosure_sign = random.choice((-1.0, 1.0), 2).tolist()
        self._day_ma = day_sign * _DAY_SHARE * drift_ma
        self._enclosure_ma = enclosure_sign * _ENCLOSURE_SHARE * drift_ma

    def read_ma(self, time_us: int, current_a: float, error_ma: float) -> int:
        """error_ma is this reading's offset and noise."""
        reading_ma = self.sign * current_a * self._ma_per_a + error_ma
        if self._drifts:
            angle_us = math.tau * time_us
            reading_ma += self._day_ma * math.sin(angle_us / _DAY_US)
            reading_ma += self._enclosure_ma * math.sin(angle_us / _ENCLOSURE_US)
        if self._step_ma:
            reading_ma = round(reading_ma / self._step_ma) * self._step_ma
        return round(reading_ma)
