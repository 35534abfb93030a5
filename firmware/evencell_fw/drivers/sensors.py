"""A board's sensors: the LTC6811 chain, the current inputs, the gates' latches and the bus comparator.

A sample clears the result registers, converts the cells with GPIO1 and GPIO2 (ADCVAX), reads them, and
begins one open-wire conversion. That is read in the pause that follows, or else first thing in the next
sample.
"""

import gc
from time import sleep_us

from machine import ADC, Pin

from .. import ticks
from ..hardware import Sensors
from ..sample import VALID, Sample
from . import ltc6811
from .analog import ADC_REFERENCE_MV, ADC_SCALE, CurrentScale, Thermistor, adc_uv, measure_scale
from .basics import now_us
from .open_wire import OpenWireTest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import SPI

_NO_THERMISTOR_MC = 25_000
_TEND_AFTER_US = 5000


class _CurrentInput:
    """A current sensor on one of the processor's ADC pins, or on a GPIO of a module's LTC6811."""

    def __init__(self, wiring: "dict[str, Any]", chain: ltc6811.Chain, module: int) -> None:
        self._adc = ADC(Pin(wiring["adc"])) if "adc" in wiring else None
        self._gpio = 0 if self._adc else wiring["gpio"]
        self._chain = chain
        self._module = module
        self._scale = CurrentScale(wiring["zero_uv"], wiring["uv_per_a"])
        self._zero_uv: int = wiring["zero_uv"]
        self._adc_scale: int = ADC_SCALE * wiring.get("reference_mv", ADC_REFERENCE_MV) // ADC_REFERENCE_MV

    def zero(self) -> None:
        """Call while no current can flow: the sensor's output then shows the error of the ADC's reference."""
        if self._adc:
            self._adc_scale = measure_scale(self._adc, self._zero_uv) or self._adc_scale

    def ma(self) -> int:
        if self._adc:
            return self._scale.ma(adc_uv(self._adc, self._adc_scale))
        return self._scale.ma(self._chain.gpio_uv(self._module, self._gpio))


