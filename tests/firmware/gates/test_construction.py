"""Whatever an earlier program left behind, a new driver takes its pins low and works."""

import pytest

from evencell_hil.emulator.pico import GuestError
from evencell_hil.gates import checks, trials
from evencell_hil.gates.checks import Command
from evencell_hil.gates.pico_rig import PicoLegsRig
from evencell_hil.gates.pyboard_rig import ONE_WIRE_LEGS, PAIRS, SHUTDOWN_PIN, PyboardRig

MESS = """
from machine import Pin, mem32
Pin(0, Pin.OUT, value=1)
mem32[0x40014004 + 8 * 1] = 0x3305  # forced high
mem32[0x40014004 + 8 * 2] = 0x3106  # PIO's, inverted
mem32[0x502000C8] = 7 << 16  # machine 0: a divider, a stale word, and an inverted trip input
mem32[0x50200010] = 123
mem32[0x40014004 + 8 * 28] = 0x10005
"""


def test_pico_after_a_soft_reset_with_pins_in_any_state(pico, on_pico):
    pico.execute(MESS)
    pico.soft_reset()
    assert [pico.level(pin) for pin in range(3)] == [True] * 3
    rig = on_pico(PicoLegsRig, 2)
    assert not rig.capture.edges()
    trials.follow(rig, [Command(0b11, (0, 9000))], from_rest=True)


def test_pico_while_an_earlier_driver_runs(on_pico):
    on_pico(PicoLegsRig, 1).run(Command(0b1, (0,), 20_000))
    rig = on_pico(PicoLegsRig, 2)
    rig.wait(100_000)
    assert not rig.capture.edges()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("pico_legs.PicoLegs(list(range(0, 18, 2)), 28, True)", "1 to 8 legs"),
        ("pico_legs.PicoLegs([0, 1], 28, True)", "two pins each"),
        ("pico_legs.PicoLegs([0], 1, True)", "GP1 cannot be both"),
        ("pico_lines.PicoLines(20, 11, 0, True)", "do not fit"),
    ],
)
def test_pico_refuses_impossible_pins(pico, call, cause):
    with pytest.raises(GuestError, match=cause):
        pico.execute(f"from evencell_fw.drivers import {call.partition('.')[0]}\n{call}")


@pytest.mark.parametrize("wiring", [(PAIRS, None), (ONE_WIRE_LEGS, SHUTDOWN_PIN)])
def test_pyboard_while_an_earlier_driver_runs(wiring):
    rig = PyboardRig(*wiring)
    assert not rig.capture.edges()
    command = Command((1 << rig.leg_count) - 1, trials.spread_phases(rig.leg_count, 5000, 5000))
    rig.run(command)
    rig.construct()
    since_ns = rig.now_ns
    rig.wait(3 * command.period_ns)
    checks.check_off(rig.capture, since_ns)
    checks.check_dead_time(rig.capture, rig.gate_pairs, rig.dead_time_ns(command))
    trials.follow(rig, [command], from_rest=True)


@pytest.mark.parametrize("pins", [PAIRS, [("Y2", "Y7"), ("Y1", "X8")]])
def test_pyboard_drives_its_gates_low_rather_than_releasing_them(pins):
    rig = PyboardRig(pins)

    def levels():
        return [rig.chip.level(name) for leg in pins for name in leg]

    assert levels() == [False] * 4
    command = Command(0b01, (0, 0))
    rig.run(command)
    trials.observe(rig, command)
    rig.set_trip(True)
    assert levels() == [False] * 4


@pytest.mark.parametrize(
    ("pins", "shutdown_pin", "cause"),
    [
        ([("Y1", "Y11")], None, "Y1 and Y11 are not a complementary pair"),
        ([("Y1", "X6"), ("Y1", "X8")], None, "Y1 is used twice"),
        ([("X1", "X2")], "Y12", "X1 is not an output"),
        ([("Y1", "X2")], "X3", "X3 is not an output"),
        ([("Y1", "X7")], "Y12", "X7 is used twice"),
    ],
)
def test_pyboard_refuses_impossible_pins(pins, shutdown_pin, cause):
    with pytest.raises(ValueError, match=cause):
        PyboardRig(pins, shutdown_pin)
