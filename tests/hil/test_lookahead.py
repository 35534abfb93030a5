"""Samples sent ahead, and handed over without frames, against plain lock step."""

import json
from collections import Counter

import pytest

from evencell_fw.bench import wire
from evencell_hil.bench import Bench
from evencell_hil.channel import InProcessChannel, find_micropython
from evencell_hil.checkpoint import Checkpoint
from evencell_hil.scenario import load_scenario, make_scenario

needs_micropython = pytest.mark.skipif(not find_micropython(), reason="needs MicroPython's Unix port")

FOUR_CELLS = {"initial_ocv_v": [3.5, 3.9, 3.7, 3.6], "capacity_ah": 0.3}
EVENTFUL = {
    "duration_s": 300,
    "trace_period_s": 3.33,
    "real_parts": True,
    "pack": FOUR_CELLS,
    "load": [
        {"duration_s": 70.05},
        {"duration_s": 20, "current_a": 1.0, "cell_limit_v": 3.95, "temperature_c": 10},
        {"duration_s": 31, "current_a": -0.5, "repeat": 2},
    ],
    "fault": [{"at_s": 150, "kind": "sensor-frozen", "cell": 2, "duration_s": 60}],
    "command": [{"at_s": 20, "line": "stream 7000"}, {"at_s": 230, "line": "clear"}],
    "stop_when_balanced": False,
}
# The load takes a cell over its limit, so the fault falls in the middle of a batch.
OVERCHARGE = {"duration_s": 900, "start": False, "pack": FOUR_CELLS, "load": [{"current_a": 1.5}]}
ENDS_EARLY = {"pack": {"initial_ocv_v": [3.7, 3.73, 3.7, 3.7], "capacity_ah": 0.3}}


def run(folder, scenario, target):
    """All that the run wrote and the console said, and how many requests of each kind it took."""
    text, requests = [], Counter()
    with Bench(scenario, target, out=folder) as bench:
        link = bench.device.link
        request, link.on_text = link.request, text.append
        link.request = lambda kind, *rest: requests.update([kind]) or request(kind, *rest)
        summary = bench.run()
    files = {path.name: path.read_text() for path in folder.iterdir() if path.suffix in (".csv", ".vcd")}
    return (files, json.dumps(summary | {"wall_s": 0, "target": ""}), b"".join(text)), requests


@needs_micropython
@pytest.mark.parametrize("keys", [EVENTFUL, OVERCHARGE, ENDS_EARLY], ids=["eventful", "overcharge", "ends"])
def test_samples_sent_ahead_give_the_very_same_run(tmp_path, keys):
    framed, one_by_one = run(tmp_path / "framed", make_scenario(keys), InProcessChannel())
    ahead, requests = run(tmp_path / "ahead", make_scenario(keys), "micropython")
    assert ahead == framed
    assert wire.SAMPLES not in one_by_one
    assert requests.total() < one_by_one.total() / 2


def test_samples_handed_over_without_frames_give_the_very_same_run(tmp_path):
    framed, direct = (
        run(tmp_path / name, make_scenario(EVENTFUL), target)[0]
        for name, target in (("framed", InProcessChannel()), ("direct", "cpython"))
    )
    assert b"@ " in framed[2]
    assert direct == framed


@needs_micropython
def test_run_until_and_on_progress_still_see_every_sample():
    times_s = []
    with Bench(load_scenario("demo", {"sample_period_ms": 100, "duration_s": 40}), "micropython") as bench:
        bench.run_for(20)
        bench.run_until(lambda: times_s.append(bench.time_s), 10)
        bench.run(lambda: times_s.append(bench.time_s))
    assert {round(time_s * 10) for time_s in times_s} == set(range(200, 401))


def test_a_checkpoint_refuses_state_that_it_could_not_put_back():
    plant = make_scenario({}).make_plant(0)
    plant.cells.steps = iter(range(3))
    with pytest.raises(TypeError, match="cannot put back"):
        Checkpoint(plant)
