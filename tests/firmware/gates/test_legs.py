"""The same demands on every leg driver: the Pico's on the emulator, the pyboard's on the register model."""

from dataclasses import replace

import pytest

from evencell_hil.gates import checks, trials
from evencell_hil.gates.checks import Command
from evencell_hil.gates.pico_rig import PicoLegsRig
from evencell_hil.gates.pyboard_rig import ONE_WIRE_LEGS, PAIRS, SHUTDOWN_PIN, PyboardRig

KINDS = ["pico pairs", "pico one-wire", "pyboard pairs", "pyboard one-wire"]
PAIR_KINDS = KINDS[::2]


@pytest.fixture
def make_rig(request):
    def make(kind, pico_legs=2, trip_active_high=True):
        one_wire = "one-wire" in kind
        if kind.startswith("pico"):
            return request.getfixturevalue("on_pico")(PicoLegsRig, pico_legs, one_wire, trip_active_high)
        wiring = (ONE_WIRE_LEGS, SHUTDOWN_PIN) if one_wire else (PAIRS, None)
        return PyboardRig(*wiring, trip_active_high)

    return make


def all_legs(rig, step_cdeg=4500, frequency_hz=250_000):
    phases = trials.spread_phases(rig.leg_count, step_cdeg, step_cdeg)
    return Command((1 << rig.leg_count) - 1, phases, frequency_hz)


@pytest.mark.parametrize("kind", KINDS)
def test_phases_round_the_circle(make_rig, kind):
    rig = make_rig(kind, pico_legs=5 if "one-wire" in kind else 8)
    step_cdeg = 4507 if kind == "pico one-wire" else 1031
    for frequency_hz in trials.FREQUENCIES_HZ:
        worst = trials.follow(rig, trials.circle(rig.leg_count, frequency_hz, step_cdeg), from_rest=True)
        assert worst.phase_error_deg < 0.6


@pytest.mark.parametrize("kind", KINDS)
def test_changes_while_running_leave_no_short_pulse_lost_dead_time_or_flip(make_rig, kind):
    rig = make_rig(kind)
    start = all_legs(rig, 100, 100_000)

    def phase(cdeg):
        return replace(start, phase_cdeg=(cdeg, *start.phase_cdeg[1:]))

    commands = [
        *map(phase, (6000, -6000, 17990, -17990, 18000, 100, 36000 + 4500)),
        replace(start, frequency_hz=200_000),
        replace(start, frequency_hz=50_000, dead_time_ns=1900),
        replace(start, enabled=0b10),
        start,
    ]
    assert trials.follow(rig, commands, from_rest=False).pulse_fraction > rig.least_pulse_fraction - 0.01


@pytest.mark.parametrize("kind", PAIR_KINDS)
def test_extreme_timings(make_rig, kind):
    rig = make_rig(kind)
    timings = [(20_000, 5999), (249_750, 500), (133_333, 97), (250_000, 25), (60_000, 763)]
    for frequency_hz, dead_time_ns in timings:
        worst = trials.follow(rig, [Command(0b11, (-9000, 3333), frequency_hz, dead_time_ns)], from_rest=True)
        assert dead_time_ns <= worst.dead_time_ns < 1.02 * dead_time_ns + 8


@pytest.mark.parametrize("kind", PAIR_KINDS)
def test_repeating_or_refusing_a_command_does_not_disturb_the_legs(make_rig, kind):
    rig = make_rig(kind)
    command = all_legs(rig)
    rig.run(command)
    rig.wait(2 * command.period_ns)
    since_ns = rig.now_ns
    rig.run(command)
    rig.rearm()
    for change, cause in [
        ({"frequency_hz": 19_999}, "frequency"),
        ({"frequency_hz": 250_001}, "frequency"),
        ({"dead_time_ns": 0}, "dead time"),
        ({"dead_time_ns": 501}, "dead time"),
        ({"enabled": 0b111}, "2 legs"),
        ({"phase_cdeg": (0,)}, "needs a phase"),
    ]:
        with pytest.raises(ValueError, match=cause):
            rig.run(replace(command, **change))
    rig.wait(4 * command.period_ns)
    checks.check_steady(rig.capture, command, command.dead_time_ns, since_ns)
    rig.run(replace(command, enabled=0))
    rig.wait(2 * command.period_ns)
    checks.check_off(rig.capture, rig.now_ns - 2 * command.period_ns)


