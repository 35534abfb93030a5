from itertools import pairwise

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from evencell_fw.bench import wire
from evencell_fw.console.commands import COMMANDS
from tests.firmware.in_process import OpenBench


@pytest.fixture
def idle():
    with OpenBench() as bench:
        bench.run_for(0.5)
        yield bench


def ends(text):
    return [line for line in text.split("\r\n") if line == "ok" or line.startswith("error: ")]


@pytest.mark.parametrize("name", [row[0] for row in COMMANDS if row[1] == 0 and row[0] != "exit"])
def test_every_command_answers_on_the_chosen_target(bench, name):
    bench.run_for(0.2)
    assert bench.command(name)[-1] == "ok"


@pytest.mark.parametrize(
    "typed",
    [
        b"get policy\r",
        b"get policy\n",
        b"get policy\r\n",
        b"GET Policy\r",
        b"  get \t policy \r",
        b"get polx\x08icy\r",
        b"\x7f\x7fget pox\x7flicy\r",
        b"\x1b[Aget\x1b[3~ \x1bOPpolicy\r",
        b"\r\n\r\nget policy\r\n",
    ],
)
@pytest.mark.parametrize("chunk", [1, 100])
def test_any_terminal_can_type_a_command(idle, typed, chunk):
    text = "".join(idle.type(typed[at : at + chunk]) for at in range(0, len(typed), chunk))
    assert text.endswith("\r\npolicy = published\r\nok\r\n")
    assert ends(text) == ["ok"]


def test_pasted_lines_are_all_answered_in_order(idle):
    text = idle.type(b"".join(b"set threshold_mv %d\r\nget threshold_mv\r\n" % mv for mv in range(1, 60)))
    assert [line for line in text.split("\r\n") if " = " in line] == [
        f"threshold_mv = {mv}" for mv in range(1, 60)
    ]


def test_a_frame_may_interrupt_a_typed_line(idle):
    idle.type(b"get pol")
    idle.run_for(0.3)
    assert "policy = published" in idle.type(b"icy\r")


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (b"frobnicate", "unknown command 'frobnicate'"),
        (b"start now", "usage: start"),
        (b"get nothing", "unknown setting 'nothing'"),
        (b"set threshold_mv", "usage: set"),
        (b"set threshold_mv 5 policy", "policy needs a value"),
        (b"set threshold_mv 1.5", "whole number from 1 to 500, not 1.5"),
        (b"set policy best", "auto or published, not best"),
        (b"set overvoltage_mv 5000", "overvoltage_mv must be"),
        (b"set matrix_dead_time_us 0", "matrix_dead_time_us must be"),
        (b"set undervoltage_mv 4000 overvoltage_mv 3900", "must be below overvoltage_mv"),
        (b"set max_current_ma 5000", "must be below overcurrent_ma"),
        (b"stream soon", "stream takes"),
        (b"select 1 2", "opposite halves"),
        (b"select a", "numbers"),
        (b"phase 30", "select first"),
        (b"phase 91", "-90 to 90"),
        (b"st\x00art", "not printable"),
        (b"start" + b" " * 300, "longer than 240"),
        (b"~start", "bad frame"),
    ],
)
def test_an_error_names_its_cause_and_changes_nothing(idle, typed, cause):
    before = idle.command("get")
    (end,) = ends(idle.type(typed + b"\r"))
    assert cause in end
    idle.run_for(0.3)
    assert (idle.command("get"), idle.state) == (before, "stopped")


def test_status_and_cells_show_the_transfer(idle):
    idle.start_transfer()
    idle.run_for(1)
    status, cells = idle.client.status(), idle.command("cells")[1:-1]
    assert (status.state, status.transfer) == ("equalizing", "2>4")
    table = [[float(field) for field in row.split()] for row in cells]
    assert [row[1] for row in table] == pytest.approx(idle.plant.terminal_v, abs=0.003)
    assert [row[4] / 1000 for row in table] == pytest.approx(idle.plant.flow.cell_a, abs=0.03)


