"""The main loop on a real clock's terms: a host that does not read, a bench that goes silent, exceptions."""

import json
import struct
from itertools import pairwise
from unittest.mock import Mock

import pytest

from evencell_fw.bench import wire
from evencell_fw.bench.rig import MemoryStorage, Rig
from evencell_fw.hardware import Hardware
from evencell_fw.pack import Pack
from evencell_fw.runtime import Runtime
from evencell_hil.channel import MemoryPort
from tests.firmware.in_process import FOUR_CELLS, OpenBench


class Board(Rig):
    """Stands for real hardware: a steady pack, and a clock that the port's waits move."""

    def __init__(self, pack):
        super().__init__(pack, 0)
        self.sampled_us, self.legs_on, self.lines, self.failure = [], False, (), None

    def read(self, sample):
        if self.failure:
            raise self.failure
        self.sampled_us.append(self.now_us())
        sample.status[0] = 0
        sample.bus_live = any(self.lines)
        sample.temperature_mc[0] = 25_000
        sample.converter_ma[0] = 900 * self.legs_on
        for cell, mv in enumerate((3500, 3900, 3700, 3600)):
            sample.cell_uv[cell] = mv * 1000 + len(self.sampled_us) % 2 * 100

    def run(self, *_):
        self.legs_on = True

    pulse = run

    def stop(self):
        self.legs_on = False

    def write(self, lines):
        self.lines = lines


class HostPort(MemoryPort):
    def __init__(self, board):
        super().__init__()
        self.board, self.reading, self.us_per_byte = board, True, 0

    def write(self, data):
        if self.us_per_byte:
            data = data[:8]
            self.board.sleep_us(self.us_per_byte * len(data))
        return super().write(data) if self.reading else 0

    def wait(self, timeout_us):
        self.board.sleep_us(timeout_us)


class Running:
    def __init__(self, **scenario):
        config = OpenBench(**scenario).config
        self.board = board = Board(Pack(config))
        self.port = HostPort(board)
        self.runtime = Runtime(self.port, board, config, Hardware(*[board] * 5, MemoryStorage()))
        self.send(b"start\r")
        assert board.legs_on

    def finish_sample(self):
        taken = len(self.board.sampled_us)
        wait_us = self.runtime.turn()
        while len(self.board.sampled_us) == taken:
            self.port.wait(wait_us)
            wait_us = self.runtime.turn()

    def send(self, data, duration_s=0.5):
        self.port.received += data
        end_us = self.board.now_us() + duration_s * 1e6
        while self.board.now_us() < end_us:
            self.port.wait(self.runtime.turn())


@pytest.fixture
def running():
    return Running()


def test_protection_keeps_its_deadline_while_the_host_reads_nothing(running):
    running.port.reading = False
    running.board.sampled_us.clear()
    running.send(b"stream 100\r" + b"get\r" * 20, 60)
    times = running.board.sampled_us
    assert max(later - earlier for earlier, later in pairwise(times)) == 100_000
    running.send(b"stop\r", 3)
    assert not running.board.legs_on
    running.port.reading = True
    running.send(b"stream off\rversion\r")
    assert running.port.sent.endswith(b"\r\nok\r\n")


@pytest.mark.parametrize("typed_ms", range(0, 100, 12))
def test_a_slow_command_never_delays_a_sample(running, typed_ms):
    board, console = running.board, running.runtime.console
    console.do_version = lambda: board.sleep_us(40_000) or ["slow"]
    board.sampled_us.clear()
    running.finish_sample()
    board.sleep_us(1000 * typed_ms)
    running.send(b"version\r" * 3)
    assert running.port.sent.count(b"slow") == 3
    assert {later - earlier for earlier, later in pairwise(board.sampled_us)} == {100_000}


