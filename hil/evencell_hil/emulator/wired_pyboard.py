"""How an STM32F405's pins, SPI bus and ADC join the board."""

from collections.abc import Callable, Mapping

from .pyboard import Pyboard
from .timer_probe import TimerProbe
from .wired import MAX_SPI_HZ, WiredBoard, WiringError

_MODE_3 = 3


class WiredPyboard(WiredBoard):
    processor: Pyboard
    probe: TimerProbe

    def catch_up(self) -> None:
        self.processor.timers.follow()
        super().catch_up()

    def _solder(self) -> None:
        self.probe = TimerProbe(self.processor, self._board["legs"], self._on_gates)
        if "id" in self._board["spi"]:
            self.processor.spi.exchange = self._exchange
        else:
            self._solder_software_spi(self._board["spi"])

    def _exchange(self, byte: int) -> int:
        spi = self.processor.spi
        if spi.mode != _MODE_3 or spi.clock_hz > MAX_SPI_HZ:
            raise WiringError(f"the LTC6811 needs SPI mode 3 at up to 1 MHz; the clock is {spi.clock_hz} Hz")
        return self.front_end.exchange(byte)

    def _solder_software_spi(self, pins: Mapping[str, str]) -> None:
        """Mode 3, most significant bit first. The LTC6811s take and give whole bytes."""
        (mosi_port, mosi), (miso_port, miso) = (self.processor.pin(pins[name]) for name in ("mosi", "miso"))
        byte = bits = 0

        def on_clock(high: bool) -> None:
            nonlocal byte, bits
            if not high:
                miso_port.drive(miso, bool(self.front_end.monitors.next_answer >> 7 - bits & 1))
                return
            byte, bits = byte << 1 & 0xFF | mosi_port.latch(mosi), (bits + 1) % 8
            if not bits:
                self.front_end.exchange(byte)

        def on_select(high: bool) -> None:
            nonlocal bits
            bits = 0

        self._connect(pins["sck"], on_clock, pulled_up=True)
        self._connect(self._board["ltc6811"]["cs"], on_select, pulled_up=True)

    def _connect(self, pin: str, on_edge: Callable[[bool], None], pulled_up: bool = False) -> None:
        port, number = self.processor.pin(pin)
        level = pulled_up

        def follow() -> None:
            nonlocal level
            high = port.output(number)
            if level != (pulled_up if high is None else high):
                level = not level
                on_edge(level)

        port.watchers[number].append(follow)

    def _drive_trip(self, high: bool) -> None:
        self.processor.timers.set_trip_level(high)

    def _show_adc(self, pin: str, code: int) -> None:
        self.processor.set_adc(pin, code)
