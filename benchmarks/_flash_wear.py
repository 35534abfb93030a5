"""What a firmware's writes do to each board's flash."""

import json
import subprocess
from collections.abc import Sequence

from evencell.errors import InputError
from evencell_fw.cycling.memory import CHARGE
from evencell_fw.journal import JOURNAL_BYTES
from evencell_hil.channel import find_micropython

Write = tuple[str, int]  # a file's name and size

_PICO_ERASE_CYCLES = 100_000  # of its W25Q16JV
_REPLAYED_WRITES = 10_000  # enough for littlefs to move its busiest blocks several times
_JOURNAL_ENTRY_BYTES = 20  # around a record: its size, name, padding and seal

# MicroPython's own littlefs, set up as on a Pico, on blocks that count their erases.
_REPLAY = """
import json, sys, vfs

class Flash:
    def __init__(self):
        self.data, self.erases = memoryview(bytearray(352 * 4096)), [0] * 352
    def readblocks(self, block, buffer, offset=0):
        buffer[:] = self.data[block * 4096 + offset : block * 4096 + offset + len(buffer)]
    def writeblocks(self, block, buffer, offset=0):
        self.data[block * 4096 + offset : block * 4096 + offset + len(buffer)] = buffer
    def ioctl(self, operation, block):
        if operation == 6:
            self.erases[block] += 1
            self.writeblocks(block, b"\\xff" * 4096)
        return {4: 352, 5: 4096}.get(operation, 0)

flash = Flash()
vfs.VfsLfs2.mkfs(flash, progsize=256)
files = vfs.VfsLfs2(flash, progsize=256)
for line in sys.stdin:
    name, size = json.loads(line)
    with files.open(name, "wb") as file:
        file.write(bytes(size))
print(max(flash.erases))
"""


def pico_life_years(writes: Sequence[Write], years: float) -> float:
    """Until the most worn block is spent, if the writes of so many years go on alike."""
    micropython = find_micropython()
    if not micropython:
        raise InputError("the wear of a Pico's flash is measured with MicroPython, and there is none")
    lines = "".join(json.dumps(writes[index % len(writes)]) + "\n" for index in range(_REPLAYED_WRITES))
    command = [micropython, "-X", "heapsize=8M", "-c", _REPLAY]
    erases = int(subprocess.run(command, input=lines, capture_output=True, text=True, check=True).stdout)
    return _PICO_ERASE_CYCLES / erases * _REPLAYED_WRITES / len(writes) * years


def journal_life_years(writes: Sequence[Write], years: float) -> float:
    """Until a pyboard's journal is full. Two copies are one entry there, and the charges go to RAM."""
    sizes = [size + _JOURNAL_ENTRY_BYTES for name, size in writes if not name.startswith(CHARGE)]
    return JOURNAL_BYTES / sum(sizes) * 2 * years