def test_a_reply_of_many_slow_lines_never_delays_a_sample(running):
    board = running.board
    running.runtime.console.do_version = lambda: (board.sleep_us(9000) or "slow" for _ in range(30))
    board.sampled_us.clear()
    running.send(b"version\r")
    assert running.port.sent.count(b"slow") == 30
    assert {later - earlier for earlier, later in pairwise(board.sampled_us)} == {100_000}


def test_ctrl_c_does_not_wait_for_a_sample_that_is_near(running):
    running.finish_sample()
    running.board.sleep_us(running.runtime.console.app.schedule.until_due_us() - 1000)
    running.port.received += b"\x03"
    running.runtime.turn()
    assert not running.board.legs_on


def test_the_console_works_at_a_period_that_leaves_no_room_for_it():
    running = Running(sample_period_ms=20)
    running.send(b"stop\r", 0.1)
    assert not running.board.legs_on


def test_a_stream_that_outruns_the_port_does_not_shut_commands_out(running):
    running.port.us_per_byte = 1000
    running.send(b"stream 100\r", 10)
    running.send(b"stop\r", 1)
    assert not running.board.legs_on


def test_a_pause_that_ends_between_two_looks_at_the_clock_does_not_delay_its_sample():
    pack = {"cell": "ncr18650pf", **FOUR_CELLS}
    running = Running(topology="multiplexed", pack=pack, settings={"matrix_dead_time_us": 100})
    board = running.board
    board.now_us = lambda: board.sleep_us(60) or Board.now_us(board)
    board.sampled_us.clear()
    running.send(b"", 1)
    assert b"fault" not in running.port.sent
    assert max(later - earlier for earlier, later in pairwise(board.sampled_us)) < 105_000


def test_ctrl_c_overtakes_a_backlog(running):
    running.port.reading = False
    running.send(b"get\r" * 400, 0.1)
    running.send(b"\x03", 0.01)
    assert not running.board.legs_on


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt, MemoryError])
def test_an_exception_leaves_everything_off(running, failure):
    running.board.failure = failure
    with pytest.raises(failure):
        running.runtime.run(lambda: None)
    assert (running.board.legs_on, running.board.lines) == (False, (0, 0))
    assert not any(running.board._allowed)


def test_exit_answers_and_leaves_everything_off(running):
    running.port.received = b"exit\r"
    running.runtime.run(lambda: None)
    assert running.port.sent.endswith(b"exit\r\nok\r\n")
    assert (running.board.legs_on, running.board.lines) == (False, (0, 0))
    assert not any(running.board._allowed)


def test_a_bench_turns_the_real_outputs_off_and_detaching_leaves_them_so(running):
    running.send(b"set autostart on\rsave\r")
    running.send(wire.encode(wire.HELLO, 1, struct.pack(wire.HELLO_FORMAT, wire.PROTOCOL, 0)))
    assert (running.board.legs_on, running.board.lines) == (False, (0, 0))
    running.send(wire.encode(wire.DETACH, 2) + b"status\r")
    assert b"state: stopped" in running.port.sent
    assert not running.board.legs_on


def test_real_silence_from_a_real_time_bench_is_a_fault_within_a_second():
    with OpenBench(real_time=True) as bench:
        bench.start_transfer()
        clock = bench.channel.runtime._clock
        clock.now_us = lambda: 500_000
        assert "fault" not in bench.type(b"")
        clock.now_us = lambda: 700_000
        assert "! fault link-loss" in bench.type(b"")
        assert bench.app.sequencer.is_open()


def hello(protocol=wire.PROTOCOL):
    return wire.encode(wire.HELLO, 1, struct.pack(wire.HELLO_FORMAT, protocol, 0))


@pytest.mark.parametrize("frame", [hello(wire.PROTOCOL + 1), wire.encode(wire.HELLO, 1, b"?")])
def test_a_refused_bench_leaves_the_real_pack_running(running, frame):
    running.port.sent = b""
    running.send(frame, 0.2)
    assert wire.decode(running.port.sent.split(b"~")[1].strip())[0] == wire.ERROR
    assert running.board.legs_on
    assert running.board._allowed[:2] == (True, True)


