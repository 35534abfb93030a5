"""The linked firmware against its sources, both on MicroPython: the same bytes in, the same bytes out."""

import functools
import platform
import shutil
import subprocess

import pytest

from evencell.boards import load_board
from evencell.errors import InputError
from evencell.flash import flash, image, layout
from evencell.flash.linker import Source
from evencell.plant.topologies import TOPOLOGIES
from evencell.resources import FIRMWARE_PACKAGE
from evencell_fw.console.commands import COMMANDS
from evencell_fw.settings import Settings
from evencell_hil.bench import Bench
from evencell_hil.campaign import random_scenario
from evencell_hil.channel import InProcessChannel
from evencell_hil.scenario import make_scenario

pytestmark = pytest.mark.skipif(
    not shutil.which("micropython") or platform.machine() != "x86_64", reason="needs MicroPython for x86-64"
)

REPLAY = """
import sys
from .hardware import Port
from .runtime import Runtime

class Wire(Port):
    received = b""
    def now_us(self):
        return 0
    def read(self):
        data, self.received = self.received, b""
        return data
    def write(self, data):
        sys.stdout.buffer.write(data)
        return len(data)

def main():
    wire = Wire()
    runtime = Runtime(wire, wire)
    for line in open("input"):
        wire.received = bytes.fromhex(line.strip())
        while not runtime.turn() or wire.received:
            pass
"""
LEGS = """
import binascii, pyb
from .drivers.stm32_legs import Stm32Legs

def main():
    legs = Stm32Legs(**{arguments})
    for phase_cdeg in range(-18000, 18000, 4321):
        for act in (lambda: legs.run(0b1011, (0, phase_cdeg, 700, -phase_cdeg), 100_000, 100), legs.stop):
            act()
            print(binascii.crc32(pyb.memory), legs.tripped())
    pyb.memory[0x10410] = 0x80
    print(legs.tripped(), legs.rearm(), legs.tripped())
"""
PYB = """
import uctypes
memory = bytearray(0x24000)
BASE = uctypes.addressof(memory)
freq = lambda: (168_000_000, 168_000_000, 42_000_000, 84_000_000)
disable_irq = enable_irq = lambda *state: 0
class Pin:
    OUT, ALT, PULL_UP, PULL_DOWN = range(4)
    def __init__(self, name, *arguments, **options):
        print(name, arguments, options)
        self.port, self.pin = lambda: 1, lambda: int(name[1:])
"""


class Recording(InProcessChannel):
    def __init__(self):
        super().__init__()
        self.writes = []

    def write(self, data):
        self.writes.append(data)
        super().write(data)


def sources_for(topology):
    others = {name.replace("-", "_") for name in TOPOLOGIES if name != topology}
    paths = [path for path in FIRMWARE_PACKAGE.rglob("*.py") if "drivers" not in path.parts]
    return image.read_sources(path for path in paths if path.stem not in others)


def both_forms(sources, topology, main, keywords=()):
    """The import that starts each form, and its files."""
    sources = sources | {"evencell_fw.trial": Source(main)}
    plain = {
        name.replace(".", "/") + ("/__init__.py" if source.is_package else ".py"): source.text.encode()
        for name, source in sources.items()
    }
    linked = layout.link(sources, topology, "trial:main", keywords)
    return {"evencell_fw.trial": plain, "evencell_fw": image.compile_units(linked, "x64")}


@functools.cache
def replayers(topology):
    return both_forms(sources_for(topology), topology, REPLAY)


def outputs(forms, folder, extra_files):
    for module, files in forms.items():
        for name, content in (files | extra_files).items():
            (folder / module / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / module / name).write_bytes(content)
        command = ["micropython", "-X", "heapsize=1M", "-c", f"from {module} import main; main()"]
        result = subprocess.run(command, cwd=folder / module, capture_output=True)
        yield result.stdout + result.stderr


def replay(topology, writes, folder):
    lines = "".join(f"{data.hex()}\n" for data in writes)
    return outputs(replayers(topology), folder, {"input": lines.encode()})


def unbalanced(topology, policy):
    prototype = TOPOLOGIES[topology].prototype
    modules, size = max(prototype.allowed_modules[:2]), prototype.allowed_cells_per_module[-1]
    charges = [0.45 + 0.3 * (cell * 7 % 11) / 11 for cell in range(modules * size)]
    pack = {"cell": prototype.cell, "modules": modules, "cells_per_module": size, "initial_soc": charges}
    return make_scenario({"topology": topology, "policy": policy, "sample_period_ms": 1000, "pack": pack})


@pytest.mark.parametrize("policy", ["auto", "published"])
@pytest.mark.parametrize("topology", sorted(TOPOLOGIES))
def test_every_command_and_decision_is_the_same(topology, policy, tmp_path):
    channel = Recording()
    other = "auto" if policy == "published" else "published"
    with Bench(unbalanced(topology, policy), channel) as bench:
        bench.command("start")
        bench.run_for(90)
        assert bench.plant.charge_moved_ah > 0
        for row in Settings(bench.config).rows:
            bench.command(f"help {row[0]}")
        for line in (
            *("help", "help set", "version", "stream 2000", "status", "cells", "get", "get nothing", "stop"),
            *(
                "select 1",
                "phase 20",
                "select 1 12",
                "phase -5",
                "select 2 3",
                "phase off",
                "select 0",
                "stop",
            ),
            *("set threshold_mv 0", f"set threshold_mv 12 policy {other}", "save", "start", "frobnicate"),
        ):
            bench.command(line)
            bench.run_for(2)
        bench.inject("overtemperature", duration_s=8)
        bench.run_for(5)
        bench.command("clear")
        bench.inject("power-cycle")
        bench.run_for(10)
        for line in ("faults", "clear", "get policy", "defaults", "status"):
            bench.command(line)
        channel.writes.append(b"exit\r")
        assert "overtemperature" in bench.faults
    assert {row[0].encode() for row in COMMANDS} <= {data.split()[0] for data in channel.writes}

    plain, linked = replay(topology, channel.writes, tmp_path)
    assert b"exit\r\nok\r\n" in plain
    assert linked == plain


@pytest.mark.parametrize("seed", range(20))
def test_a_random_run_with_faults_is_the_same(seed, tmp_path):
    scenario, channel = random_scenario(seed), Recording()
    with Bench(scenario, channel) as bench:
        bench.run()
    plain, linked = replay(scenario.topology, channel.writes, tmp_path)
    assert plain.count(b"~") > 100
    assert linked == plain


def test_the_pyboards_leg_driver_writes_the_same_registers(tmp_path):
    config = load_board("pyboard-cidab-24").config()
    arguments = config["board"]["legs"]["arguments"]
    sources = image.read_sources(image.needed_sources(config))
    registers = sources["evencell_fw.drivers.stm32_registers"].text.replace("const(0x40000000)", "pyb.BASE")
    sources["evencell_fw.drivers.stm32_registers"] = Source(f"import pyb\n{registers}")
    forms = both_forms(sources, "cidab", LEGS.format(arguments=arguments), arguments)
    plain, linked = outputs(forms, tmp_path, {"pyb.py": PYB.encode()})
    assert plain.endswith(b"True None False\n")
    assert linked == plain


def test_a_pyboard_is_refused_the_unlinked_firmware_before_any_port_is_opened():
    with pytest.raises(InputError, match="a pyboard has about 100"):
        flash(load_board("pyboard-cidab-12").config(), "no-such-port", link=False)
