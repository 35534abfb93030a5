"""An emulated Pico that runs a pyboard's files in a pyboard's heap. Both are 32-bit MicroPython on Thumb.

The LTC6811 and 74HC595 chains are on the Pico's pins. The STM32 leg driver runs against plain memory in place
of its timers, so the plant sees no legs.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from evencell.flash import firmware_files, image, layout
from evencell_hil.emulator.device import EmulatedDevice
from evencell_hil.emulator.instrumented import preload
from evencell_hil.world import World

_REGISTERS = 0x60000000
_REGISTER_PAGES = 9
_TIM8_STATUS = _REGISTERS + 0x10410
_BREAK_FLAG = 0x80
_BLOCK_BYTES = 16
_REWIRING = {
    "evencell_fw.drivers.board": ("= sys.platform", '= "pyboard"'),
    "evencell_fw.drivers.stm32_registers": ("const(0x40000000)", f"const({_REGISTERS})"),
}

# What a pyboard has in ROM; then ballast, which leaves only the wanted heap. A typed ? prints its state.
_BOOT = """
import gc, io, micropython, select, sys
class Pin:
    OUT = ALT = PULL_UP = PULL_DOWN = 0
    def __init__(self, *arguments, **options): pass
    port = pin = datetime = lambda self: 0
class USB_VCP(io.IOBase):
    RTS = CTS = 0
    init = Pin.__init__
    setinterrupt = lambda self, code: micropython.kbd_intr(code)
    any = lambda self: any(stdin.ipoll(0))
    ioctl = lambda self, request, flags: int(self.any()) if request == 3 else -22
    write = lambda self, data: sys.stdout.buffer.write(data)
    def read(self, size):
        data = b""
        while len(data) < size and self.any():
            data += sys.stdin.buffer.read(1)
        if data != b"?":
            return data
        gc.collect()
        micropython.mem_info()
class pyb:
    Pin = RTC = Pin
    USB_VCP = USB_VCP
    usb_mode = disable_irq = enable_irq = lambda *arguments: 0
    freq = lambda: (168_000_000, 168_000_000, 42_000_000, 84_000_000)
class stm:
    RTC = RTC_BKP0R = 0
    mem32 = [0]
stdin = select.poll()
stdin.register(sys.stdin, select.POLLIN)
sys.modules.update(pyb=pyb, stm=stm)
gc.collect()
ballast = bytearray(gc.mem_free() - {heap_bytes})
import pyboard_boot
"""


class Heap(NamedTuple):
    used: int
    longest_free: int


class _Memory:
    """A page of registers that do nothing. rp2040py passes two bits of a write's address apart."""

    def __init__(self) -> None:
        self._words: dict[int, int] = {}

    def read_uint32(self, offset: int) -> int:
        return self._words.get(offset, 0)

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        self._words[atomic_type << 12 | offset] = value

    def reset(self) -> None:
        self._words.clear()


class PyboardOnPico(EmulatedDevice):
    """`stored` holds the files, such as saved settings, that the board has besides its firmware."""

    def __init__(
        self, world: World, config: Mapping[str, Any], pyboard: Mapping[str, Any], heap_bytes: int
    ) -> None:
        super().__init__(world, config, lambda notice: None)
        self._pyboard = pyboard
        self._heap_bytes = heap_bytes
        self.stored: dict[str, bytes] = {}
        peripherals: dict[int, Any] = self.pico.mcu.peripherals
        peripherals |= {(_REGISTERS >> 12) + 4 * page: _Memory() for page in range(_REGISTER_PAGES)}

    def deploy(self) -> None:
        wiring = self._pyboard["board"]
        board = self.config["board"] | {key: wiring[key] for key in ("name", "mcu", "legs", "watchdog_ms")}
        files = firmware_files(self.config | {"board": board})
        sources = image.read_sources(image.needed_sources(self._pyboard))
        for module, (old, new) in _REWIRING.items():
            sources[module] = sources[module]._replace(text=sources[module].text.replace(old, new))
        linked = layout.link(sources, self._pyboard["topology"], keywords=wiring["legs"]["arguments"])
        del files["evencell_fw.pack"]
        files["flash/evencell_fw.pack"] = image.archive(image.compile_units(linked, "armv6m"))
        files["pyboard_boot.py"] = files["boot.py"]
        files["boot.py"] = _BOOT.format(heap_bytes=self._heap_bytes).encode()
        preload(self.pico, files | self.stored)
        self.command("version")

    def trip(self) -> None:
        self.pico.mcu.write_uint32(_TIM8_STATUS, _BREAK_FLAG)

    def heap(self) -> Heap:
        """After a collection."""
        self.pico.serial.write(b"?")
        report = self.pico.read_until(b"max free sz") + self.pico.read_until(b"\n")
        free, blocks = map(int, re.findall(rb"free(?: sz)?: (\d+)", report))
        return Heap(self._heap_bytes - free, blocks * _BLOCK_BYTES)
