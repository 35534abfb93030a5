"""Thinking may take any number of samples: the result is the same, and no cut waits for it."""

import pytest

from evencell_fw.errors import Refused
from evencell_fw.scheduler import NEXT_SAMPLE, finish
from tests.firmware.in_process import OpenBench

PACK = {"initial_ocv_v": [3.80, 3.83, 3.79, 3.82], "capacity_tolerance": 0.05}


def balance(period_ms, slices=None):
    with OpenBench(policy="auto", pack=PACK, sample_period_ms=period_ms) as bench:
        if slices:
            bench.app.scheduler.slices_per_sample = slices
        summary = bench.run()
    assert (summary["outcome"], summary["faults"], summary["violations"]) == ("balanced", [], [])
    return summary


@pytest.fixture(scope="module")
def unhurried():
    return balance(1000)


@pytest.mark.parametrize(("period_ms", "slices"), [(100, None), (100, 1)])
def test_the_result_depends_on_neither_the_period_nor_the_time_to_think(unhurried, period_ms, slices):
    summary = balance(period_ms, slices)
    assert summary["time_s"] == pytest.approx(unhurried["time_s"], rel=0.05)
    assert summary["true_spread_mv"] == pytest.approx(unhurried["true_spread_mv"], abs=1)


def think_for_ever(bench):
    def sweep():
        while True:
            yield

    bench.app.scheduler.slices_per_sample = 1
    bench.app.estimator.sweep = sweep


def test_a_fault_cuts_the_converter_while_thinking_never_ends():
    with OpenBench(policy="auto") as bench:
        bench.start_transfer()
        think_for_ever(bench)
        bench.inject("sensor-corrupt")
        bench.run_for(0.4)
        assert (bench.faults, bench.outputs_are_off) == (["sensor-corrupt"], True)


def test_a_drive_that_thinking_no_longer_limits_is_cut_once_the_readings_have_moved():
    with OpenBench(policy="auto", pack={"cell": "edlc-400f", "initial_ocv_v": [2.4, 1.6, 2.0, 2.2]}) as bench:
        bench.start_transfer()
        bench.run_for(2)
        think_for_ever(bench)
        before_v = bench.plant.cells.ocv_v.copy()
        assert bench.run_until(lambda: bench.outputs_are_off, 20)
        assert abs(bench.plant.cells.ocv_v - before_v).max() < 0.012
        bench.run_for(60)  # the estimator's sums must not overflow meanwhile
        assert (bench.outputs_are_off, bench.faults) == (True, [])


@pytest.mark.parametrize("samples", range(1, 16))
def test_stop_at_any_slice_leaves_everything_off(samples):
    with OpenBench(policy="auto") as bench:
        bench.app.scheduler.slices_per_sample = 1
        bench.command("start")
        bench.run_for(samples / 10)
        bench.command("stop")
        bench.run_for(0.1)
        assert not bench.run_until(lambda: not bench.outputs_are_off, 2)


def test_thinking_never_sees_a_spoilt_sample():
    with OpenBench(policy="auto") as bench:
        bench.start_transfer()
        bench.inject("sensor-corrupt")
        assert bench.run_until(lambda: not bench.app.valid, 1)
        assert max(bench.app.sample.cell_uv) == 0
        assert min(bench.app.reading.cell_uv) > 3_400_000


def test_the_estimator_outlives_a_change_of_policy():
    with OpenBench(policy="auto", sample_period_ms=1000) as bench:
        bench.start_transfer()
        bench.run_for(60)
        estimator = bench.app.estimator
        for policy in ("published", "auto"):
            bench.command(f"set policy {policy}")
            counted_ppm = max(estimator.own_ppm)
            bench.run_for(30)
            assert max(estimator.own_ppm) != counted_ppm
        assert bench.app.policy.estimator is estimator


def test_a_task_sleeps_to_the_nearest_sample():
    slept_ms = []

    def task(scheduler):
        yield NEXT_SAMPLE
        for duration_ms in (0, 340, 360):
            slept_ms.append((yield from scheduler.sleep(duration_ms)))
        while True:
            yield NEXT_SAMPLE

    with OpenBench() as bench:
        bench.run_for(1)
        bench.app.scheduler.add(task(bench.app.scheduler))
        bench.run_for(2)
    assert slept_ms == [100, 300, 400]


@pytest.mark.parametrize("refuser", ["limit", "model"])
def test_a_refused_manual_drive_does_not_revive_the_one_that_was_stopped(monkeypatch, refuser):
    def refuse(*arguments):
        raise Refused("too far apart")

    with OpenBench() as bench:
        bench.run_for(1)
        app = bench.app
        drive = app.topology.manual_drive([2, 3], 3000)
        thinking = app.regulator.head_for(drive)
        next(thinking)
        app.requests.stop()
        monkeypatch.setattr(app.topology, refuser, refuse)
        with pytest.raises(Refused):
            app.requests.drive_manually(app.topology.manual_drive([2, 4], 3000))
        monkeypatch.undo()
        finish(thinking)
        assert not bench.run_until(lambda: not bench.outputs_are_off, 2)


@pytest.mark.parametrize("policy", ["auto", "published"])
def test_a_transfer_that_cures_a_fault_goes_on_after_clear(policy):
    settings = {"recovery": "auto", "overvoltage_mv": 4100}
    pack = {"initial_ocv_v": [4.11, 3.7, 3.7, 3.7]}
    with OpenBench(policy=policy, pack=pack, settings=settings) as bench:
        assert bench.run_until(lambda: bench.faults == ["overvoltage"], 5)
        bench.start_transfer()
        assert bench.run_until(lambda: bench.app.reading.cell_uv[0] < 4_095_000, 60)
        assert bench.command("clear") == ["ok"]
        bench.run_for(0.5)
        assert bench.plant.equalizer.running
