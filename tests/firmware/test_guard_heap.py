"""The protection's rarer paths on a real MicroPython, with the heap locked."""

import os
import subprocess
from pathlib import Path

import pytest

from evencell.resources import FIRMWARE_PACKAGE
from evencell_hil.channel import find_micropython

SCRIPT = """
import micropython
from evencell_fw.drive import Drive, Flow
from evencell_fw.faults import Faults
from evencell_fw.protection import Protection
from evencell_fw.recovery import Recovery
from evencell_fw.supervision import Supervision
from evencell_fw.topologies import load
from evencell_fw.warnings import Warnings
from rig import make_sample, make_settings

def main():
    settings = make_settings(recovery="auto", max_transfer_pct=1, surge_current_ma=15_000)
    pack, recovery = settings.pack, Recovery(settings)
    faults = Faults(recovery)
    faults.warnings = Warnings(faults)
    protection = Protection(pack, settings, faults)
    supervision = Supervision(load("cidab")(pack, settings), faults)
    sample, flow, drive = make_sample(pack), Flow(pack), Drive("", (), 0b11)
    flow.converter_ma[0] = flow.equalizer_ma[0] = 1000
    # Cell voltage, temperature, string current, each module's converter current, and status.
    phases = (
        (4_090_000, 44_000, 9500, 1000, 0, 0),
        (4_200_000, 70_000, 8000, -1000, 500, 0),
        (2_800_000, -30_000, -14_000, 0, 5000, 0),
        (6_000_000, 200_000, 0, 1000, 0, 2),
        (3_500_000, 25_000, 0, 1000, 0, 0),
    )
    seen = warned = 0
    micropython.heap_lock()
    for phase in phases:
        for count in range(400):
            for cell in range(8):
                sample.cell_uv[cell] = phase[0] + (0 if phase[2] else count * 100)
            sample.temperature_mc[0] = phase[1]
            sample.string_ma = phase[2]
            sample.converter_ma[0] = phase[3]
            sample.converter_ma[1] = phase[4]
            sample.status[1] = phase[5]
            valid = protection.check(sample, 1000)
            if valid:
                supervision.check(sample, flow, drive, True, 1000)
            faults.end_sample(1000, valid)
            faults.stops_converter()
            recovery.permits(sample, flow)
            seen |= faults.standing
            warned |= faults.warnings.standing
    micropython.heap_unlock()
    print(bin(seen).count("1"), bin(warned).count("1"), *faults.names())

main()
"""


@pytest.mark.skipif(not find_micropython(), reason="needs MicroPython's Unix port")
def test_tripping_warning_and_releasing_allocate_nothing():
    path = f"{FIRMWARE_PACKAGE.parent}:{Path(__file__).parent / 'protection'}"
    command = [find_micropython(), "-c", SCRIPT]
    result = subprocess.run(command, env=os.environ | {"MICROPYPATH": path}, capture_output=True, text=True)
    latched = "overcurrent converter-dead stray-current no-convergence converter-reversed"
    assert result.stdout + result.stderr == f"15 4 {latched}\n"
