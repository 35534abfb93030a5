"""An emulated board for tests and benchmarks: it boots sooner, and a boot.py lets the host look inside.

The firmware's files are unchanged. boot.py wraps chosen methods, which report through a spare register.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from littlefs import LittleFS
from rp2040py.memory_map import RAM_START_ADDRESS

from evencell.flash import firmware_files
from evencell.flash.image import linked_firmware, links_by_default
from evencell_hil.world import World

from .device import EmulatedDevice
from .pico import Pico

_FILESYSTEM_START = 0xA0000
_BLOCK_BYTES = 4096
_BLOCKS = 352
_WATCHDOG = 0x40058000
_MARK, _VALUE, _MAILBOX = 0x10, 0x14, 0x18  # scratch registers 1 to 3
_MAILBOX_BYTES = 256

_BOOT = f"""
import gc, machine, micropython, uctypes
from machine import mem32
from micropython import heap_lock, heap_unlock
micropython.alloc_emergency_exception_buf(400)  # for a traceback while the heap is locked
_box = bytearray({_MAILBOX_BYTES})
mem32[{_WATCHDOG + _MAILBOX}] = uctypes.addressof(_box)
def report(value):
    mem32[{_WATCHDOG + _VALUE}] = value
gc.threshold(16384)  # as the firmware has it while it loads, which here begins before main.py
from evencell_fw.runtime import Runtime
def _turn(self, turn=Runtime.turn):
    global app
    if size := _box[0]:
        _box[0] = 0
        app = self.console.app
        exec(bytes(_box[1 : 1 + size]))
    return turn(self)
Runtime.turn = _turn
"""
_WRAPPER = """
from evencell_fw.{module} import {owner}
def _traced({parameters}, method={owner}.{method}, mem32=mem32, mark={mark}):
    {report}
    mem32[mark] = {number} * 2
    {lock}
    try:
        return method({parameters})
    finally:
        {unlock}
        mem32[mark] = {number} * 2 + 1
{owner}.{method} = _traced
"""


class Traced(NamedTuple):
    """A method, as module.Class.name within evencell_fw. With `heap_locked`, allocating in it is fatal."""

    path: str
    parameters: int = 0  # besides self
    heap_locked: bool = False
    reports: str = ""  # an expression in self, passed to report() before each call


class Call(NamedTuple):
    path: str
    began_us: float
    took_us: float


SAMPLE_AND_PROTECT = (
    Traced("drivers.sensors.BoardSensors.start", heap_locked=True),
    Traced("drivers.sensors.BoardSensors.read", 1, heap_locked=True),
    Traced("drivers.sensors.BoardSensors.tend", heap_locked=True),
    Traced("protection.Protection.check", 2, heap_locked=True),
)


def preload(pico: Pico, files: Mapping[str, bytes]) -> None:
    """Replace the board's filesystem from outside, and reset the board."""
    replace_files(pico, files)
    pico.hard_reset()


def replace_files(pico: Pico, files: Mapping[str, bytes]) -> None:
    """The board must not use its filesystem again before a reset."""
    filesystem = LittleFS(block_size=_BLOCK_BYTES, block_count=_BLOCKS, prog_size=256, disk_version=0x20000)
    for name, content in files.items():
        if "/" in name:
            filesystem.makedirs(str(PurePosixPath(name).parent), exist_ok=True)
        with filesystem.open(name, "wb") as file:
            file.write(content)
    filesystem.unmount()
    pico.mcu.flash[_FILESYSTEM_START : _FILESYSTEM_START + _BLOCKS * _BLOCK_BYTES] = filesystem.context.buffer


class InstrumentedDevice(EmulatedDevice):
    """`calls` lists the traced calls as they end, and `reports` what injected code has passed to report()."""

    def __init__(
        self,
        world: World,
        config: Mapping[str, Any],
        on_notice: Callable[[str], None],
        traced: Sequence[Traced] = (),
    ) -> None:
        super().__init__(world, config, on_notice)
        self.calls: list[Call] = []
        self.reports: list[int] = []
        self._traced = traced
        self._began_ns: dict[int, int] = {}
        self._watchdog = self.pico.mcu.watchdog
        self._write_register = self._watchdog.write_uint32
        self._watchdog.write_uint32 = self._on_write  # type: ignore[method-assign]

    def deploy(self) -> None:
        boot = self._translate(boot_script(self._traced).decode()).encode()
        preload(self.pico, firmware_files(self.config, links_by_default(self.config)) | {"boot.py": boot})
        self.command("version")

    def inject(self, code: str) -> None:
        """Have the main loop's next turn execute a short piece of code, which may use `app`."""
        code = self._translate(code)
        at = self._watchdog.read_uint32(_MAILBOX) - RAM_START_ADDRESS
        message = bytes([len(code)]) + code.encode()
        self.pico.mcu.sram[at : at + len(message)] = message

    def _translate(self, code: str) -> str:
        return linked_firmware(self.config).translate(code) if links_by_default(self.config) else code

    def _on_write(self, offset: int, value: int) -> None:
        self._write_register(offset, value)
        if offset == _VALUE:
            self.reports.append((value + (1 << 31)) % (1 << 32) - (1 << 31))
        elif offset == _MARK:
            number, ended = divmod(value, 2)
            now_ns = self.pico.now_ns
            if ended:
                began_ns = self._began_ns[number]
                self.calls.append(Call(self._traced[number].path, began_ns / 1e3, (now_ns - began_ns) / 1e3))
            self._began_ns[number] = now_ns


def boot_script(traced: Sequence[Traced]) -> bytes:
    return (_BOOT + "".join(_wrapper(number, each) for number, each in enumerate(traced))).encode()


def _wrapper(number: int, traced: Traced) -> str:
    module, owner, method = traced.path.rsplit(".", 2)
    return _WRAPPER.format(
        module=module,
        owner=owner,
        method=method,
        parameters=", ".join(["self", *"abcdef"[: traced.parameters]]),
        number=number,
        mark=_WATCHDOG + _MARK,
        report=f"report({traced.reports})" if traced.reports else "",
        lock="heap_lock()" * traced.heap_locked,
        unlock="heap_unlock()" * traced.heap_locked,
    )
