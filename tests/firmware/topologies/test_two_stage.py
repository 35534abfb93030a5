"""The two-stage firmware: its order of starting and stopping, its interlocks, and several low cells."""

import numpy as np
import pytest

from evencell_fw.drive import Drive
from evencell_fw.errors import Refused
from tests.firmware.in_process import OpenBench


def open_bench(low_cells, modules=2, size=4, **keys):
    """All at half charge, except for low_cells: the state of charge by cell number."""
    socs = [low_cells.get(number, 0.5) for number in range(1, modules * size + 1)]
    pack = {"modules": modules, "cells_per_module": size, "initial_soc": socs, **keys.pop("pack", {})}
    return OpenBench(topology="two-stage", pack=pack, **keys)


def test_switches_then_second_stage_then_first_stage_and_back(monkeypatch):
    with open_bench({41: 0.4}, modules=8, size=11) as bench:
        steps = []

        def note(wires):
            step = wires.lines[3], [leg for leg, on in enumerate(wires.legs) if on]
            if steps or step[0]:
                steps.append((bench.plant.time_us, step))

        monkeypatch.setattr(bench.recorder, "outputs", note)
        bench.start_transfer()
        bench.run_for(1)
        bench.command("stop")
        bench.run_for(1)
        assert bench.violations == []
    cell = 1 << 7
    assert [step for _, step in steps] == [
        (cell, []),
        (cell, [3]),
        (cell, [3, 8]),
        (cell, [3]),
        (cell, []),
        (0, []),
    ]
    assert np.diff([time_us for time_us, _ in steps]).min() >= 1000


@pytest.mark.parametrize(
    ("lines", "legs", "cause"),
    [
        ((0b0011, 0), 0, "forbidden switch pattern 0x3 in module 1"),
        ((0, 0b0101), 0b110, "forbidden switch pattern 0x5 in module 2"),
        ((0b10000, 0), 0, "forbidden switch pattern 0x10"),
        ((1, 0), 0b111, "second stage 2 has no cell"),
        ((1, 0), 0b100, "must run together"),
        ((1, 0), 0b001, "must run together"),
    ],
)
def test_a_forbidden_drive_is_refused(lines, legs, cause):
    with open_bench({}) as bench:
        bench.run_for(1)
        with pytest.raises(Refused, match=cause):
            bench.app.sequencer.request(Drive("", lines, legs, (0, 0, 0)))
        bench.run_for(1)
        assert bench.world.wires.lines == (0, 0)


def test_published_charges_for_the_gap_times_the_capacity_over_the_current():
    with open_bench({3: 0.48}, pack={"capacity_ah": 1}, sensor={"offset_mv": 0, "noise_mv": 0}) as bench:
        bench.start_transfer()
        assert bench.run_until(lambda: not bench.plant.equalizer.running, 300)
        assert bench.time_s == pytest.approx(0.02 * 3600 / 0.5, rel=0.03)


def test_auto_raises_several_low_cells_and_works_in_two_modules_at_once():
    low_cells = {1: 0.40, 3: 0.45, 4: 0.47, 6: 0.42}
    with open_bench(low_cells, policy="auto", sample_period_ms=5000, duration_s=7200) as bench:
        bench.command("start")
        assert bench.run_until(lambda: bench.plant.connected == ((1, 1), (6, 6)), 30)
        end = bench.run()
    assert (end["outcome"], end["faults"], end["violations"]) == ("balanced", [], [])
    assert end["true_spread_mv"] < 10
    # Module 1's three cells, one after another, and a rest.
    assert end["time_s"] < 0.18 * 2.87 * 3600 / 0.5 + 900


def test_auto_runs_no_more_stages_than_the_first_stage_can_feed():
    low_cells = {2 * module + 1: 0.3 + module / 100 for module in range(8)}
    with open_bench(low_cells, modules=8, size=2, policy="auto") as bench:
        bench.start_transfer()
        bench.run_for(3)
        assert bench.plant.flow.converter_a == pytest.approx([0.5] * 5 + [0] * 3)


@pytest.mark.parametrize(
    ("pack", "settings"),
    [
        ({"cell": "edlc-400f", "initial_ocv_v": [1.2, 0.5, 1.2, 1.2]}, {}),  # too little for the first stage
        ({"initial_ocv_v": [4.17, 4.155, 4.17, 4.17]}, {"overvoltage_mv": 4180}),
        ({"initial_ocv_v": [3.41, 3.405, 3.7, 3.7]}, {"undervoltage_mv": 3395}),
    ],
)
def test_the_stages_rest_without_a_fault_where_they_must_not_run(pack, settings):
    with OpenBench(
        topology="two-stage", pack={"modules": 1, "cells_per_module": 4, **pack}, settings=settings
    ) as bench:
        bench.command("start")
        assert not bench.run_until(lambda: bench.plant.equalizer.running, 10)
        assert (bench.app.drive is not None, bench.faults) == (True, [])
