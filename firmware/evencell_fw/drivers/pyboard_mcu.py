"""The STM32F405's SPI bus, USB port, storage and watchdog."""

import os
from time import sleep_ms

import machine
import pyb
import stm

from ..hardware import Port, Storage
from .basics import FlashStorage
from .mcu import SPI_HZ, Mcu, PolledPort
from .pyboard_storage import PyboardStorage
from .stm32_legs import Stm32Legs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# The RTC's backup registers outlast a reset: a mark, then the text of the reason.
_MARK = stm.RTC + stm.RTC_BKP0R
_LEFT = 0x0E7E9CE1
_REASON_WORDS = 18
_BYTES_PER_READ = 64
_USB_DRAIN_MS = 200
_REPL_SLOT = 1


class PyboardPort(PolledPort):
    def __init__(self, tend: "Callable[[], int]") -> None:
        self._usb = pyb.USB_VCP()
        super().__init__(self._usb, tend)
        # While the port serves the REPL, each replugging makes its writes block again.
        os.dupterm(None, _REPL_SLOT)
        # RTS holds back input that would be dropped; CTS makes a write take only what fits.
        self._usb.init(flow=pyb.USB_VCP.RTS | pyb.USB_VCP.CTS)

    def read(self) -> bytes:
        return (self._usb.any() and self._usb.read(_BYTES_PER_READ)) or b""

    def write(self, data: bytes) -> int:
        return self._usb.write(data) or 0


class Pyboard(Mcu):
    name = "stm32f405"

    def __init__(self) -> None:
        self._watchdog_runs = False

    def gate_driver(self, name: str) -> "Callable[..., Any]":
        if name != "stm32_legs":
            raise ValueError("no gate driver " + name)
        return Stm32Legs

    def spi(self, wiring: "dict[str, Any]") -> machine.SPI:
        if "id" in wiring:
            return machine.SPI(wiring["id"], SPI_HZ, polarity=1, phase=1)
        sck, mosi, miso = (machine.Pin(wiring[name]) for name in ("sck", "mosi", "miso"))
        return machine.SoftSPI(SPI_HZ, polarity=1, phase=1, sck=sck, mosi=mosi, miso=miso)

    def open_port(self, tend: "Callable[[], int]") -> Port:
        return PyboardPort(tend)

    def storage(self, feed_watchdog: "Callable[[], None]") -> Storage:
        return PyboardStorage(FlashStorage(feed_watchdog).read)

    def reset_by_watchdog(self) -> bool:
        return machine.reset_cause() == machine.WDT_RESET

    def start_watchdog(self, timeout_ms: int) -> "Callable[[], None]":
        # MicroPython enables the RTC only at its first use, and leave needs its backup registers.
        pyb.RTC().datetime()
        watchdog = machine.WDT(timeout=timeout_ms)
        self._watchdog_runs = True
        return watchdog.feed

    def leave(self, reason: str) -> None:
        os.dupterm(pyb.USB_VCP(), _REPL_SLOT)
        if not self._watchdog_runs:
            print(reason)
            return
        # Only a reset stops this watchdog. The mark comes first, as printing can block until it fires.
        text = reason.split("\n")[0].encode()
        for word in range(_REASON_WORDS):
            stm.mem32[_MARK + 4 + 4 * word] = int.from_bytes(text[4 * word : 4 * word + 4], "little")
        stm.mem32[_MARK] = _LEFT
        print(reason)
        sleep_ms(_USB_DRAIN_MS)
        machine.reset()

    def reason_for_leaving(self) -> str:
        if stm.mem32[_MARK] != _LEFT:
            return ""
        stm.mem32[_MARK] = 0
        codes = (stm.mem32[_MARK + 4 + at // 4 * 4] >> 8 * (at % 4) & 0xFF for at in range(4 * _REASON_WORDS))
        return "".join(chr(code) for code in codes if code)
