"""Today's end of the link against the first release's other end."""

import subprocess
import sys

import pytest

from benchmarks._release import ROOT, environment_for
from evencell_hil.channel import find_micropython

pytestmark = pytest.mark.skipif(not find_micropython(), reason="no MicroPython for this platform")

RUN = """
import pathlib, sys
from evencell_hil import bench, channel, scenario
channel.FIRMWARE_PACKAGE = pathlib.Path(sys.argv[1], "firmware", "evencell_fw")
changes = {"duration_s": 120, "fault": [{"at_s": 100, "kind": "overvoltage"}]}
summary = bench.run_scenario(scenario.load_scenario("demo", changes))
names = [fault["name"] for fault in summary["faults"]]
print(names, summary["violations"], summary["charge_moved_ah"] > 0.01)
"""


@pytest.mark.parametrize("released_end", ["bench", "firmware"])
def test_it_equalizes_and_trips_with_a_released(release, released_end):
    bench, firmware = (release, ROOT) if released_end == "bench" else (ROOT, release)
    command = [sys.executable, "-c", RUN, str(firmware)]
    printed = subprocess.check_output(command, env=environment_for(bench), text=True)
    assert printed == "['overvoltage'] [] True\n"
