"""cidab's limit and model, alone: against the circuit's equations, and alike on every interpreter."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest

from evencell.flash import image
from evencell.resources import FIRMWARE_PACKAGE
from evencell_fw.drive import Drive
from evencell_fw.errors import Refused
from evencell_hil.emulator.pico import Pico
from tests.firmware.in_process import OpenBench

# The ends of every setting's range, with the ports empty, or as high as a valid reading can be.
CORNERS = """
from evencell_fw.errors import Refused
from evencell_fw.topologies.cidab.tanks import Tanks

class Figures:
    max_peak_ma = 12_000

figures = Figures()
tanks = Tanks(6, figures)
for corner in range(64):
    figures.frequency_hz, figures.inductance_nh = ((50_000, 200), (200_000, 100_000))[corner & 1]
    figures.module_inductance_nh = figures.inductance_nh
    figures.port_resistance_mohm = 2000 * (corner >> 1 & 1)
    figures.loop_resistance_mohm = 1000 * (corner >> 2 & 1)
    lead = (9000, -9000)[corner >> 3 & 1]
    for port in range(6):
        cells_mv = (37_500, 37_500 - 800 * (port == 2), 37_500 * (port == 2), 0)[corner >> 4]
        tanks.connect(port, cells_mv, -lead if port == 2 else lead, port)
    tanks.solve()
    print([tanks.out_ma(port) for port in range(6)])
    try:
        for port in range(6):
            tanks.bound(port, -5000, 5000)
        print(tanks.allowed_leads())
    except Refused as error:
        print(error)
"""


@pytest.fixture
def app():
    with OpenBench(pack={"modules": 2, "cells_per_module": 8, "initial_ocv_v": 3.7}) as bench:
        bench.run_for(1)
        yield bench.app


@pytest.fixture
def corners_on_cpython(capsys):
    exec(CORNERS, {})
    return capsys.readouterr().out


@pytest.mark.parametrize(("source", "target"), [(1, 6), (6, 1), (15, 8)])
@pytest.mark.parametrize("degrees", [5, 45, 90])
def test_without_resistance_the_model_is_the_phase_shift_law(app, source, target, degrees):
    app.settings.update([("port_resistance_mohm", 0), ("loop_resistance_mohm", 0)])
    app.sample.cell_uv[source], app.sample.cell_uv[target] = 4_000_000, 3_000_000
    app.topology.model(app.topology.cell_drive([(source, target, 100 * degrees)]), app.sample, app.flow)
    shift = degrees / 360
    siemens = shift * (0.5 - shift) / (2 * 100e3 * 1.2e-6)
    expected = np.zeros(16)
    expected[[source, target]] = -3000 * siemens, 4000 * siemens
    assert list(app.flow.equalizer_ma) == pytest.approx(expected, abs=1.5)


def test_a_limited_drive_keeps_every_port_in_its_window(app):
    circuit, sample, flow = app.topology, app.sample, app.flow
    dice, cuts = np.random.default_rng(0), 0
    ranges = {"max_current_ma": (100, 4000), "inductance_nh": (900, 3000), "port_resistance_mohm": (0, 500)}
    for _ in range(1000):
        app.settings.update((name, int(dice.integers(*span))) for name, span in ranges.items())
        low_mv = dice.choice([2520, 3600, 4130])
        for cell in range(16):
            sample.cell_uv[cell] = 1000 * int(low_mv + dice.integers(60))
        pairs = [(0, 5), (12, 9)] if dice.integers(2) else [(5, 0), (9, 12)]
        asked = circuit.cell_drive([(*pair, int(dice.integers(9000))) for pair in pairs])
        # The last drive's currents still flow, and may hide how near a limit a cell is.
        windows = {
            cell: circuit.current_window_ma(range(cell, cell + 1), sample, flow)
            for cell in itertools.chain(*pairs)
        }
        drive = circuit.limit(asked, sample, flow)
        cuts += drive is not asked
        flow.clear()
        circuit.model(drive, sample, flow)
        for module, (source, target) in enumerate(pairs):
            if drive.phase_cdeg[2 * module + 1]:
                assert windows[source][0] <= flow.equalizer_ma[source]
                assert flow.equalizer_ma[target] <= windows[target][1]
    assert 200 < cuts < 800


def test_a_selection_whose_legs_are_off_moves_nothing(app):
    app.topology.model(app.topology.cell_drive([(0, 7, 6000)], running=False), app.sample, app.flow)
    assert not any(app.flow.equalizer_ma)


def test_limiting_refuses_a_forbidden_pattern_by_name(app):
    with pytest.raises(Refused, match="forbidden switch pattern 0x7 in group 2"):
        app.topology.limit(Drive("short", (0, 7, 0, 0), 0b10, (0,) * 4), app.sample, app.flow)


@pytest.mark.skipif(not shutil.which("micropython"), reason="no micropython on the PATH")
def test_the_corners_are_the_same_on_the_unix_port(corners_on_cpython):
    printed = subprocess.check_output(["micropython", "-c", CORNERS], cwd=FIRMWARE_PACKAGE.parent, text=True)
    assert printed == corners_on_cpython


@pytest.mark.usefixtures("_image")
def test_the_corners_are_the_same_in_a_picos_32_bits(corners_on_cpython):
    pico = Pico()
    files = {
        f"evencell_fw/{name}.mpy": image.compile_module(FIRMWARE_PACKAGE / f"{name}.py", "armv6m")
        for name in ("__init__", "errors", "topologies/__init__", "topologies/cidab/tanks")
    }
    pico.put_files(files | {"evencell_fw/topologies/cidab/__init__.py": b""})
    assert pico.execute(CORNERS) == corners_on_cpython