class BoardSensors(Sensors):
    """`release_bus` is called after each burst of SPI traffic."""

    def __init__(
        self,
        config: "dict[str, Any]",
        spi: "SPI",
        tripped: "Callable[[], bool]",
        release_bus: "Callable[[], None] | None",
        expired: "Callable[[], bool]" = bool,
    ) -> None:
        board, modules = config["board"], config["modules"]
        monitor = board["ltc6811"]
        channels, sizes = monitor["channels"], config["cells_per_module"]
        self._chain = chain = ltc6811.Chain(spi, Pin(monitor["cs"], Pin.OUT, value=1), modules, channels)
        # Viper checks no index, so a wrong map would write outside the sample.
        if list(chain.sizes) != (sizes if isinstance(sizes, list) else [sizes] * modules):
            raise ValueError("channels must name an input from 1 to 12 for each cell")
        self._open_wire = OpenWireTest(
            chain, modules, max(chain.sizes), monitor["open_wire_repeats"], not config["cell"]["min_mv"]
        )
        self._tripped = tripped
        self._expired = expired
        self._release_bus = release_bus
        self._status = bytearray(modules)
        self._configured = False
        self._converted_at_us = 0

        self._thermistor = None
        if ntc := monitor.get("thermistor"):
            self._thermistor = Thermistor(ntc["r25_ohm"], ntc["beta_k"], ntc["series_ohm"])
            self._thermistor_gpio = ntc["gpio"]
        string = board.get("string_current")
        self._string = _CurrentInput(string, chain, 0) if string else None
        self._converters = [_CurrentInput(board["converter_current"][m], chain, m) for m in range(modules)]
        # At the first sample the legs have never run, and the relays, if there are both, are open.
        self._to_zero: "list[_CurrentInput] | None" = self._converters[:]
        if self._string and "charge_allowed" in board and "discharge_allowed" in board:
            self._to_zero.append(self._string)
        self._bus = None
        if bus := board.get("bus_live"):
            # With its wire missing the input reads live, and nothing closes.
            self._bus = Pin(bus["pin"], Pin.IN, Pin.PULL_UP if bus["active"] else Pin.PULL_DOWN)
            self._bus_live_level = bus["active"]
        self._testing = False  # an open-wire conversion began at the last read

    def tend(self) -> int:
        """Use spare time for the checks between two samples; return the microseconds that may now pass."""
        if not self._testing:
            return ltc6811.STAYS_AWAKE_US
        if self._silence_us() < ltc6811.CELLS_US:
            return _TEND_AFTER_US
        self._begin_burst()
        self._check_chain()
        self._end_burst()
        return 0

    def start(self) -> int:
        self._begin_burst()
        chain = self._chain
        awake = self._silence_us() < ltc6811.STAYS_AWAKE_US
        if self._testing:  # there was no spare time
            sleep_us(max(0, ltc6811.CELLS_US - self._silence_us()))
            self._check_chain()
        elif awake:
            chain.wake_ports()
        wait_us = ltc6811.CELLS_AND_GPIO_US
        if any(self._status) or not (self._configured and awake):
            chain.wake_and_configure()
            wait_us += ltc6811.REFERENCE_UP_US
        # A chip that misses the command then returns no data, not its previous result.
        chain.send(ltc6811.CLEAR_CELLS)
        chain.send(ltc6811.CLEAR_GPIO)
        chain.send(ltc6811.CONVERT_CELLS_AND_GPIO)
        self._converted_at_us = now_us()
        self._configured = False  # until read has seen it
        self._end_burst()
        return wait_us

    def read(self, sample: Sample) -> None:
        if self._silence_us() >= ltc6811.STAYS_AWAKE_US:  # a flash write came between, and the chips slept
            sleep_us(self.start())
        if self._to_zero:
            for current in self._to_zero:
                current.zero()
            self._to_zero = None
        sample.string_ma = self._string.ma() if self._string else 0
        self._read_chain(sample)
        status = self._status
        self._configured = True
        for module in range(len(status)):
            sample.status[module] = status[module]
            if status[module]:
                self._configured = False
                status[module] = VALID
            else:
                sample.converter_ma[module] = self._converters[module].ma()
                sample.temperature_mc[module] = self._temperature_mc(module)
        sample.open_tap = self._open_wire.report(sample.status)
        # Before the latches: a trip opens the matrix, which must not look like a detector that has failed.
        sample.bus_live = self._bus is not None and self._bus() == self._bus_live_level
        sample.tripped = self._tripped()
        sample.expired = self._expired()

    def _read_chain(self, sample: Sample) -> None:
        self._begin_burst()
        self._chain.wake_ports()
        self._chain.read_gpio(self._status)
        self._chain.read_cells(sample.cell_uv, self._status)
        self._open_wire.convert()
        self._converted_at_us = now_us()
        self._testing = True
        self._end_burst()

    def _check_chain(self) -> None:
        """A failure here counts against the next sample."""
        self._testing = False
        if self._silence_us() < ltc6811.STAYS_AWAKE_US:
            self._chain.wake_ports()
            self._chain.check_configuration(self._status)
            self._open_wire.collect(self._status)

    def _begin_burst(self) -> None:
        # Even a call's frame can start a collection, and the chips' ports go idle in so long a pause.
        gc.disable()

    def _end_burst(self) -> None:
        if self._release_bus:
            self._release_bus()
        gc.enable()

    def _silence_us(self) -> int:
        return (now_us() - self._converted_at_us) & ticks.MASK

    def _temperature_mc(self, module: int) -> int:
        if self._thermistor:
            return self._thermistor.mc(self._chain.gpio_uv(module, self._thermistor_gpio))
        return _NO_THERMISTOR_MC
