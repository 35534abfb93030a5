"""The chips and analog sensors of one board, wired as its configuration says."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from evencell.plant import Readings
from evencell_fw.sample import CORRUPT, NOT_READY

from .hc595 import Hc595Chain
from .ltc6811 import REFERENCE_V, DaisyChain, Ltc6811

_ADC_REFERENCE_V = 3.3
_ADC_CODES = 4096
_ZERO_C_K = 273.15


class FrontEnd:
    """Both chains hang on one SPI bus. `adc_codes` holds what each ADC pin converts to."""

    def __init__(
        self,
        config: Mapping[str, Any],
        now_ns: Callable[[], float],
        before_conversion: Callable[[], None] = lambda: None,
    ) -> None:
        self._board = board = config["board"]
        channels = board["ltc6811"]["channels"]
        self.chips = [Ltc6811(channels, [0.0] * len(channels)) for _ in range(config["modules"])]
        self.monitors = DaisyChain(self.chips, now_ns, before_conversion)
        switches = board.get("switches", {"banks": 0, "lines_per_bank": 0})
        self._banks, self._width = switches["banks"], switches["lines_per_bank"]
        self.registers = Hc595Chain(math.ceil(self._banks * self._width / 8))
        self.adc_codes: dict[int | str, int] = {}

    @property
    def lines(self) -> tuple[int, ...]:
        """What the shift registers put on each bank's switch lines."""
        outputs, mask = self.registers.outputs, (1 << self._width) - 1
        return tuple(outputs >> bank * self._width & mask for bank in range(self._banks))

    def exchange(self, byte: int) -> int:
        self.registers.shift(byte)
        return self.monitors.exchange(byte)

    def show(self, readings: Readings, open_taps: Collection[int] = ()) -> None:
        """Put a pack's state on the chips' inputs. Taps count from 0 at the pack's negative end."""
        size = len(self.chips[0].channels)
        for module, chip in enumerate(self.chips):
            first = module * size
            chip.cell_v = [microvolts / 1e6 for microvolts in readings.cell_uv[first : first + size].tolist()]
            own_taps = range(first, first + size + (chip is self.chips[-1]))
            chip.open_taps = {tap - first for tap in open_taps if tap in own_taps}
            chip.garbled = readings.status[module] == CORRUPT
            chip.deaf_to_conversions = readings.status[module] == NOT_READY
            self._show_current(self._board["converter_current"][module], readings.converter_ma[module], chip)
            if ntc := self._board["ltc6811"].get("thermistor"):
                chip.gpio_v[ntc["gpio"] - 1] = _divider_v(ntc, readings.temperature_mc[module] / 1e3)
        if sensor := self._board.get("string_current"):
            self._show_current(sensor, readings.string_ma, self.chips[0])

    def _show_current(self, sensor: Mapping[str, Any], current_ma: int, chip: Ltc6811) -> None:
        volts = (sensor["zero_uv"] + sensor["uv_per_a"] * current_ma / 1e3) / 1e6
        if "adc" in sensor:
            code = round(volts / _ADC_REFERENCE_V * _ADC_CODES)
            self.adc_codes[sensor["adc"]] = min(max(code, 0), _ADC_CODES - 1)
        else:
            chip.gpio_v[sensor["gpio"] - 1] = volts


def _divider_v(ntc: Mapping[str, int], celsius: float) -> float:
    ohm = ntc["r25_ohm"] * math.exp(ntc["beta_k"] * (1 / (celsius + _ZERO_C_K) - 1 / (25 + _ZERO_C_K)))
    return REFERENCE_V * ohm / (ohm + ntc["series_ohm"])
