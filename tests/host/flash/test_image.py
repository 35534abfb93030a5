import shutil
import subprocess

import pytest

from evencell.boards import board_names, load_board
from evencell.boards.features import FEATURES
from evencell.errors import InputError
from evencell.flash import checks, firmware_files, heap, image
from evencell.resources import FIRMWARE_PACKAGE

PYBOARD_BOARDS = [name for name in board_names() if name.startswith("pyboard")]

# The pyboard's 112 KiB, formatted by the FAT code that it runs, with files as large as those it comes with.
# It is given the files in the working folder, and then boots.
PYBOARD = """
import os, sys, vfs
class Flash:
    data = bytearray(112 * 1024)
    def readblocks(self, block, buffer):
        buffer[:] = self.data[block * 512 : block * 512 + len(buffer)]
    def writeblocks(self, block, buffer):
        self.data[block * 512 : block * 512 + len(buffer)] = buffer
    def ioctl(self, operation, argument):
        return {4: 224, 5: 512}.get(operation, 0)
class pyb:
    usb_mode = print
def put(files):
    for name, content in files.items():
        with open("/flash/" + name, "wb") as file:
            file.write(content)
    print(os.statvfs("/flash")[3] * 512)
vfs.VfsFat.mkfs(Flash())
vfs.mount(vfs.VfsFat(Flash()), "/flash")
put({})
put({"boot.py.old1": bytes(500), "main.py.old1": bytes(34), "cdc.inf": bytes(3000), "README": bytes(528)})
put({name: open(name, "rb").read() for name in os.listdir()})
sys.path[:] = ["/flash"]
sys.modules["pyb"] = pyb
exec(open("/flash/boot.py").read())
"""

needs_micropython = pytest.mark.skipif(not shutil.which("micropython"), reason="no micropython on the PATH")


def run_on_pyboard(files, folder, code):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return subprocess.check_output(["micropython", "-c", PYBOARD + code], cwd=folder, text=True).split()


def modules(name):
    paths = image.compiled_modules(load_board(name).config(), link=False)
    return {path.removeprefix("evencell_fw/").removesuffix(".mpy") for path in paths}


def test_a_board_gets_its_own_topology_and_drivers_and_no_others():
    pico, pyboard = modules("pico-cidab-24"), modules("pyboard-cidab-24")
    assert {"__init__", "app", "topologies/cidab/circuit", "drivers/shift_register"} <= pico & pyboard
    assert {"drivers/pico_legs", "drivers/pico_mcu"} <= pico - pyboard
    assert {"drivers/stm32_legs", "drivers/pyboard_mcu"} <= pyboard - pico
    assert not {"drivers/pico_pulser", "drivers/pico_enable_legs"} & pico
    assert not {"topologies/cidab/circuit", "drivers/shift_register"} & modules("pico-ivd-vm-18")


@pytest.mark.parametrize("name", board_names())
def test_the_gate_driver_that_a_board_names_is_copied(name):
    assert f"drivers/{load_board(name).config()['board']['legs']['driver']}" in modules(name)


def test_a_module_that_does_not_compile_is_named():
    with pytest.raises(InputError, match=r"mpy-cross failed on frozen\.py"):
        image.compile_module(FIRMWARE_PACKAGE / "frozen.py", "no-such-processor")


@needs_micropython
@pytest.mark.parametrize("name", PYBOARD_BOARDS)
def test_the_firmware_fits_a_new_pyboard(name, tmp_path):
    files = firmware_files(load_board(name).config())
    del files[image.CODE]
    empty, new, flashed, usb_mode = run_on_pyboard(files, tmp_path, "")
    assert (int(empty), usb_mode) == (95 * 1024, "VCP")
    assert int(new) - int(flashed) == checks.needed_bytes(files, 512)
    assert int(flashed) >= checks.RESERVED_BYTES


@needs_micropython
def test_a_pyboard_reads_every_module_from_its_archive_and_imports_there(tmp_path):
    config = load_board("pyboard-cidab-24").config()
    compiled = image.compiled_modules(config, link=False)
    # The whole unlinked firmware would not fit the filesystem.
    compiled = {path: compiled[path] for path in compiled if "drivers" in path or "__init__" in path}
    files = firmware_files(config) | {"evencell_fw.pack": image.archive(compiled), image.CODE: b""}
    code = f"""
import evencell_fw.drivers.gate_pins as module
print(module.__file__, module.PYBOARD_BREAK_PINS[8])
try:
    import evencell_fw.drivers.pico_legs
except ImportError:
    print("absent")
for path in {list(compiled)}:
    print(open("/evencell/" + path, "rb").read().hex())
"""
    origin, value, absent, *contents = run_on_pyboard(files, tmp_path, code)[4:]
    assert (origin, value, absent) == ("/evencell/evencell_fw/drivers/gate_pins.mpy", "X7", "absent")
    assert contents == [content.hex() for content in compiled.values()]


def test_a_pyboard_that_would_run_out_of_heap_is_refused_with_what_to_leave_out(monkeypatch):
    config = load_board("pyboard-cidab-12").config()
    rich = config | {"without": [name for name in FEATURES if name != "warnings"]}
    bare = config | {"without": list(FEATURES)}
    monkeypatch.setattr(heap, "HEAP_BYTES", image.estimated_heap(bare) + heap.LEAST_FREE_BYTES)
    assert firmware_files(bare)
    with pytest.raises(InputError, match=r"needs about \d+ bytes of heap.*leave out .*: warnings \(\d+\)"):
        firmware_files(rich)
