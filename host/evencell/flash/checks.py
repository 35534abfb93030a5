"""Refuses a board that cannot run or hold the firmware, before anything on it changes."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version

from evencell.boards.mcus import MCUS, PYBOARD
from evencell.errors import InputError
from evencell.flash.image import folders, mpy_version

MIN_MICROPYTHON = (1, 25)
MIN_MPY_CROSS = (1, 28)
"""1.26 and 1.27 clobber the index register of a viper load or store, which then reaches the wrong word."""
RESERVED_BYTES = 4096
"""Room for two copies each of the settings and of the fault log."""


@dataclass(frozen=True)
class Interpreter:
    """What a board reports about its MicroPython."""

    version: tuple[int, ...]
    machine: str
    mpy: int
    """sys.implementation._mpy: the .mpy version in bits 0-7, and that of native code in bits 8-9."""
    folder: str

    @property
    def release(self) -> str:
        return ".".join(map(str, self.version))


def check_heap(mcu_name: str, link: bool) -> None:
    if MCUS[mcu_name] is PYBOARD and not link:
        raise InputError(
            "--no-link: unlinked, the firmware takes over 120 KiB of heap, and a pyboard has about 100"
        )


def check_compiler() -> None:
    installed = version("mpy-cross")
    if tuple(map(int, re.findall(r"\d+", installed)[:2])) < MIN_MPY_CROSS:
        needed = ".".join(map(str, MIN_MPY_CROSS))
        raise InputError(
            f"mpy-cross {installed} may miscompile the gate drivers; run: pip install 'mpy-cross>={needed}'"
        )


def check_interpreter(interpreter: Interpreter, mcu_name: str) -> None:
    check_compiler()
    mcu = MCUS[mcu_name]
    if interpreter.version < MIN_MICROPYTHON:
        raise InputError(
            f"the board has MicroPython {interpreter.release} and needs {MIN_MICROPYTHON[0]}."
            f"{MIN_MICROPYTHON[1]} or later: {mcu.installing_micropython}"
        )
    if "rp2350" in interpreter.machine.lower():
        raise InputError(
            f"a {interpreter.machine} is not supported: the RP2350 has other registers, and its erratum E9 "
            "defeats the trip pin's pull-down. Use a Pico with an RP2040"
        )
    if mcu_name not in interpreter.machine.lower():
        raise InputError(f"the board file is for a {mcu.title}, but this is a {interpreter.machine}")
    if interpreter.folder.startswith("/sd"):
        raise InputError("the board starts from its SD card; take the card out")
    loads = f"{interpreter.mpy & 0xFF}.{interpreter.mpy >> 8 & 3}"
    if loads != mpy_version():
        raise InputError(
            f"MicroPython {interpreter.release} loads .mpy version {loads} and the installed mpy-cross "
            f"writes {mpy_version()}; run: pip install 'mpy-cross=={interpreter.release}.*'"
        )


def check_room(
    files: Mapping[str, bytes], replaced: Iterable[int], block_bytes: int, free_bytes: int
) -> None:
    """Refuse files that do not fit, given the sizes of those that they replace."""
    needed = needed_bytes(files, block_bytes) + RESERVED_BYTES
    available = free_bytes + _in_blocks(replaced, block_bytes)
    if needed > available:
        raise InputError(
            f"the firmware and its settings need {needed / 1024:.1f} KiB and the board has room for "
            f"{available / 1024:.1f} KiB; remove other files (`mpremote ls`, `mpremote rm FILE`)"
        )


def needed_bytes(files: Mapping[str, bytes], block_bytes: int) -> int:
    """The room that the files take in whole blocks, and their folders: littlefs gives each two blocks."""
    return _in_blocks(map(len, files.values()), block_bytes) + 2 * block_bytes * len(folders(files))


def _in_blocks(sizes: Iterable[int], block_bytes: int) -> int:
    return sum(math.ceil(size / block_bytes) * block_bytes for size in sizes)
