"""Refuses a board that cannot run or hold the firmware, before anything on it changes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from evencell.boards.mcus import MCUS
from evencell.errors import InputError

MIN_MICROPYTHON = (1, 25)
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


def check_interpreter(interpreter: Interpreter, mcu_name: str, files: Mapping[str, bytes]) -> None:
    mcu = MCUS[mcu_name]
    if interpreter.version < MIN_MICROPYTHON:
        raise InputError(
            f"the board has MicroPython {interpreter.release} and needs {MIN_MICROPYTHON[0]}."
            f"{MIN_MICROPYTHON[1]} or later: {mcu.installing_micropython}"
        )
    if mcu_name not in interpreter.machine.lower():
        raise InputError(f"the board file is for a {mcu.title}, but this is a {interpreter.machine}")
    if interpreter.folder.startswith("/sd"):
        raise InputError("the board starts from its SD card; take the card out")
    version, native_version = interpreter.mpy & 0xFF, interpreter.mpy >> 8 & 3
    for path, content in files.items():
        # The third byte of a .mpy file is zero unless it holds native code.
        if path.endswith(".mpy") and (
            content[1] != version or (content[2] and content[2] & 3 != native_version)
        ):
            raise InputError(
                f"MicroPython {interpreter.release} loads .mpy version {version}.{native_version}, which the "
                f"installed mpy-cross does not write; run: pip install 'mpy-cross=={interpreter.release}.*'"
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
    """The room that the files and their folders take, in whole blocks."""
    folder_bytes: dict[str, int] = {}
    for path in files:
        folder, _, name = path.rpartition("/")
        if folder:
            # FAT spends 32 bytes on each entry, and 32 more on every 13 letters of a long name.
            folder_bytes[folder] = folder_bytes.get(folder, 4 * 32) + 32 * (1 + math.ceil(len(name) / 13))
    return _in_blocks([*map(len, files.values()), *folder_bytes.values()], block_bytes)


def _in_blocks(sizes: Iterable[int], block_bytes: int) -> int:
    return sum(math.ceil(size / block_bytes) * block_bytes for size in sizes)
