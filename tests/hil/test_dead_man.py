"""The gates' dead-man as the bench models it, and the scheduler that keeps it alive."""

from types import SimpleNamespace
from unittest.mock import patch

import pytest

from evencell_fw.bench import wire
from evencell_fw.bench.rig import Rig
from evencell_hil.bench import Bench
from evencell_hil.expect import Expect
from evencell_hil.scenario import make_scenario

TOPOLOGIES = ["cidab", "ps-scc", "ivd-vm", "multiplexed", "two-stage"]


def is_switching(bench):
    return bool(any(bench.world.wires.legs) or bench.world.wires.pulses)


@pytest.fixture
def running(request):
    def start(topology="cidab", period_ms=100):
        keys = {"topology": topology, "policy": "published", "sample_period_ms": period_ms}
        bench = Bench(make_scenario(keys), "cpython").__enter__()
        request.addfinalizer(lambda: bench.__exit__(None, None))
        bench.command("start")
        while not is_switching(bench):
            assert bench.time_s < 30 + period_ms / 100
            bench.run_for(period_ms / 2500)
        return bench

    return start


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("period_ms", [100, 1000])
def test_a_stall_stops_the_switching_within_250_ms(running, topology, period_ms):
    bench = running(topology, period_ms)
    bench.inject("stall", value=2)
    bench.run_for(0.25)
    assert not is_switching(bench)
    assert bench.faults == []
    bench.run_for(4)
    assert "missed-deadline" in bench.faults
    assert "overcurrent-trip" not in bench.faults
    assert bench.violations == []


@pytest.mark.parametrize(
    ("stall_s", "faults"),
    [(0.14, []), (0.19, ["missed-deadline"]), (0.21, ["dead-man", "missed-deadline"])],
)
def test_the_dead_man_is_a_fault_of_its_own_and_the_legs_run_again_once_it_is_cleared(
    running, stall_s, faults
):
    bench = running()
    bench.inject("stall", value=stall_s)
    bench.run_for(1)
    assert sorted(bench.faults) == faults
    assert bench.command("clear") == ["ok"]
    assert bench.run_until(lambda: is_switching(bench), 30)


@pytest.mark.parametrize("period_ms", [100, 300, 1000, 10_000])
def test_the_legs_live_through_any_sample_period(running, period_ms):
    bench = running(period_ms=period_ms)
    bench.run_for(3 * period_ms / 1000)
    assert is_switching(bench)
    assert bench.faults == []


def test_the_legs_stop_under_firmware_that_does_not_keep_them_alive(running):
    bench = running()
    with patch.object(Rig, "keep_alive", lambda rig: None):
        bench.run_for(0.4)
    assert (is_switching(bench), bench.faults) == (False, ["dead-man"])


def test_the_legs_are_not_kept_alive_while_a_sample_is_overdue(running):
    app = running(period_ms=1000).device.link.channel.runtime.console.app
    app.scheduler.take_sample()
    with patch.object(Rig, "keep_alive") as keep_alive:
        app.hardware.clock.sleep_us(app.schedule.until_due_us() - 1)
        app.poll()
        assert keep_alive.call_count == 1
        app.hardware.clock.sleep_us(2)
        app.poll()
        assert keep_alive.call_count == 1


def test_the_legs_of_firmware_that_has_no_dead_man_run_through_a_stall(running):
    with patch("evencell_fw.bench.rig.wire", SimpleNamespace(**vars(wire) | {"DEAD_MAN": ord("?")})):
        bench = running()
    bench.inject("stall", value=2)
    bench.run_for(1)
    assert is_switching(bench)


@pytest.mark.parametrize(
    ("expected", "tripped", "met"),
    [(["missed-deadline"], ["dead-man", "missed-deadline"], True), ([], ["dead-man"], False)],
)
def test_a_scenario_that_expects_a_missed_deadline_need_not_list_the_dead_man(expected, tripped, met):
    (result,) = Expect(faults=expected).judge({"faults": [{"name": name} for name in tripped]})
    assert result["met"] == met
