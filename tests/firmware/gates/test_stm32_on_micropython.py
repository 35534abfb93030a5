"""The pyboard driver's viper code, compiled by a real MicroPython, with RAM standing in for registers."""

import shutil
import subprocess

import pytest

from evencell.resources import FIRMWARE_PACKAGE

PYB = """
import uctypes
memory = bytearray(0x24000)
BASE = uctypes.addressof(memory)
freq = lambda: (168_000_000, 168_000_000, 42_000_000, 84_000_000)
disable_irq = enable_irq = lambda *state: 0
class Pin:
    OUT = ALT = PULL_UP = PULL_DOWN = 0
    def __init__(self, name, *arguments, **options):
        self.port, self.pin = {"Y1": (lambda: 2, lambda: 6), "X6": (lambda: 0, lambda: 5)}.get(name, (0, 0))
"""
SCRIPT = """
import micropython, pyb, struct
from evencell_fw.drivers.stm32_legs import Stm32Legs
def show():
    print(*(struct.unpack_from("<I", pyb.memory, offset)[0] for offset in (0x10444, 0x20800, 0x20000)))
legs = Stm32Legs([("Y1", "X6")], True)
legs.run(1, (0,), 100_000, 100)
show()
before = during = after = None
micropython.heap_lock()
legs.stop()
legs.keep_alive()
before = legs.tripped() or legs.expired()
pyb.memory[0x10410] = 0x80
during = legs.tripped()
legs.rearm()
after = legs.tripped()
micropython.heap_unlock()
show()
print(before, during, after)
"""


@pytest.mark.skipif(not shutil.which("micropython"), reason="no MicroPython for this platform")
def test_stop_tripped_and_rearm_reach_the_registers_without_allocating(tmp_path):
    package = shutil.copytree(FIRMWARE_PACKAGE, tmp_path / FIRMWARE_PACKAGE.name)
    registers = package / "drivers" / "stm32_registers.py"
    registers.write_text(registers.read_text().replace("const(0x40000000)", "__import__('pyb').BASE"))
    (tmp_path / "pyb.py").write_text(PYB)
    result = subprocess.run(["micropython", "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    break_and_dead_time = 0x3C00 + 17
    assert result.stdout.splitlines() == [
        f"{0x8000 | break_and_dead_time} {2 << 12} {2 << 10}",
        f"{break_and_dead_time} {1 << 12} {1 << 10}",
        "False True False",
    ], result.stderr
