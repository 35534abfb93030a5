"""The production firmware on MicroPython's pyboard image. It is flashed once; each test is a fork."""

from itertools import pairwise
from unittest.mock import patch

import pytest

from evencell.flash import flash
from evencell.flash.image import CODE_START, linked_firmware
from evencell_fw import records
from evencell_fw.bench.rig import MemoryStorage
from evencell_hil.bench import Bench
from evencell_hil.emulator.ports import BlockingPort, BoardChannel
from evencell_hil.emulator.stm32 import system
from evencell_hil.emulator.stm32.flash import FLASH_START
from evencell_hil.emulator.stm32.heap import HeapGauge
from evencell_hil.gates import trials
from evencell_hil.gates.checks import Command
from evencell_hil.gates.pyboard_image_rig import PyboardImageRig
from evencell_hil.gates.pyboard_rig import PAIRS
from evencell_hil.scenario import load_scenario, make_scenario
from tests.hil.emulator.watching import (
    assert_legs_stopped_before_the_matrix_opened,
    forked,
    needs_fork,
    note_changes,
)

pytestmark = needs_fork

# Starts the firmware from the REPL, with a port that executes what follows a zero byte.
WITH_A_BACK_DOOR = """
from evencell_fw.drivers.board import main
from evencell_fw.drivers.pyboard_mcu import PyboardPort
def read(self, plain=PyboardPort.read):
    data = plain(self)
    return exec(data[1:]) if data[:1] == b"\\0" else data
PyboardPort.read = read
main()
"""


@pytest.fixture(scope="module")
def bench(_pyboard_image):
    bench = Bench(
        load_scenario("emulator").model_copy(update={"command": [], "can": "pylon"}), "pyboard-emulator"
    )
    note_changes(bench)
    bench.__enter__()
    bench.pyboard = bench.device.processor
    bench.pyboard.flash.erased.clear()
    start(bench)
    return bench


def start(bench):
    assert bench.command("start") == ["ok"]
    assert bench.run_until(lambda: all(bench.world.wires.legs), 1.5)


def note_samples(bench):
    times_ms = []
    bench.device.board.on_conversion = lambda: times_ms.append(bench.pyboard.now_ns / 1e6)
    return lambda: max(later - earlier for earlier, later in pairwise(times_ms))


def leave(bench):
    bench.pyboard.serial.write(b"exit\r")
    return bench.pyboard.read_until(b">>> ")


def assert_off_at_the_pins(bench):
    wiring = bench.device.config["board"]
    enables = [leg[1] for leg in wiring["legs"]["arguments"]["pins"]]
    assert not any(
        map(bench.pyboard.level, [*enables, wiring["charge_allowed"], wiring["discharge_allowed"]])
    )
    assert bench.device.board.front_end.registers.outputs == 0
    assert bench.violations == []


@forked
def test_it_reads_its_pack_and_moves_charge_the_right_way_with_heap_to_spare(bench):
    bench.run_for(0.2)
    read_v = [float(line.split()[1]) for line in bench.command("cells")[1:-1]]
    assert read_v == pytest.approx(bench.plant.terminal_v, abs=0.004)
    assert bench.plant.connected == ((3, 3), (10, 10), (14, 14), (20, 20))
    currents_a = bench.plant.flow.cell_a
    assert max(currents_a[2], currents_a[19]) < -0.5 < 0.4 < min(currents_a[9], currents_a[13])
    assert {leg.frequency_hz for leg in bench.world.wires.legs} == {100_000}
    assert HeapGauge(bench.pyboard.core).read().free > 8192
    assert (bench.faults, bench.violations) == ([], [])


@forked
def test_a_trip_clear_and_save_erase_nothing_delay_no_sample_and_outlast_a_power_cut(bench):
    longest_wait_ms = note_samples(bench)
    bench.inject("overcurrent", duration_s=0.1)
    assert bench.run_until(lambda: bench.faults and bench.outputs_are_off, 0.5)
    bench.run_for(0.3)
    assert [bench.command(line) for line in ("clear", "set threshold_mv 17", "save")] == [["ok"]] * 3
    bench.run_for(0.6)
    assert (bench.faults, bench.violations, bench.pyboard.flash.erased) == (["overcurrent-trip"], [], [])
    assert longest_wait_ms() < 125
    bench.device.boot()
    assert bench.command("get threshold_mv")[0] == "threshold_mv = 17"
    standing, logged, _ = bench.command("faults")
    assert (standing, logged.split()[1]) == ("standing: none", "overcurrent-trip")


@forked
def test_the_state_of_charge_outlasts_a_reset_without_touching_the_flash(bench):
    pyboard, linked = bench.pyboard, linked_firmware(bench.device.config)

    def with_storage(code):
        leave(bench)
        imports = "from evencell_fw.drivers.pyboard_storage import PyboardStorage"
        return pyboard.execute(linked.translate(f"{imports}; storage = PyboardStorage(print); {code}"))

    before = bytes(pyboard.flash.memory)
    with_storage("storage.write('charge.b', b'about half'); storage.write('charge.a', b'other')")
    pyboard.hard_reset()
    assert with_storage("print(storage.read('charge.b'))") == "b'about half'\n"
    assert bytes(pyboard.flash.memory) == before


@forked
def test_can_frames_leave_and_an_empty_bus_gives_a_warning_and_no_delay(bench):
    longest_wait_ms, can, frames = note_samples(bench), bench.pyboard.can, []
    bench.world.on_frame = lambda identifier, data: frames.append((identifier, data))
    bench.run_for(1.1)
    pack_v = int.from_bytes(dict(frames)[0x356][:2], "little") / 100
    assert pack_v == pytest.approx(sum(bench.plant.terminal_v), abs=0.1)
    can.join("empty")
    bench.run_for(2)
    assert "can-unheard" in str(bench.command("status"))
    assert (bench.faults, longest_wait_ms() < 125) == ([], True)


