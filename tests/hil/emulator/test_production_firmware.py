"""The production firmware on the emulated Pico, seen at its pins.

A boot is expensive, so there is one, up to the point where the legs run. Each test continues in a fork.
"""

import functools
import json
from itertools import pairwise
from unittest.mock import patch

import pytest

from evencell.flash import firmware_files
from evencell_hil.bench import Bench
from evencell_hil.emulator.instrumented import SAMPLE_AND_PROTECT, InstrumentedDevice, replace_files
from evencell_hil.emulator.ports import PicoChannel
from evencell_hil.scenario import load_scenario, make_scenario
from tests.hil.emulator.watching import (
    assert_legs_stopped_before_the_matrix_opened,
    forked,
    needs_fork,
    note_changes,
)

pytestmark = needs_fork


@pytest.fixture(scope="module")
def bench(_image, tmp_path_factory):
    bench = Bench(load_scenario("emulator"), "pico-emulator", out=tmp_path_factory.mktemp("emulated"))
    note_changes(bench)
    device = functools.partial(InstrumentedDevice, traced=SAMPLE_AND_PROTECT)
    with patch("evencell_hil.emulator.device.EmulatedDevice", device):
        bench.__enter__()
    bench.command("start")
    assert bench.run_until(lambda: any(bench.world.wires.legs), 1.5)
    yield bench
    bench.recorder.close()


def assert_off_at_the_pins(bench):
    device = bench.device
    wiring = device.config["board"]
    outputs = [*device.board.probe.pins, wiring["charge_allowed"], wiring["discharge_allowed"]]
    assert not any(device.pico.level(pin) for pin in outputs)
    assert all(block.stopped for block in device.pico.mcu.pio)
    assert device.board.front_end.registers.outputs == 0
    assert bench.violations == []


@forked
def test_the_bundled_scenario_passes_and_leaves_its_four_files(bench):
    summary = bench.run()
    bench.__exit__(None, None)
    assert (summary["passed"], summary["target"], summary["reselections"]) == (True, "pico-emulator", 1)
    assert summary["charge_moved_ah"] > 0
    assert summary["estimated_spread_mv"] == pytest.approx(summary["true_spread_mv"], abs=30)
    assert json.loads((bench.out / "summary.json").read_text())["board"] == "pico-cidab-24"
    assert all((bench.out / name).stat().st_size for name in ("trace.csv", "switches.vcd", "report.html"))
    assert bench.outputs_are_off
    assert_legs_stopped_before_the_matrix_opened(bench)


@forked
def test_it_closes_the_right_switches_lets_them_settle_and_then_starts_its_legs(bench):
    assert bench.plant.connected == ((3, 3), (10, 10), (14, 14), (20, 20))
    (closed_s, closed), (started_s, started) = [change for change in bench.changes if any(change[1].lines)]
    assert not any(closed.legs)
    assert started.lines == closed.lines
    assert started_s - closed_s >= 0.010
    assert {(leg.frequency_hz, leg.dead_time_ns) for leg in started.legs} == {(100_000, 104)}
    currents_a = bench.plant.flow.cell_a
    assert max(currents_a[2], currents_a[19]) < -0.5
    assert min(currents_a[9], currents_a[13]) > 0.4
    assert bench.violations == []


@forked
def test_it_reads_all_24_cells_and_both_currents_with_the_heap_locked(bench):
    bench.run_for(0.15)
    device = bench.device
    device.inject("for value in app.sample.cell_uv + app.sample.converter_ma: report(value)")
    device.pico.run_until(lambda: len(device.reports) == 26)
    assert [value / 1e6 for value in device.reports[:24]] == pytest.approx(bench.plant.terminal_v, abs=0.004)
    assert [value / 1e3 for value in device.reports[24:]] == pytest.approx(
        bench.plant.flow.converter_a, abs=0.03
    )
    assert {call.path for call in device.calls} == {traced.path for traced in SAMPLE_AND_PROTECT}


@forked
def test_an_open_tap_is_named_and_ends_off(bench):
    bench.inject("open-tap", 17)
    assert bench.run_until(lambda: "open-tap" in bench.faults and bench.outputs_are_off, 0.8)
    assert [fault["tap"] for fault in bench.history.faults if fault["name"] == "open-tap"] == [17]
    assert bench.violations == []


@forked
def test_the_trip_input_stops_the_legs_and_is_named(bench):
    bench.inject("overcurrent")
    assert bench.run_until(lambda: "overcurrent-trip" in bench.faults and bench.outputs_are_off, 0.5)
    assert bench.violations == []


@pytest.mark.parametrize(
    ("code", "last_words"),
    [
        ("raise MemoryError('no room')", b"evencell: stopped: MemoryError: no room"),
        ("micropython.kbd_intr(3); report(0)", b"evencell: stopped: KeyboardInterrupt"),
    ],
    ids=["exception", "ctrl-c"],
)
@forked
def test_an_exception_ends_off_at_a_repl_that_the_watchdog_leaves_alone(bench, code, last_words):
    pico = bench.device.pico
    bench.device.inject(code)
    pico.run_until(lambda: bench.device.reports or b"evencell:" in pico.serial.received)
    if bench.device.reports:
        pico.serial.write(b"\x03")
    assert last_words in pico.read_until(b">>> ")
    assert not pico.mcu.watchdog.timer.enable
    assert_off_at_the_pins(bench)
    assert_legs_stopped_before_the_matrix_opened(bench)


