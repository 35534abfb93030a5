"""The RP2040's SPI bus, USB port and watchdog."""

import select
import sys

import machine
import micropython

from ..hardware import Port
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


class PicoPort(PolledPort):
    """A poll promises only one byte, and asking for more can block for 500 ms: so, a byte at a time."""

    def __init__(self, tend: "Callable[[], int]") -> None:
        super().__init__(sys.stdin, tend)
        self._output = select.poll()
        self._output.register(sys.stdout, select.POLLOUT)
        self._byte = bytearray(1)
        self._received = bytearray(_BYTES_PER_CALL)
        micropython.kbd_intr(-1)

    def read(self) -> bytes:
        poll, byte = self._input.ipoll, self._byte
        count = 0
        while count < _BYTES_PER_CALL and any(poll(0)):
            sys.stdin.buffer.readinto(byte)
            self._received[count] = byte[0]
            count += 1
        return bytes(self._received[:count]) if count else b""

    def write(self, data: bytes) -> int:
        poll, byte = self._output.ipoll, self._byte
        limit = min(len(data), _BYTES_PER_CALL)
        count = 0
        while count < limit and any(poll(0)):
            byte[0] = data[count]
            sys.stdout.buffer.write(byte)
            count += 1
        return count


class Pico(Mcu):
    name = "rp2040"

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
