import json
import shutil
import subprocess

import pytest

from evencell.boards import board_names, load_board
from evencell.flash import checks, firmware_files

PYBOARD_BOARDS = [name for name in board_names() if name.startswith("pyboard")]

# The pyboard's 112 KiB, formatted by the FAT code that it runs, with files the size of those it comes with.
FILL_A_PYBOARD = """
import json, os, sys, vfs
class Flash:
    data = bytearray(112 * 1024)
    def readblocks(self, block, buffer):
        buffer[:] = self.data[block * 512 : block * 512 + len(buffer)]
    def writeblocks(self, block, buffer):
        self.data[block * 512 : block * 512 + len(buffer)] = buffer
    def ioctl(self, operation, argument):
        return {4: 224, 5: 512}.get(operation, 0)
def put(sizes):
    for path, size in sorted(sizes.items()):
        folder = ""
        for name in path.split("/")[:-1]:
            if name not in os.listdir("/flash" + folder):
                os.mkdir("/flash" + folder + "/" + name)
            folder += "/" + name
        with open("/flash/" + path, "wb") as file:
            file.write(bytes(size))
    print(os.statvfs("/flash")[3] * 512)
vfs.VfsFat.mkfs(Flash())
vfs.mount(vfs.VfsFat(Flash()), "/flash")
put({"boot.py.old1": 500, "main.py.old1": 34, "pybcdc.inf": 3000, "README.txt": 528})
put(json.loads(sys.argv[1]))
"""


def modules(name):
    files = firmware_files(load_board(name).config())
    return {path.removeprefix("evencell_fw/").removesuffix(".mpy") for path in files if "/" in path}


def test_a_board_gets_its_own_topology_and_drivers_and_no_others():
    pico, pyboard = modules("pico-cidab-24"), modules("pyboard-cidab-24")
    assert {"__init__", "app", "topologies/cidab", "drivers/shift_register"} <= pico & pyboard
    assert {"drivers/pico_legs", "drivers/pico_mcu"} <= pico - pyboard
    assert {"drivers/stm32_legs", "drivers/pyboard_mcu"} <= pyboard - pico
    assert not {"drivers/pico_pulser", "drivers/pico_enable_legs"} & pico
    assert not {"topologies/cidab", "drivers/shift_register"} & modules("pico-ivd-vm-18")


@pytest.mark.parametrize("name", board_names())
def test_the_gate_driver_that_a_board_names_is_copied(name):
    assert f"drivers/{load_board(name).config()['board']['legs']['driver']}" in modules(name)


@pytest.mark.skipif(not shutil.which("micropython"), reason="MicroPython's Unix port is not installed")
@pytest.mark.parametrize("name", PYBOARD_BOARDS)
def test_the_firmware_fits_a_new_pyboard_and_the_estimate_is_on_the_safe_side(name):
    files = firmware_files(load_board(name).config())
    sizes = json.dumps({path: len(content) for path, content in files.items()})
    output = subprocess.check_output(["micropython", "-c", FILL_A_PYBOARD, sizes])
    free_before, free_after = map(int, output.split())
    assert 0 <= checks.needed_bytes(files, 512) - (free_before - free_after) <= 2048
    checks.check_room(files, [], 512, free_before)
