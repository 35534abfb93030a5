"""An emulated Pico soldered into a board: its pins drive the plant, and the plant feeds its sensors."""

from collections.abc import Callable, Mapping
from typing import Any

from rp2040py.gpio_pin import GPIOPinState

from evencell.errors import EvencellError
from evencell.plant import Plant, Wires

from .front_end import FrontEnd
from .gate_probe import GateProbe, Gates
from .pico import Pico

_MAX_SPI_HZ = 1_000_000
_MODE_3 = 2  # as rp2040py numbers it
_CLK_PERI_CTRL = 0x40008048
_FROM_USB_PLL = 2
_USB_PLL_HZ = 48_000_000
_FIRST_ADC_PIN = 26
_ENABLE_HOLD_NS = 1_000_000  # the board's RC network delays the disabling of the shift registers


class WiringError(EvencellError):
    """The firmware has done something to a pin that no state of the wires can describe."""


class WiredPico:
    """The plant's time stands still until `power_plant`, and from then on follows the Pico's.

    `advance` takes the plant to a time in microseconds, and `apply` gives it new outputs.
    """

    def __init__(
        self,
        pico: Pico,
        config: Mapping[str, Any],
        plant: Plant,
        advance: Callable[[int], None],
        apply: Callable[[Wires], None],
    ) -> None:
        self.pico = pico
        self.wires = plant.equalizer.off
        self.conversions = 0
        self._board = board = config["board"]
        self._plant = plant
        self._advance = advance
        self._apply = apply
        self._origin_ns: int | None = None
        self._pulsed = "line_count" in board["legs"]["arguments"]
        self.front_end = FrontEnd(config, lambda: pico.now_ns, self._convert)
        self.probe = GateProbe(pico, board["legs"], self._on_gates)

        self._spi = pico.mcu.spi[board["spi"]["id"]]
        self._spi.on_transmit = self._on_byte
        self._byte = 0
        self._byte_sent = pico.mcu.clock.create_alarm(self._end_byte)
        self._enable_lapses = pico.mcu.clock.create_alarm(self._disable_lines)
        self._inputs: list[Callable[[], None]] = []
        self._wire_outputs()
        self._drop_usb = pico.mcu.usb_ctrl.on_reset
        pico.mcu.usb_ctrl.on_reset = self._on_chip_reset
        self._show_plant()

    @property
    def time_us(self) -> int:
        return self._plant_time_us(self.pico.now_ns)

    def power_plant(self) -> None:
        self._origin_ns = self.pico.now_ns - 1000 * self._plant.time_us

    def catch_up(self) -> None:
        """Bring the plant to the Pico's time, and show the Pico a trip that has happened."""
        self._advance(self.time_us)
        self._follow_comparator()

    def _wire_outputs(self) -> None:
        board = self._board
        self._connect(board["ltc6811"]["cs"], self.front_end.monitors.chip_select, pulled_up=True)
        if "switches" in board:
            self._connect(board["switches"]["latch"], self._on_latch)
            self._connect(board["switches"]["enable"], self._on_enable, pulled_up=True)
        for name in ("charge_allowed", "discharge_allowed"):
            if name in board:
                self._connect(board[name], lambda high: self._publish())

    def _connect(self, pin: int, on_edge: Callable[[bool], None], pulled_up: bool = False) -> None:
        """The external resistor sets the level while the Pico does not drive the pin."""
        gpio = self.pico.mcu.gpio[pin]
        level = pulled_up

        def follow(*_: object) -> None:
            nonlocal level
            high = gpio.value != GPIOPinState.LOW if pulled_up else gpio.value == GPIOPinState.HIGH
            if high != level:
                level = high
                on_edge(high)

        gpio.add_listener(follow)
        self._inputs.append(follow)

    def _on_chip_reset(self) -> None:
        if self._drop_usb:
            self._drop_usb()
        self._byte_sent.cancel()
        self.probe.measure()
        for follow in self._inputs:
            follow()

    def _on_byte(self, byte: int) -> None:
        mcu = self.pico.mcu
        # rp2040py takes the peripheral clock to be the system's, but MicroPython may choose the USB PLL.
        source_hz = _USB_PLL_HZ if mcu.read_uint32(_CLK_PERI_CTRL) >> 5 & 7 == _FROM_USB_PLL else mcu.clk_peri
        clock_hz = self._spi.clock_frequency * source_hz / mcu.clk_peri
        if self._spi.spi_mode != _MODE_3 or not 0 < round(clock_hz) <= _MAX_SPI_HZ:
            raise WiringError(f"the LTC6811 needs SPI mode 3 at up to 1 MHz; the clock is {clock_hz:g} Hz")
        self._byte = byte
        self._byte_sent.schedule(8e9 / clock_hz)

    def _end_byte(self) -> None:
        self._spi.complete_transmit(self.front_end.exchange(self._byte))

    def _on_latch(self, high: bool) -> None:
        if high:
            self.front_end.registers.latch()
            self._publish()

    def _on_enable(self, high: bool) -> None:
        if high:
            self._enable_lapses.schedule(_ENABLE_HOLD_NS)
        else:
            self._enable_lapses.cancel()
            self.front_end.registers.enabled = True
            self._publish()

    def _disable_lines(self) -> None:
        self.front_end.registers.enabled = False
        self._publish()

    def _on_gates(self, at_ns: int, gates: Gates) -> None:
        if gates.held and not self._pulsed:
            raise WiringError(f"gate pins {gates.held:#b} of {self.probe.pins} stay high")
        self._publish(at_ns)

    def _publish(self, at_ns: int | None = None) -> None:
        gates = self.probe.gates
        allowed = (
            name not in self._board or self.pico.level(self._board[name])
            for name in ("charge_allowed", "discharge_allowed")
        )
        lines = (gates.held,) if self._pulsed else self.front_end.lines
        wires = Wires(lines, gates.legs, gates.pulses, *allowed)
        if wires != self.wires:
            self.wires = wires
            self._advance(self._plant_time_us(at_ns or self.pico.now_ns))
            self._apply(wires)
            self._follow_comparator()

    def _follow_comparator(self) -> None:
        """The plant's trip is latched; a comparator lets go once the gates are low."""
        equalizer, wiring = self._plant.equalizer, self._board["legs"]["arguments"]
        running = any(self.wires.legs) or self.wires.pulses is not None
        if not running:
            self._plant.rearm()
        self.pico.drive(wiring["trip_pin"], equalizer.tripped == wiring["trip_active_high"])
        if equalizer.tripped and running:
            self.probe.measure()

    def _convert(self) -> None:
        self.conversions += 1
        self.catch_up()
        self._show_plant()

    def _show_plant(self) -> None:
        readings = self._plant.read()
        self.front_end.show(readings, self._plant.sensors.open_since_us)
        for pin, code in self.front_end.adc_codes.items():
            self.pico.mcu.adc.channel_values[int(pin) - _FIRST_ADC_PIN] = code
        if bus := self._board.get("bus_live"):
            self.pico.drive(bus["pin"], readings.bus_live == bus["active"])
        self._follow_comparator()

    def _plant_time_us(self, pico_ns: int) -> int:
        elapsed_us = 0 if self._origin_ns is None else (pico_ns - self._origin_ns) // 1000
        return max(elapsed_us, self._plant.time_us)
