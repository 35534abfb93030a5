"""The chips and analog sensors of one board, wired as its configuration says."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from evencell.plant import Readings
from evencell.shape import Shape
from evencell_fw.sample import CORRUPT, NOT_READY

from .hc595 import Hc595Chain
from .ltc6811 import REFERENCE_V, DaisyChain, Ltc6811
from .mcp2515 import Mcp2515

# A Pico feeds its reference through 200 ohm, and the ADC draws about 150 uA of it.
_ADC_REFERENCE_V = {"rp2040": 3.3 - 200 * 150e-6, "stm32f405": 3.3}
_ADC_CODES = 4096
_ZERO_C_K = 273.15


class FrontEnd:
    """All the chips hang on one SPI bus. `adc_codes` holds what each ADC pin converts to."""

    def __init__(
        self,
        config: Mapping[str, Any],
        now_ns: Callable[[], float],
        before_conversion: Callable[[], None] = lambda: None,
    ) -> None:
        self._board = board = config["board"]
        channels = board["ltc6811"]["channels"]
        self._shape = Shape.from_keys(config)
        if isinstance(channels[0], int):
            channels = [channels] * self._shape.modules
        self.chips = [Ltc6811(inputs, [0.0] * len(inputs)) for inputs in channels]
        self.monitors = DaisyChain(self.chips, now_ns, before_conversion)
        switches = board.get("switches", {"banks": 0, "lines_per_bank": 0})
        banks, width = switches["banks"], switches["lines_per_bank"]
        self._places = switches.get("places", [range(at * width, (at + 1) * width) for at in range(banks)])
        levels = switches.get("open_levels", "0" * banks * width)
        self.registers = Hc595Chain(math.ceil(len(levels) / 8), int(levels[::-1] or "0", 2))
        self.can = Mcp2515(board["can"]["crystal_mhz"], now_ns) if "cs" in board.get("can", ()) else None
        self.adc_reference_v = _ADC_REFERENCE_V[board["mcu"]]
        self.adc_codes: dict[int | str, int] = {}

    @property
    def lines(self) -> tuple[int, ...]:
        """The switches of each bank that the shift registers close."""
        active = self.registers.outputs ^ self.registers.pulled_up
        return tuple(word_at(active, places) for places in self._places)

    def exchange(self, byte: int) -> int:
        self.registers.shift(byte)
        return self.monitors.exchange(byte) & (self.can.exchange(byte) if self.can else 0xFF)

    def show(self, readings: Readings, open_taps: Collection[int] = ()) -> None:
        """Put a pack's state on the chips' inputs. Taps count from 0 at the pack's negative end."""
        for module, chip in enumerate(self.chips):
            first, size = self._shape.cells[module].start, self._shape.sizes[module]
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
            code = round(volts / self.adc_reference_v * _ADC_CODES)
            self.adc_codes[sensor["adc"]] = min(max(code, 0), _ADC_CODES - 1)
        else:
            chip.gpio_v[sensor["gpio"] - 1] = volts


def word_at(outputs: int, places: Iterable[int]) -> int:
    """A bank's word, given the output that each of its lines is wired to."""
    return sum((outputs >> place & 1) << line for line, place in enumerate(places))


def _divider_v(ntc: Mapping[str, int], celsius: float) -> float:
    ohm = ntc["r25_ohm"] * math.exp(ntc["beta_k"] * (1 / (celsius + _ZERO_C_K) - 1 / (25 + _ZERO_C_K)))
    return REFERENCE_V * ohm / (ohm + ntc["series_ohm"])
