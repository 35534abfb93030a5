"""Whole runs through the link."""

import json
import os
import select
import socket
import threading

import numpy as np
import pytest

from evencell.errors import LinkError
from evencell_hil.bench import Bench, run_scenario
from evencell_hil.channel import InProcessChannel, find_micropython
from evencell_hil.scenario import load_scenario, make_scenario

needs_micropython = pytest.mark.skipif(not find_micropython(), reason="no MicroPython for this platform")

SMALL = {
    "sample_period_ms": 1000,
    "duration_s": 1500,
    "pack": {"cells_per_module": 4, "modules": 2, "capacity_ah": 0.3, "resistance_tolerance": 0.2},
    "load": [{"duration_s": 60}, {"duration_s": 100, "current_a": 0.2}],
}
DECISIONS = ("trace.csv", "switches.vcd", "events.csv", "estimate.csv")


def files_of(folder, target, seed=5, **keys):
    run_scenario(make_scenario(SMALL | keys), target, seed, folder)
    return [(folder / name).read_text() for name in DECISIONS]


@needs_micropython
@pytest.mark.parametrize("policy", ["auto", "published"])
def test_both_interpreters_decide_alike_for_a_seed(tmp_path, policy):
    on_cpython = files_of(tmp_path / "c", "cpython", policy=policy)
    assert files_of(tmp_path / "m", "micropython", policy=policy) == on_cpython
    assert files_of(tmp_path / "other", "cpython", seed=6, policy=policy) != on_cpython
    assert on_cpython[2].count("selection") > 4


def test_damaged_frames_change_no_decision(tmp_path):
    noise = [{"kind": kind} for kind in ("frame-corrupt", "frame-dropped", "frame-repeated")]
    keys = {"duration_s": 200, "policy": "published"}
    assert (
        files_of(tmp_path / "noisy", "cpython", fault=noise, **keys)[:2]
        == files_of(tmp_path, "cpython", **keys)[:2]
    )
    assert json.loads((tmp_path / "noisy/summary.json").read_text())["link_retries"] > 40


def test_the_bundled_noisy_link_passes(make_bench):
    assert make_bench("fault-noisy-link").run()["passed"]


def test_the_firmwares_state_of_charge_is_recorded_and_drawn(tmp_path):
    keys = {"duration_s": 300, "start": False, "load": [{"duration_s": 60}, {"current_a": -1.0}]}
    pack = {"initial_soc": [0.8] * 4, "capacity_ah": 1}
    with Bench(make_scenario(SMALL | keys | {"pack": pack}), "cpython", out=tmp_path) as bench:
        assert bench.soc_pct is None
        bench.run()
        assert bench.soc_pct == pytest.approx(73.3, abs=1)
    estimate = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True)
    assert estimate.dtype.names == ("time_s", "state", "spread_mv", "soc_pct")
    assert estimate["soc_pct"][[30, -1]] == pytest.approx([80, 73.3], abs=1)
    assert "Dashed: the firmware" in (tmp_path / "report.html").read_text()


def test_the_trace_accounts_for_the_charge(tmp_path):
    scenario = make_scenario(SMALL | {"duration_s": 20_000, "sample_period_ms": 3000})
    summary = run_scenario(scenario, "cpython", 1, tmp_path)
    trace = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True)
    assert trace.dtype.names[:6] == ("time_s", "string_a", "ocv_1", "soc_1", "v_1", "ieq_1")
    steps_s = np.diff(trace["time_s"])
    assert 0 < steps_s.min() <= steps_s.max() <= 10
    assert trace["time_s"][-1] == summary["time_s"]
    for cell in range(1, 9):
        gained_as = (trace[f"soc_{cell}"][-1] - trace[f"soc_{cell}"][0]) * 0.3 * 3600
        assert trace[f"ieq_{cell}"][1:] @ steps_s + 100 * 0.2 == pytest.approx(gained_as, abs=0.5)
    assert np.ptp([trace[f"ocv_{cell}"][-1] for cell in range(1, 9)]) * 1e3 == pytest.approx(
        summary["true_spread_mv"], abs=0.01
    )


def test_the_demo_balances_and_its_books_add_up(make_bench):
    summary = make_bench("demo").run()
    assert summary["passed"], summary["expectations"]
    assert summary["initial_spread_mv"] == pytest.approx(760)
    assert max(summary["charge_balance_error"], summary["energy_balance_error"]) < 1e-3


def test_the_two_module_start_ends_within_80_mv(make_bench):
    summary = make_bench("demo-two-modules").run()
    assert summary["passed"], summary["expectations"]


def test_a_socket_target_uses_the_same_link(tmp_path):
    def relay(listener):
        firmware = InProcessChannel()
        with listener.accept()[0] as connection:
            while data := connection.recv(4096):
                firmware.write(data)
                connection.sendall(firmware.read())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=(listener,), daemon=True).start()
        url = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        assert files_of(tmp_path / "port", url, duration_s=40) == files_of(tmp_path, "cpython", duration_s=40)


@needs_micropython
def test_a_dead_link_keeps_the_run_so_far(tmp_path):
    def run_and_kill():
        with Bench(load_scenario("demo"), "micropython", out=tmp_path) as bench:
            bench.at(95, bench.device.link.channel.process.kill)
            bench.run()

    with pytest.raises(LinkError, match="MicroPython process ended"):
        run_and_kill()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["passed"], summary["outcome"]) == (False, "fault")
    assert float((tmp_path / "trace.csv").read_text().splitlines()[-1].split(",")[0]) == pytest.approx(
        95, abs=2
    )


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_port_that_never_answers_is_a_link_error(monkeypatch):
    monkeypatch.setattr("evencell_hil.channel.READ_TIMEOUT_S", 0.01)
    ours, theirs = os.openpty()
    with pytest.raises(LinkError, match="no answer"):
        run_scenario(load_scenario("demo"), os.ttyname(theirs))
    assert select.select([ours], [], [], 0)[0]


def test_real_time_keeps_to_the_wall_clock_and_reports_its_timing():
    with Bench(make_scenario({"duration_s": 0.55, "start": False}), "cpython", real_time=True) as bench:
        summary = bench.run()
    assert summary["wall_s"] >= 0.5
    assert summary["timing"]["samples"] >= 6
    assert summary["timing"]["worst_round_trip_ms"] >= summary["timing"]["mean_round_trip_ms"] > 0