@forked
def test_a_power_cut_while_a_fault_is_logged_loses_only_that_entry(bench):
    pyboard = bench.pyboard
    assert [bench.command(line) for line in ("set threshold_mv 17", "save")] == [["ok"]] * 2
    words = []

    def cut_the_fifth(duration):
        words.append(duration)
        if len(words) == 5:
            pyboard.request_reset(system.POWER_ON)

    pyboard.flash.on_busy = cut_the_fifth
    bench.inject("overvoltage", 3, duration_s=1)
    assert bench.run_until(lambda: len(words) == 5, 1)
    pyboard.run_until(lambda: pyboard.serial.connected)
    assert bench.command("get threshold_mv")[0] == "threshold_mv = 17"
    assert "storage-damaged" not in str(bench.command("faults"))


@forked
def test_a_replugged_host_that_reads_nothing_delays_no_sample(bench):
    longest_wait_ms, serial = note_samples(bench), bench.pyboard.serial
    bench.inject("usb-unplug", duration_s=0.2)
    bench.run_for(0.5)
    with serial.not_reading():
        serial.write(b"help\rget\rget\r")
        bench.run_for(0.8)
    assert longest_wait_ms() < 125
    assert all(bench.world.wires.legs)
    assert bench.faults == []


@forked
def test_a_hang_stops_the_legs_by_the_dead_man_and_then_ends_off_by_the_watchdog(bench):
    pyboard = bench.pyboard
    pyboard.stall(10)
    pyboard.run_for(0.25)
    assert not any(bench.world.wires.legs)
    pyboard.run_until(lambda: pyboard.resets[-1] == system.WATCHDOG, 2)
    pyboard.run_for(0.002)
    assert_off_at_the_pins(bench)
    pyboard.run_until(lambda: pyboard.serial.connected)
    assert bench.command("start")[-1].startswith("error: fault stands: watchdog-reset")


@pytest.mark.parametrize(
    ("typed", "last_words"),
    [
        (b"exit\r", b"evencell: stopped\r\n"),
        (b"\0raise MemoryError('no room')", b"evencell: stopped: MemoryError: no room\r\n"),
        (b"\0raise KeyboardInterrupt", b"evencell: stopped: KeyboardInterrupt: \r\n"),
        (b"\0import machine; machine.soft_reset()", b"evencell: stopped\r\n"),
    ],
    ids=["exit", "exception", "ctrl-c", "soft-reset"],
)
@forked
def test_every_ending_is_off_at_a_repl_that_has_its_port_back_and_no_watchdog(bench, typed, last_words):
    pyboard = bench.pyboard
    if typed.startswith(b"\0"):
        leave(bench)
        pyboard.start(linked_firmware(bench.device.config).translate(WITH_A_BACK_DOOR))
        pyboard.read_until(b"OK")
        start(bench)
    pyboard.serial.write(typed)
    pyboard.read_until(last_words)
    assert_off_at_the_pins(bench)
    assert_legs_stopped_before_the_matrix_opened(bench)
    assert last_words in pyboard.read_until(b">>> ")
    assert pyboard.execute("print(6 * 7)") == "42\n"
    assert not pyboard.system.watchdog.is_set


@forked
def test_the_serial_bench_loop_runs_with_the_real_gates_off(bench):
    pack = {"modules": 1, "cells_per_module": 4, "initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}
    scenario = make_scenario({"policy": "auto", "sample_period_ms": 1000, "pack": pack})
    with (
        patch("evencell_hil.link.READ_TIMEOUT_S", 3600),
        Bench(scenario, BoardChannel(bench.pyboard)) as loop,
    ):
        edges = bench.device.board.probe.edge_count
        loop.command("start")
        assert loop.run_until(lambda: loop.plant.charge_moved_ah > 0, 60)
        assert (loop.violations, bench.device.board.probe.edge_count) == ([], edges)
        assert_off_at_the_pins(bench)


@forked
def test_flashing_again_repairs_the_bytecode_and_takes_over_the_records_of_the_release(bench):
    pyboard, released = bench.pyboard, MemoryStorage()
    records.save(released, records.SETTINGS, {"values": {"threshold_mv": 23}})
    leave(bench)
    pyboard.execute(f"with open('settings.b', 'wb') as file: file.write({released.files['settings.b']!r})")
    pyboard.flash.memory[CODE_START - FLASH_START + 20_000] ^= 1
    pyboard.hard_reset()
    assert b"not started: ImportError: the bytecode in flash" in pyboard.read_until(b">>> ")
    flash(bench.device.config, BlockingPort(pyboard), timeout_s=3600)
    assert bench.command("get threshold_mv")[0] == "threshold_mv = 23"


@forked
def test_the_gates_pass_the_trials_of_every_leg_driver(bench):
    rig = PyboardImageRig(bytes(bench.pyboard.flash.memory), bench.device.config, PAIRS)
    commands = [Command(0b11, (0, phase_cdeg), 50_000) for phase_cdeg in (4500, -17000)]
    worst = trials.follow(rig, commands, from_rest=False)
    assert (worst.phase_error_deg < 0.6, worst.dead_time_ns >= 100) == (True, True)
    assert trials.trip_at(rig, commands[0], [700]) <= trials.TRIP_PULSE_NS
    rig.run(commands[0])
    assert trials.abandon(rig, rig.now_ns) == pytest.approx(200e6, abs=2e6)
