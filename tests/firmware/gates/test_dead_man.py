"""Every gate driver stops by itself 200 ms after it was last kept alive."""

import pytest

from evencell_hil.gates import checks, trials
from evencell_hil.gates.checks import Command
from evencell_hil.gates.pico_rig import PicoLegsRig, PicoLinesRig
from evencell_hil.gates.pyboard_rig import ONE_WIRE_LEGS, PAIRS, SHUTDOWN_PIN, PyboardRig
from evencell_hil.gates.trains import Train, check_train

KINDS = ["pico pairs", "pico one-wire", "pyboard pairs", "pyboard one-wire"]
MS = 1e6


@pytest.fixture(params=KINDS)
def rig(request):
    one_wire = "one-wire" in request.param
    if request.param.startswith("pico"):
        return request.getfixturevalue("on_pico")(PicoLegsRig, 5, one_wire)
    return PyboardRig(*((ONE_WIRE_LEGS, SHUTDOWN_PIN) if one_wire else (PAIRS, None)))


def all_legs(rig, frequency_hz=250_000):
    return Command((1 << rig.leg_count) - 1, trials.spread_phases(rig.leg_count, 7000, 7000), frequency_hz)


@pytest.mark.parametrize("frequency_hz", [20_000, 133_333, 250_000])
def test_abandoned_legs_stop_low_with_their_dead_time_kept(rig, frequency_hz):
    command = all_legs(rig, frequency_hz)
    rig.run(command)
    assert trials.abandon(rig, rig.now_ns) == pytest.approx(200 * MS, abs=0.3 * MS)
    checks.check_dead_time(rig.capture, rig.gate_pairs, rig.dead_time_ns(command))


def test_keeping_alive_starts_the_count_again_and_leaves_the_waveforms_alone(rig):
    command = all_legs(rig)
    rig.run(command)
    for _ in range(3):
        rig.skip(195 * MS)
        since_ns = rig.now_ns
        rig.keep_alive()
        rig.wait(4 * command.period_ns)
        checks.check_steady(rig.capture, command, rig.dead_time_ns(command), since_ns)
    assert not rig.expired()
    assert trials.abandon(rig, rig.now_ns) == pytest.approx(200 * MS, abs=0.3 * MS)


def test_only_rearming_lets_expired_legs_run_again(rig):
    command = all_legs(rig)
    rig.run(command)
    trials.abandon(rig, rig.now_ns)
    since_ns = rig.now_ns
    for attempt in (rig.keep_alive, lambda: rig.run(command), rig.stop, lambda: rig.run(command)):
        attempt()
        rig.wait(3 * command.period_ns)
        assert (rig.expired(), rig.tripped()) == (True, False)
    rig.rearm()
    assert not rig.expired()
    checks.check_off(rig.capture, since_ns)
    rig.run(command)
    trials.observe(rig, command)
    trials.abandon(rig, rig.now_ns)


def test_neither_stopped_legs_nor_a_trip_look_like_the_dead_man(rig):
    rig.run(all_legs(rig))
    rig.stop()
    rig.skip(500 * MS)
    assert not rig.expired()
    rig.run(all_legs(rig))
    rig.pulse_trip(10_000, trials.TRIP_PULSE_NS)
    rig.skip(100 * MS)
    assert (rig.expired(), rig.tripped()) == (False, True)


@pytest.mark.parametrize("outputs", ["train", "word", "enables"])
def test_the_picos_lines_live_only_while_kept_alive(on_pico, outputs):
    rig = on_pico(PicoLinesRig, 9, pulsed=outputs != "enables")
    start = {
        "train": lambda: rig.pulse(Train(0b011, 0b110, on_ns=20_000, gap_ns=1000, period_ns=50_000)),
        "word": lambda: rig.write(0b101),
        "enables": lambda: rig.run(Command(0b101, ())),
    }[outputs]
    start()
    rig.skip(195 * MS)
    rig.keep_alive()
    assert trials.abandon(rig, rig.now_ns) == pytest.approx(200 * MS, abs=0.3 * MS)
    since_ns = rig.now_ns
    start()
    rig.wait(60_000)
    checks.check_off(rig.capture, since_ns)
    rig.rearm()
    start()
    assert trials.abandon(rig, rig.now_ns) == pytest.approx(200 * MS, abs=0.3 * MS)


def test_a_count_that_the_pico_had_not_yet_taken_does_not_spoil_the_next_run(on_pico):
    rig = on_pico(PicoLinesRig, 2, pulsed=True)
    rig.pulse(Train(0b01, 0b10, on_ns=900_000, gap_ns=1000, period_ns=2_000_000))
    for _ in range(3):
        rig.keep_alive()
    rig.stop()
    rig.capture.clear()
    train = Train(0b01, 0b10, on_ns=20_000, gap_ns=1000, period_ns=50_000)
    rig.pulse(train)
    rig.wait(3 * train.period_ns)
    rig.stop()
    assert check_train(rig.capture, train).periods >= 3


def test_the_pyboard_drives_expired_gates_low_rather_than_releasing_them():
    rig = PyboardRig(PAIRS)
    rig.run(all_legs(rig))
    trials.abandon(rig, rig.now_ns)
    assert [rig.chip.level(name) for leg in PAIRS for name in leg] == [False] * 4


def test_skipping_the_timers_ends_where_advancing_them_does():
    def last_edges(move):
        rig = PyboardRig(PAIRS)
        rig.run(all_legs(rig, 133_333))
        move(rig, 1_234_567)
        rig.wait(20_000)
        return rig.capture.edges()[-12:]

    assert last_edges(PyboardRig.skip) == last_edges(PyboardRig.wait)
