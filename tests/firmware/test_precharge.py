"""The plant's load is 48 mF behind 25 ohm, a time constant of 1.2 s."""

import pytest

from tests.firmware.in_process import OpenBench


def edges(bench, seconds):
    """The pre-charge output and the load relay, each time that either changes, with the time."""
    seen = []

    def note(wires):
        levels = wires.precharge, wires.discharge_allowed
        if not seen or seen[-1][1:] != levels:
            seen.append((bench.time_s, *levels))

    bench.recorder.outputs = note
    bench.run_for(seconds)
    return [edge for edge in seen if any(edge[1:])]


def assert_precharges(bench):
    filling, closing, closed = edges(bench, 8)
    assert [filling[1:], closing[1:], closed[1:]] == [(True, False), (True, True), (False, True)]
    assert closing[0] - filling[0] == pytest.approx(6.05, abs=0.051)
    assert closed[0] - closing[0] == pytest.approx(0.2, abs=0.01)
    assert bench.violations == []


@pytest.mark.parametrize("after_s", [3, 6.15, 10], ids=["filling", "closing", "closed"])
def test_every_closing_takes_the_whole_time(after_s):
    with OpenBench(dc_link={}) as bench:
        bench.run_for(after_s)
        bench.inject("power-cycle")
        assert_precharges(bench)
        bench.inject("power-cycle")
        bench.run_for(after_s - 0.3)
        bench.inject("sensor-corrupt", duration_s=0.5)
        bench.run_for(2)
        assert not bench.world.wires.precharge
        assert bench.command("clear") == ["ok"]
        assert_precharges(bench)


def test_the_charger_does_not_wait_and_status_tells_the_truth():
    with OpenBench(dc_link={}) as bench:
        bench.run_for(3)
        status = bench.client.status()
        assert (status.charge_allowed, status.discharge_allowed) == (True, False)


@pytest.mark.parametrize(("precharge_ms", "rules"), [(0, ["inrush"]), (3400, ["inrush"]), (3700, [])])
def test_the_monitor_catches_too_short_a_precharge(precharge_ms, rules):
    with OpenBench(dc_link={"precharge_ms": precharge_ms}) as bench:
        bench.run_for(5)
        assert [violation.name for violation in bench.violations] == rules