def test_pico_stops_at_every_cycle_of_the_period(make_rig):
    rig = make_rig("pico pairs", pico_legs=8)
    # Legs stop one after another. Lags that make up for this put eight evenly spaced points in each stop.
    slow = Command(0xFF, (0,) * 8, 20_000)
    trials.stop_at(rig, slow, [0])
    ends_ns = [max(rig.capture.pulses[name][-1].fall_ns for name in pair) for pair in rig.gate_pairs]
    phases = tuple(
        round(36000 * (leg * 63 * 8 - (end - ends_ns[0])) / 4000) for leg, end in enumerate(ends_ns)
    )
    points = trials.stop_at(rig, Command(0xFF, phases, 250_000), range(0, 66 * 8, 8))
    assert points == {(high, width) for high in (False, True) for width in range(8, 2000 - 104 + 1, 8)}


def test_pyboard_stops_at_every_tick_of_the_period(make_rig):
    rig = make_rig("pyboard pairs")
    # The legs are half a period apart, so half a period of delays covers both gates.
    points = trials.stop_at(rig, all_legs(rig, 18000), [tick / 0.168 for tick in range(336)])
    assert points == {
        (high, round(ticks / 0.168)) for high in (False, True) for ticks in range(1, 336 - 17 + 1)
    }


@pytest.mark.parametrize("kind", KINDS[1::2])
def test_one_wire_legs_stop_with_both_switches_off(make_rig, kind):
    rig = make_rig(kind)
    points = trials.stop_at(rig, all_legs(rig), range(0, 4000, 360))
    assert {high for high, _ in points} == {False, True}


@pytest.mark.parametrize(
    ("kind", "pico_legs", "delays_ns"),
    [
        ("pico pairs", 8, range(0, 63 * 8, 8)),
        ("pico one-wire", 2, range(0, 4000, 808)),
        ("pyboard pairs", 0, range(0, 4000, 53)),
        ("pyboard one-wire", 0, range(0, 4000, 130)),
    ],
)
def test_a_short_trip_takes_every_gate_low_without_the_cpu(make_rig, kind, pico_legs, delays_ns):
    rig = make_rig(kind, pico_legs)
    assert trials.trip_at(rig, all_legs(rig), delays_ns) <= trials.TRIP_PULSE_NS


@pytest.mark.parametrize("active_high", [True, False])
@pytest.mark.parametrize("kind", [KINDS[0], *KINDS[2:]])
def test_the_latch_holds_until_rearmed_with_the_input_inactive(make_rig, kind, active_high):
    rig = make_rig(kind, trip_active_high=active_high)
    command = all_legs(rig)

    def stays_off():
        since_ns = rig.now_ns
        rig.run(command)
        rig.wait(3 * command.period_ns)
        checks.check_off(rig.capture, since_ns)
        return rig.tripped()

    assert not rig.tripped()
    rig.pulse_trip(100, trials.TRIP_PULSE_NS)
    rig.wait(1000)
    assert stays_off()
    rig.set_trip(True)
    rig.rearm()
    assert stays_off()
    rig.set_trip(False)
    assert stays_off()
    rig.rearm()
    assert not rig.tripped()
    assert not any(rig.capture.pulses.values())
    rig.run(command)
    trials.observe(rig, command)
    rig.set_trip(True)
    rig.wait(2 * command.period_ns)
    checks.check_off(rig.capture, rig.now_ns - 2 * command.period_ns, checks.TRIP_LIMIT_NS)


@pytest.mark.parametrize("kind", [KINDS[0], *KINDS[2:]])
def test_a_trip_during_run_is_not_lost(make_rig, kind):
    rig = make_rig(kind)
    command = all_legs(rig)
    for _ in range(2):  # the first run also works out the timing
        rig.stop()
        rig.capture.clear()
        began_ns = rig.now_ns
        rig.run(command)
        rig.wait(command.period_ns)
    first_edge_ns = rig.capture.edges()[0][0] - began_ns
    delays_ns = [first_edge_ns * step / 12 for step in range(1, 12)]
    delays_ns += [first_edge_ns - early for early in range(-400, 3000, 160)]
    for delay_ns in delays_ns:
        rig.stop()
        rig.rearm()
        tripped_ns = rig.now_ns + delay_ns
        rig.pulse_trip(delay_ns, trials.TRIP_PULSE_NS)
        rig.run(command)
        rig.wait(max(0, tripped_ns - rig.now_ns) + 3 * command.period_ns)
        checks.check_off(rig.capture, tripped_ns, checks.TRIP_LIMIT_NS)
        assert rig.tripped()