def test_stream_keeps_its_period_until_turned_off(idle):
    received = []
    idle.device.link.on_text = received.append
    idle.command("stream 500")
    idle.run_for(5)
    idle.command("stream off")
    idle.run_for(2)
    times = [float(line.split()[1][7:]) for line in b"".join(received).splitlines() if line.startswith(b"@")]
    assert [round(later - earlier, 3) for earlier, later in pairwise(times[1:])] == [0.5] * 8


def test_manual_commands_close_then_run_then_time_out(idle):
    assert idle.command("select 2 3") == ["ok"]
    idle.run_for(1)
    assert (idle.plant.connected, idle.plant.equalizer.running) == (((2, 2), (3, 3)), False)
    assert idle.command("phase 30") == ["ok"]
    idle.run_for(29)
    assert idle.plant.flow.cell_a[1] < -0.4 < 0.4 < idle.plant.flow.cell_a[2]
    idle.run_for(2)
    assert idle.outputs_are_off
    assert idle.state == "stopped"


def test_manual_commands_pass_through_the_interlocks(idle):
    idle.command("start")
    assert "stop first" in idle.command("select 2 3")[-1]
    idle.command("stop")
    idle.command("select 2 3")
    idle.command("phase 60")
    idle.inject("overvoltage", 1)
    idle.run_for(0.3)
    assert idle.outputs_are_off
    assert "fault stands: overvoltage" in idle.command("select 2 3")[-1]


def test_ctrl_c_stops_and_the_console_stays(idle):
    idle.start_transfer()
    assert ends(idle.type(b"half a li\x03")) == ["ok"]
    idle.run_for(0.3)
    assert idle.outputs_are_off
    assert idle.client.status().state == "stopped"


def test_all_byte_values_during_a_transfer(bench):
    bench.command("start")
    assert bench.run_until(lambda: bench.plant.equalizer.running, 600)
    bench.device.link.channel.write(bytes(range(256)) + b"\r")
    bench.run_for(1)
    assert bench.outputs_are_off  # one of them is Ctrl-C
    assert bench.command("start") == ["ok"]
    assert bench.run_until(lambda: bench.plant.equalizer.running, 600)
    assert not bench.faults


FRAGMENTS = st.binary(max_size=40) | st.sampled_from(
    [
        b"\r",
        b"\n",
        b"~",
        b" ",
        b"\x1b[",
        b"\x08",
        b"get",
        b"help",
        b"cells",
        b"stream",
        b"phase",
        b"-",
        b"9" * 30,
    ]
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(FRAGMENTS, max_size=30))
def test_noise_changes_no_output_and_leaves_the_console_working(fragments):
    noise = b"".join(fragments).replace(b"\x03", b"")
    # Hypothesis also tries the firmware's own words, and those are requests, not noise.
    assume(not any(word in noise.lower() for word in (b"stop", b"exit", b"set", b"save", b"defaults")))
    with OpenBench() as bench:
        bench.start_transfer()
        wires = bench.world.wires
        bench.type(noise + b"\r")
        bench.run_for(0.3)
        assert bench.world.wires == wires
        assert bench.client.status().state == "equalizing"


WORDS = st.sampled_from(["on", "off", "=", "-", "+", "policy", "threshold_mv", "mode"]) | st.integers(
    -100, 100
).map(str)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([row[0] for row in COMMANDS[:-1]]), st.lists(WORDS, max_size=3))))
def test_any_arguments_get_exactly_one_ending(commands):
    with OpenBench() as bench:
        for name, words in commands:
            assert len(ends(bench.type(" ".join([name, *words]).encode() + b"\r"))) == 1
            bench.run_for(0.1)
        assert not bench.violations


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(b"HCBSDAOEX"), st.binary(max_size=60)), max_size=5))
def test_well_formed_frames_with_any_payload_get_one_answer_and_start_nothing(frames):
    with OpenBench() as bench:
        for sequence, (kind, payload) in enumerate(frames, 1000):
            text = bench.type(wire.encode(kind, sequence, payload))
            assert text.count("~") + len(ends(text)) == 1
            console = bench.channel.runtime.console
            assert console is None or console.app.sequencer.applied is None
