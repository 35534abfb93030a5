"""The waveform checks pass ideal signals, and fail each way of breaking them."""

import io
import math

import pytest
from vcd.reader import TokenKind, tokenize

from evencell_hil.gates import checks
from evencell_hil.gates.capture import Capture, Pulse
from evencell_hil.gates.checks import Command, WaveformError
from evencell_hil.gates.trains import Train, check_train

COMMAND = Command(0b11, (0, 4500), 100_000, 100)
PAIRS = [checks.gate_names(0), checks.gate_names(1)]
TRAIN = Train(0b011, 0b110, on_ns=4000, gap_ns=500, period_ns=10_000)


def legs(period_ns=10_000, lead_deg=45, dead_ns=100, duty=0.5):
    capture = Capture(name for pair in PAIRS for name in pair)
    for (high, low), lead in zip(PAIRS, (0, lead_deg), strict=True):
        for period in range(1, 6):
            start = period * period_ns - round(lead / 360 * period_ns)
            capture.pulses[high].append(Pulse(start + dead_ns, start + duty * period_ns))
            capture.pulses[low].append(Pulse(start + duty * period_ns + dead_ns, start + period_ns))
    return capture


def check_all(capture, command=COMMAND):
    checks.check_dead_time(capture, PAIRS, 100)
    checks.check_steady(capture, command, 100, 0)
    checks.check_widths(capture, 4800, 5000)
    checks.check_off(capture, 60_000, 1000)


def train(on_ns=4000, gap_ns=500, period_ns=10_000, shared=0b010, steps=12):
    capture = Capture(f"line{line}" for line in range(3))
    cycle = [(0, TRAIN.first), (on_ns, shared), (on_ns + gap_ns, TRAIN.second), (period_ns - gap_ns, 0)]
    for step in range(steps):
        offset_ns, word = cycle[step % 4]
        for line in range(3):
            capture.record(f"line{line}", bool(word >> line & 1), step // 4 * period_ns + offset_ns)
    return capture


def test_ideal_signals_pass_and_errors_are_measured():
    check_all(legs())
    accuracy = checks.check_steady(legs(lead_deg=45.9), COMMAND, 100, 0)
    assert accuracy.phase_error_deg == pytest.approx(0.9, abs=0.02)
    accuracy = checks.check_steady(legs(period_ns=10_010), COMMAND, 100, 0)
    assert accuracy.frequency_error == pytest.approx(0.001, rel=0.01)
    assert checks.check_dead_time(legs(dead_ns=120), PAIRS, 100) == pytest.approx(120)
    assert checks.check_off(legs(), 59_400, 1000) == 600
    assert check_train(train(), TRAIN).periods == 3


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"period_ns": 10_025}, "frequency"),
        ({"lead_deg": 46.1}, "1.12 degrees"),
        ({"lead_deg": -45}, "90.00 degrees"),
        ({"lead_deg": 225}, "180.00 degrees"),
        ({"dead_ns": 99}, "dead time"),
        ({"dead_ns": -1}, "overlap"),
        ({"dead_ns": 200}, "duty"),
        ({"duty": 0.51}, "duty"),
    ],
)
def test_wrong_legs_fail(fault, cause):
    with pytest.raises(WaveformError, match=cause):
        check_all(legs(**fault))


def test_a_silent_gate_or_a_running_disabled_leg_fails():
    with pytest.raises(WaveformError, match="disabled"):
        check_all(legs(), Command(0b01, (0, 6000)))
    capture = legs()
    capture.pulses["leg1_low"].clear()
    with pytest.raises(WaveformError, match="not switching"):
        check_all(capture)


def test_a_runt_fails():
    capture = legs()
    capture.pulses["leg0_low"].insert(0, Pulse(-500, -492))
    with pytest.raises(WaveformError, match="pulse of 8 ns"):
        check_all(capture)


@pytest.mark.parametrize("pulse", [Pulse(61_000, 61_008), Pulse(60_100, math.inf)])
def test_a_late_or_stuck_gate_fails(pulse):
    capture = legs()
    capture.pulses["leg0_high"].append(pulse)
    with pytest.raises(WaveformError, match="should be off"):
        checks.check_off(capture, 60_000, 1000)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"gap_ns": 499}, "dead time"),
        ({"gap_ns": 0}, "whole periods"),
        ({"shared": 0b111}, "whole periods"),
        ({"shared": 0}, "whole periods"),
        ({"steps": 10}, "whole periods"),
        ({"on_ns": 4008}, "on-time"),
        ({"period_ns": 10_030}, "period is"),
    ],
)
def test_wrong_trains_fail(fault, cause):
    with pytest.raises(WaveformError, match=cause):
        check_train(train(**fault), TRAIN)


def test_the_vcd_holds_every_edge():
    capture, file = legs(), io.StringIO()
    capture.write_vcd(file)
    tokens = list(tokenize(io.BytesIO(file.getvalue().encode())))
    changes = [token.data.value for token in tokens if token.kind is TokenKind.CHANGE_SCALAR]
    assert changes == ["0"] * 4 + [str(int(high)) for _, high, _ in capture.edges()]
