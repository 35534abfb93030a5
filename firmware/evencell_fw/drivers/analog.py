"""Turns the voltages of current sensors and thermistors into the units of a sample."""

from array import array
from math import log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import ADC

_REFERENCE_UV = 3_000_000  # the LTC6811's second reference, which feeds the thermistor's divider
_STEP_UV = 50_000
_SHORTED_CC = 20_000  # hundredths of a degree, which fit a table of half the size
_OPEN_CC = -10_000
ADC_REFERENCE_MV = 3300
ADC_SCALE = 51_563  # that over the sum of four full 12-bit readings, in 1/256 uV
_ZERO_READINGS = 8
# A Pico's reference lies about 0.9 % under 3.3 V, by the chip and its temperature, so that it reads high.
_MOST_HIGH_DIVISOR = 64
_MOST_LOW_DIVISOR = 400


def adc_uv(adc: "ADC", scale: int = ADC_SCALE) -> int:
    """The mean of four conversions."""
    total = (adc.read_u16() >> 4) + (adc.read_u16() >> 4) + (adc.read_u16() >> 4) + (adc.read_u16() >> 4)
    return total * scale >> 8


def measure_scale(adc: "ADC", known_uv: int) -> int | None:
    """The scale at which this input reads as known, if a true reference could explain the difference."""
    total_uv = 0
    for _ in range(_ZERO_READINGS):
        total_uv += adc_uv(adc)
    read_uv = total_uv // _ZERO_READINGS
    error_uv = read_uv - known_uv
    if not -known_uv // _MOST_LOW_DIVISOR < error_uv < known_uv // _MOST_HIGH_DIVISOR:
        return None
    return ADC_SCALE - error_uv * (ADC_SCALE >> 5) // ((read_uv >> 5) + 1)  # shifted to stay a small int


class CurrentScale:
    def __init__(self, zero_uv: int, uv_per_a: int) -> None:
        self._zero_uv = zero_uv
        self._uv_per_a = uv_per_a

    def ma(self, sensor_uv: int) -> int:
        # Whole amperes first, so that no product leaves the small ints.
        signal_uv = sensor_uv - self._zero_uv
        gain = self._uv_per_a
        return signal_uv // gain * 1000 + (signal_uv % gain * 500 + gain // 4) // (gain // 2)


class Thermistor:
    """An NTC below a series resistor. Open, it reads -100 C, and shorted 200 C, so both end in a fault."""

    def __init__(self, r25_ohm: int, beta_k: int, series_ohm: int) -> None:
        steps = _REFERENCE_UV // _STEP_UV
        self._table_cc = array("h", [_SHORTED_CC] * steps + [_OPEN_CC])
        for step in range(1, steps):
            ohm = series_ohm * step / (steps - step)
            kelvin = 1 / max(1 / 298.15 + log(ohm / r25_ohm) / beta_k, 1e-3)
            self._table_cc[step] = min(max(round(100 * kelvin) - 27_315, _OPEN_CC), _SHORTED_CC)

    def mc(self, divider_uv: int) -> int:
        if divider_uv >= _REFERENCE_UV:
            return 10 * _OPEN_CC
        step = divider_uv // _STEP_UV
        below_cc = self._table_cc[step]
        return 10 * below_cc + (self._table_cc[step + 1] - below_cc) * (divider_uv % _STEP_UV // 100) // 50
