import csv

import numpy as np
import pytest

from evencell_hil.bench import run_scenario
from evencell_hil.scenario import make_scenario

FOUR_CELLS = {"initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}


@pytest.mark.parametrize(
    ("keys", "steps_s"),
    [
        ({}, [10] * 100 + [20] * 50 + [40] * 50 + [80] * 50 + [160] * 25),
        ({"trace_period_s": 10}, [10] * 1200),
    ],
)
def test_a_trace_thins_out_unless_its_period_is_given(tmp_path, monkeypatch, keys, steps_s):
    monkeypatch.setattr("evencell_hil.bench._DENSE_CELL_ROWS", 400)
    monkeypatch.setattr("evencell_hil.bench._LEAST_DENSE_ROWS", 1)
    idle = {"duration_s": 12_000, "sample_period_ms": 10_000, "start": False, "pack": FOUR_CELLS}
    run_scenario(make_scenario(idle | keys), "cpython", out=tmp_path)
    time_s = np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1, usecols=0)
    assert np.diff(time_s).tolist() == steps_s


def test_events_and_waveforms_end_at_their_limits_and_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr("evencell_hil.recorder.MOST_EVENTS", 3)
    monkeypatch.setattr("evencell_hil.recorder.MOST_OUTPUT_CHANGES", 1)
    commands = [{"at_s": at_s, "line": "version"} for at_s in range(5)]
    keys = {"duration_s": 20, "policy": "published", "pack": FOUR_CELLS, "command": commands}
    run_scenario(make_scenario(keys | {"fault": [{"at_s": 10, "kind": "open-tap"}]}), "cpython", out=tmp_path)
    events = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
    kinds = [event["kind"] for event in events]
    assert (kinds.count("command"), kinds.count("fault")) == (3, 1)
    assert sorted(event["detail"] for event in events if event["kind"] == "limit") == [
        "after 1 changes in switches.vcd, no more are written",
        "after 3 command events, no more are written",
    ]
    times_us = [line[1:] for line in (tmp_path / "switches.vcd").read_text().splitlines() if line[0] == "#"]
    assert int(times_us[-1]) < 2_000_000
