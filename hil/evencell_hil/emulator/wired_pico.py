"""How an RP2040's pins, SPI bus and ADC join the board."""

from collections.abc import Callable, Mapping
from typing import Any

from rp2040py.gpio_pin import GPIOPinState

from evencell.plant import Plant, Wires

from .gate_probe import GateProbe
from .mcp2515 import Mcp2515
from .pico import Pico
from .wired import MAX_SPI_HZ, WiredBoard
from .wired import WiringError as WiringError

_MODE_3 = 2  # as rp2040py numbers it
_CLK_PERI_CTRL = 0x40008048
_FROM_USB_PLL = 2
_USB_PLL_HZ = 48_000_000
_FIRST_ADC_PIN = 26
_CAN_SETTLES_NS = 1_000_000  # time for three frames


class WiredPico(WiredBoard):
    probe: GateProbe

    def __init__(
        self,
        pico: Pico,
        config: Mapping[str, Any],
        plant: Plant,
        advance: Callable[[int], None],
        apply: Callable[[Wires], None],
    ) -> None:
        self.pico = pico
        super().__init__(pico, config, plant, advance, apply)

    def _solder(self) -> None:
        pico, board = self.pico, self._board
        self.probe = GateProbe(pico, board["legs"], self._on_gates)
        self._spi = pico.mcu.spi[board["spi"]["id"]]
        self._spi.on_transmit = self._on_byte
        self._byte = 0
        self._byte_sent = pico.mcu.clock.create_alarm(self._end_byte)
        self._inputs: list[Callable[[], None]] = []
        self._drop_usb = pico.mcu.usb_ctrl.on_reset
        pico.mcu.usb_ctrl.on_reset = self._on_chip_reset
        if self.front_end.can:
            self._solder_can(self.front_end.can)

    def _solder_can(self, can: Mcp2515) -> None:
        settled = self.pico.alarm(can.catch_up)

        def on_select(high: bool) -> None:
            self._advance(self.time_us)  # so that the frames get their true times
            can.chip_select(high)
            settled.schedule(_CAN_SETTLES_NS)

        self._connect(self._board["can"]["cs"], on_select, pulled_up=True)

    def _connect(self, pin: int, on_edge: Callable[[bool], None], pulled_up: bool = False) -> None:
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
        if self._spi.spi_mode != _MODE_3 or not 0 < round(clock_hz) <= MAX_SPI_HZ:
            raise WiringError(f"the LTC6811 needs SPI mode 3 at up to 1 MHz; the clock is {clock_hz:g} Hz")
        self._byte = byte
        self._byte_sent.schedule(8e9 / clock_hz)

    def _end_byte(self) -> None:
        self._spi.complete_transmit(self.front_end.exchange(self._byte))

    def _drive_trip(self, high: bool) -> None:
        self.pico.drive(self._board["legs"]["arguments"]["trip_pin"], high)

    def _show_adc(self, pin: int, code: int) -> None:
        self.pico.mcu.adc.channel_values[pin - _FIRST_ADC_PIN] = code
