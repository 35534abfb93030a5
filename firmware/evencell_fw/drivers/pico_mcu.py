"""The RP2040's SPI bus, USB port and watchdog."""

import gc
import select
import sys

import machine
import micropython

from ..hardware import Port
from ..ticks import MASK
from .basics import now_us
from .mcu import SPI_HZ, Mcu, PolledPort

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_WATCHDOG_CTRL_CLEAR = 0x4005B000
_WATCHDOG_ENABLE = 1 << 30
_WATCHDOG_SCRATCH_0 = 0x4005800C  # survives a watchdog reset, but not a power cycle
_ARMED = 0x0E7E9CE1
_BYTES_PER_CALL = 32  # bounds the time that one read or write takes
_USB_FRAME_NUMBER = 0x50110048  # SOF_RD
_FRAME_US = 1100  # a host starts a frame every millisecond
_SURELY_AWAKE_US = 2500  # a bus is suspended no sooner than 3 ms after its last frame
_CHIP_ID = 0x40000000
_REVISION_B2 = 2
_USB_FIX_PIN = 15
_REGULATOR_MODE_PIN = 23
_LOADING_GARBAGE_BYTES = 16_384
_LED_PIN = 25


class PicoPort(PolledPort):
    """A poll promises only one byte, and asking for more can block for 500 ms: so, a byte at a time.

    On a suspended bus, which is also how a pulled cable looks, the poll says yes to a full buffer, and the
    write blocks. So a poll counts only if the host's frames show that the bus was awake when it was made.
    """

    def __init__(self, tend: "Callable[[], int]") -> None:
        super().__init__(sys.stdin, tend)
        self._output = select.poll()
        self._output.register(sys.stdout, select.POLLOUT)
        self._byte = bytearray(1)
        self._received = bytearray(_BYTES_PER_CALL)
        self._met_host = False
        micropython.kbd_intr(-1)

    def read(self) -> bytes:
        self._has_met_host()  # each turn, since one may also leave at frame 0
        poll, byte = self._input.ipoll, self._byte
        count = 0
        while count < _BYTES_PER_CALL and any(poll(0)):
            sys.stdin.buffer.readinto(byte)
            self._received[count] = byte[0]
            count += 1
        return bytes(self._received[:count]) if count else b""

    def write(self, data: bytes) -> int:
        # Until a host has been met, none can have opened the port, and the buffer overwrites itself.
        may_block = self._has_met_host()
        awake_us = _await_frame() if may_block else 0
        if awake_us is None:
            return 0
        poll, byte = self._output.ipoll, self._byte
        limit = min(len(data), _BYTES_PER_CALL)
        count = 0
        while count < limit and any(poll(0)):
            if may_block and (now_us() - awake_us) & MASK > _SURELY_AWAKE_US:
                break
            byte[0] = data[count]
            sys.stdout.buffer.write(byte)
            count += 1
        return count

    def _has_met_host(self) -> bool:
        self._met_host = self._met_host or machine.mem32[_USB_FRAME_NUMBER] != 0
        return self._met_host


def _await_frame() -> int | None:
    """A time just before the host began a frame, or None if it begins none."""
    began_us = before_us = now_us()
    frame = machine.mem32[_USB_FRAME_NUMBER]
    while (before_us - began_us) & MASK < _FRAME_US:
        looked_us = now_us()
        if machine.mem32[_USB_FRAME_NUMBER] != frame:
            return before_us
        before_us = looked_us
    return None


def _gate_pins(arguments: "dict[str, Any]") -> list[int]:
    if "first_pins" in arguments:
        pins = [first + offset for first in arguments["first_pins"] for offset in (0, 1)]
    else:
        first = arguments["first_pin"]
        pins = list(range(first, first + (arguments.get("line_count") or arguments["leg_count"])))
    return pins + [arguments["trip_pin"]]


class Pico(Mcu):
    name = "rp2040"

    def prepare(self, wiring: "dict[str, Any]") -> None:
        # Collecting early keeps what lasts together, and so leaves the rest of the heap in one piece.
        gc.threshold(_LOADING_GARBAGE_BYTES)
        model: str = sys.implementation._machine
        if "RP2040" not in model:
            raise ValueError("a %s is not supported; use a Pico with an RP2040" % model)
        revision = machine.mem32[_CHIP_ID] >> 28
        if revision < _REVISION_B2 and _USB_FIX_PIN in _gate_pins(wiring["legs"]["arguments"]):
            raise ValueError("USB borrows GP15 on an RP2040 before B2, so no gate or trip may use it")
        if model.startswith("Raspberry Pi Pico with"):
            machine.Pin(_REGULATOR_MODE_PIN, machine.Pin.OUT, value=1)  # PWM mode: less ripple for the ADC
        elif model.startswith("Raspberry Pi Pico W") and wiring.get("led") == _LED_PIN:
            # GP25 selects its radio. Its LED is on that radio, whose bus needs the PIO that the gates own.
            del wiring["led"]

    def finish_loading(self) -> None:
        gc.threshold(-1)  # from here on the port collects, in spare time

    def gate_driver(self, name: str) -> "Callable[..., Any]":
        if name == "pico_legs":
            from .pico_legs import PicoLegs

            return PicoLegs
        if name == "pico_pulser":
            from .pico_pulser import PicoPulser

            return PicoPulser
        if name == "pico_enable_legs":
            from .pico_enable_legs import EnableLegs

            return EnableLegs
        raise ValueError("no gate driver " + name)

    def spi(self, wiring: "dict[str, Any]") -> machine.SPI:
        sck, mosi, miso = (machine.Pin(wiring[name]) for name in ("sck", "mosi", "miso"))
        return machine.SPI(wiring["id"], SPI_HZ, polarity=1, phase=1, sck=sck, mosi=mosi, miso=miso)

    def open_port(self, tend: "Callable[[], int]") -> Port:
        return PicoPort(tend)

    def reset_by_watchdog(self) -> bool:
        # machine.reset() also goes through the watchdog, and the cause outlasts a soft reset.
        return machine.reset_cause() == machine.WDT_RESET and machine.mem32[_WATCHDOG_SCRATCH_0] == _ARMED

    def start_watchdog(self, timeout_ms: int) -> "Callable[[], None]":
        watchdog = machine.WDT(timeout=timeout_ms)
        machine.mem32[_WATCHDOG_SCRATCH_0] = _ARMED
        return watchdog.feed

    def leave(self, reason: str) -> None:
        machine.mem32[_WATCHDOG_CTRL_CLEAR] = _WATCHDOG_ENABLE
        machine.mem32[_WATCHDOG_SCRATCH_0] = 0
        micropython.kbd_intr(3)
        print(reason)