@pytest.mark.parametrize("boots", [False, True])
def test_a_bench_that_dies_gives_the_real_pack_back_after_a_minute(running, boots):
    running.send(hello())
    config = json.dumps(OpenBench().config).encode()
    for at in range(0, len(config) if boots else 0, 384):
        running.send(wire.encode(wire.CONFIG, 2 + at, config[at : at + 384]), 0.001)
    running.send(wire.encode(wire.BOOT, 9999, struct.pack(wire.BOOT_FORMAT, 0, 0)) + b"status\r", 59)
    assert b"! a bench is attached" in running.port.sent
    assert (b"bench: attached" if boots else b"error: a bench is attached") in running.port.sent
    assert running.board._allowed[:2] == (False, False)
    running.send(b"", 2)
    assert b"! the bench has gone silent" in running.port.sent
    assert (running.board._allowed[:2], running.board.legs_on) == ((True, True), False)
    running.port.sent = b""
    running.send(b"status\r")
    assert b"state: stopped" in running.port.sent
    assert b"bench" not in running.port.sent


def test_a_bench_that_the_heap_cannot_hold_is_told_so_and_can_give_the_real_pack_back(running, monkeypatch):
    running.send(hello())
    running.port.sent = b""
    with monkeypatch.context() as patched:
        patched.setattr(json, "loads", Mock(side_effect=MemoryError))
        running.send(wire.encode(wire.BOOT, 2, struct.pack(wire.BOOT_FORMAT, 0, 0)))
    kind, _, message = wire.decode(running.port.sent.split(b"~")[1].strip())
    assert (kind, message) == (wire.ERROR, b"no heap is left for this bench; flash with --link")
    running.send(wire.encode(wire.DETACH, 3))
    assert running.board._allowed[:2] == (True, True)


def test_a_heap_that_runs_out_at_a_greeting_ends_the_loop_with_everything_off(running, monkeypatch):
    monkeypatch.setattr("evencell_fw.bench.session._unpack", Mock(side_effect=MemoryError))
    running.port.received += hello()
    with pytest.raises(MemoryError):
        running.runtime.run(Mock(side_effect=[None] * 1000))
    assert (running.board.legs_on, running.board._allowed[:2]) == (False, (False, False))


def test_a_heap_that_cannot_take_the_real_pack_back_ends_the_loop(running, monkeypatch):
    running.send(hello())
    monkeypatch.setattr("evencell_fw.station.App", Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError):
        running.send(wire.encode(wire.DETACH, 2))


def in_pieces(port):
    """A real port gives a bounded part of what has arrived."""

    def read():
        data, port.received = port.received[:64], port.received[64:]
        return data

    port.read = read
    port.wait = lambda timeout_us: port.board.sleep_us(100 if port.received else timeout_us)


@pytest.mark.parametrize("host_reads", [False, True])
def test_ctrl_c_overtakes_more_than_the_queue_holds(running, host_reads):
    in_pieces(running.port)
    running.port.reading, running.port.us_per_byte = host_reads, 100
    running.send(b"get\r" * 2000 + b"\x03", 0.8 if host_reads else 0.2)
    assert not running.board.legs_on


def test_a_long_script_that_is_answered_promptly_loses_nothing(running):
    in_pieces(running.port)
    running.port.sent = b""
    running.send(b"version\r" * 600)
    assert running.port.sent.count(b"\r\nok\r\n") == 600


def test_input_that_overflows_is_refused_and_never_joined_into_a_command(running):
    in_pieces(running.port)
    running.port.us_per_byte = 100
    running.send(b"help set\r" * 1500, 30)
    assert b"commands were lost" in running.port.sent
    assert running.port.sent.count(b"error: ") == running.port.sent.count(b"commands were lost")
    running.send(b"version\r")
    assert running.port.sent.endswith(b"\r\nok\r\n")