@forked
def test_ctrl_c_at_the_console_stops_and_exit_leaves(bench):
    pico = bench.device.pico
    pico.serial.write(b"\x03")
    assert bench.run_until(lambda: bench.outputs_are_off, 0.1)
    assert_legs_stopped_before_the_matrix_opened(bench)
    pico.serial.write(b"exit\r")
    assert b"ok\r\nevencell: stopped\r\n" in pico.read_until(b">>> ")
    assert_off_at_the_pins(bench)


@forked
def test_a_soft_reset_ends_off(bench):
    bench.device.inject("machine.soft_reset()")
    bench.device.pico.read_until(b"soft reboot")
    assert_off_at_the_pins(bench)
    assert_legs_stopped_before_the_matrix_opened(bench)


@forked
def test_a_hang_ends_off_by_the_watchdog_and_the_restart_stays_off(bench):
    pico = bench.device.pico
    bench.device.inject("import time; time.sleep(10)")
    pico.run_for(1.8)
    assert any(bench.world.wires.lines)
    assert not any(bench.world.wires.legs)
    replace_files(pico, firmware_files(bench.device.config, link=True))  # which starts in half the time
    pico.run_for(0.4, until=lambda: not pico.serial.connected)
    pico.run_for(0.002)
    assert_off_at_the_pins(bench)
    assert_legs_stopped_before_the_matrix_opened(bench)
    changes = len(bench.changes)
    assert bench.command("start")[-1].startswith("error: fault stands: watchdog-reset")
    assert not any(any(wires.lines) or any(wires.legs) for _, wires in bench.changes[changes:])


@forked
def test_a_stall_leaves_every_gate_low_within_250_ms(bench):
    device, stalled_s = bench.device, bench.time_s
    bench.inject("stall", value=0.4)
    bench.run_for(0.25)
    assert not any(device.pico.level(pin) for pin in device.board.probe.pins)
    assert bench.changes[-1][0] > stalled_s
    assert bench.faults == []
    assert bench.run_until(lambda: len(bench.faults) == 2 and bench.outputs_are_off, 0.5)
    assert sorted(bench.faults) == ["dead-man", "missed-deadline"]
    assert bench.violations == []


def longest_between_samples_us(device, since_us):
    reads_us = [call.began_us for call in device.calls if call.path.endswith("read")]
    reads_us = [at_us for at_us in reads_us if at_us > since_us] + [device.pico.now_ns / 1e3]
    return max(later - earlier for earlier, later in pairwise([since_us, *reads_us]))


@forked
def test_a_host_that_stops_reading_and_then_sleeps_delays_no_sample_and_finds_the_console_working(bench):
    device, serial = bench.device, bench.device.pico.serial
    since_us = device.pico.now_ns / 1e3
    with serial.not_reading():
        serial.write(b"help\r")
        device.pico.run_for(0.2)  # fills the USB buffer
        serial.suspend()
    device.pico.run_for(0.3)
    assert longest_between_samples_us(device, since_us) < 125_000
    assert any(bench.world.wires.legs)
    serial.resume()
    device.pico.read_until(b"ok\r\n", timeout_s=1)
    assert bench.command("version")[-1] == "ok"


@forked
def test_a_pulled_cable_delays_no_sample_and_its_faults_are_told_once_it_is_back(bench):
    device = bench.device
    bench.command("stream 100")
    since_us = device.pico.now_ns / 1e3
    bench.inject("usb-unplug")
    bench.run_for(0.3)
    assert bench.command("status") == ["error: the USB cable is unplugged"]
    bench.inject("overcurrent")
    bench.run_for(0.2)
    assert longest_between_samples_us(device, since_us) < 125_000
    assert (bench.faults, bench.outputs_are_off) == ([], True)
    bench.repair("usb-unplug")
    assert bench.faults == ["overcurrent-trip"]
    assert bench.command("version")[-1] == "ok"


@forked
def test_a_host_that_reads_nothing_does_not_delay_protection(bench):
    device = bench.device
    with device.pico.serial.not_reading():
        device.pico.serial.write(b"help\r")
        bench.run_for(0.3)
        stalled = len(device.pico.serial.received)
        bench.inject("overvoltage", 10)
        assert bench.run_until(lambda: not any(bench.world.wires.legs), 0.3)
        assert (len(device.pico.serial.received), bench.faults) == (stalled, [])
    reads_us = [call.began_us for call in device.calls if call.path.endswith("read")][-6:]
    assert max(later - earlier for earlier, later in pairwise(reads_us)) < 110_000
    assert bench.run_until(lambda: "overvoltage" in bench.faults, 0.5)


@forked
def test_the_serial_bench_loop_runs_with_the_real_gates_off(bench):
    pack = {"modules": 1, "cells_per_module": 4, "initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}
    # auto under a bench is the deepest chain of calls that a board's stack meets.
    scenario = make_scenario({"policy": "auto", "sample_period_ms": 1000, "pack": pack})
    with (
        patch("evencell_hil.link.READ_TIMEOUT_S", 3600),
        Bench(scenario, PicoChannel(bench.device.pico)) as loop,
    ):
        assert_off_at_the_pins(bench)
        edges, changes = bench.device.board.probe.edge_count, len(bench.changes)
        loop.command("start")
        loop.run_for(3)
        assert (loop.plant.connected, loop.violations) == (((2, 2), (4, 4)), [])
        assert loop.plant.charge_moved_ah > 0
        assert (bench.device.board.probe.edge_count, len(bench.changes)) == (edges, changes)
        assert_off_at_the_pins(bench)
        loop.device.link.dead = True  # spares the emulator the real application's restart
