"""The pulser and the enable legs, at the emulated Pico's pins."""

from itertools import pairwise

import pytest

from evencell_hil.gates import checks, trials
from evencell_hil.gates.checks import Command
from evencell_hil.gates.pico_rig import PicoLinesRig
from evencell_hil.gates.trains import Train, check_train

# Five cells: taps 1 to 6, the primary, and four secondary switches.
CELL_1_TO_CELL_2 = Train(0b0000_1_000011, 0b1000_0_000110, on_ns=120_000, gap_ns=1000, period_ns=250_000)
CELL_5_TO_CELL_1 = Train(0b0000_1_110000, 0b0001_0_000011, on_ns=20_000, gap_ns=333, period_ns=50_000)
QUICK = Train(CELL_1_TO_CELL_2.first, CELL_1_TO_CELL_2.second, on_ns=200, gap_ns=100, period_ns=640)


@pytest.fixture
def pulser(on_pico):
    return on_pico(PicoLinesRig, 11, pulsed=True)


def enable(rig, mask):
    rig.run(Command(mask, (0,) * 9))
    rig.wait(100)


@pytest.mark.parametrize("train", [CELL_1_TO_CELL_2, CELL_5_TO_CELL_1])
def test_a_train_keeps_its_dead_time_and_ends_on_a_whole_period(pulser, train):
    for periods in (2.1, 2.7):
        pulser.capture.clear()
        pulser.pulse(train)
        pulser.wait(periods * train.period_ns)
        pulser.write(0)
        assert pulser.word == 0
        figures = check_train(pulser.capture, train)
        assert figures.periods >= 3
        assert figures.shortest_gap_ns < train.gap_ns + 24


def test_lines_in_another_order_reach_their_own_pins(on_pico):
    pulser = on_pico(PicoLinesRig, 11, pulsed=True, places=[10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0])
    pulser.write(0b011)
    assert pulser.word == 0b110_0000_0000
    pulser.write(0)
    pulser.capture.clear()
    pulser.pulse(CELL_1_TO_CELL_2)
    pulser.stop()
    on_the_pins = Train(0b110000_1_0000, 0b011000_0_0001, on_ns=120_000, gap_ns=1000, period_ns=250_000)
    assert check_train(pulser.capture, on_the_pins).periods >= 1


def test_stop_lets_the_period_end(pulser):
    pulser.pulse(CELL_1_TO_CELL_2)
    pulser.stop()
    assert check_train(pulser.capture, CELL_1_TO_CELL_2).periods >= 1


def test_a_new_train_or_word_follows_a_whole_period_and_a_gap(pulser):
    slow_gap = Train(0b1, 0b10, on_ns=10_000, gap_ns=300_000, period_ns=650_000)
    pulser.write(0b100)
    pulser.pulse(slow_gap)
    pulser.pulse(Train(0b1000, 0b10000, on_ns=10_000, gap_ns=1000, period_ns=30_000))
    pulser.write(0b100000)
    pulser.wait(1000)
    assert pulser.word == 0b100000
    names = [f"line{line}" for line in (2, 0, 1, 3)]
    checks.check_dead_time(pulser.capture, list(pairwise(names)), slow_gap.gap_ns)
    checks.check_dead_time(pulser.capture, [("line4", "line5")], 1000)
    assert all(pulse.width_ns == pytest.approx(40_000, abs=50) for pulse in pulser.capture.pulses["line1"])


def test_impossible_trains_are_refused_with_the_lines_open(pulser):
    for train, cause in [
        (Train(1 << 11, 1, 1000, 100, 5000), "11 lines"),
        (Train(1, 2, 1000, 0, 5000), "positive"),
        (Train(1, 2, 1000, 100, 2_000_001), "2 ms"),
        (Train(1, 2, 4800, 100, 5000), "room"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pulser.pulse(train)
    assert not pulser.capture.edges()


def test_a_short_trip_at_any_point_opens_every_line(pulser):
    for delay_ns in range(0, QUICK.period_ns, 16):
        pulser.pulse(QUICK)
        pulser.wait((pulser.capture.pulses["line0"][-1].rise_ns - pulser.now_ns) % QUICK.period_ns + delay_ns)
        tripped_ns = pulser.now_ns
        pulser.pulse_trip(0, trials.TRIP_PULSE_NS)
        pulser.wait(5 * QUICK.period_ns)
        checks.check_off(pulser.capture, tripped_ns, 80)
        assert pulser.tripped()
        pulser.rearm()


def test_a_trip_while_a_train_starts_is_not_lost(pulser):
    for _ in range(2):  # the first call also works out the timing
        pulser.stop()
        began_ns = pulser.now_ns
        pulser.pulse(CELL_5_TO_CELL_1)
    duration_ns = pulser.now_ns - began_ns
    for step in range(1, 16):
        pulser.stop()
        pulser.rearm()
        tripped_ns = pulser.now_ns + duration_ns * step / 16
        pulser.pulse_trip(tripped_ns - pulser.now_ns, trials.TRIP_PULSE_NS)
        pulser.pulse(CELL_5_TO_CELL_1)
        pulser.write(1)
        pulser.wait(1000)
        checks.check_off(pulser.capture, tripped_ns, 80)


def test_enabling_a_leg_does_not_disturb_the_others(on_pico):
    rig = on_pico(PicoLinesRig, 9, pulsed=False)
    for mask in (0b100, 0b1_0000_0100, 0b1_0000_0100, 0b100):
        enable(rig, mask)
        assert rig.word == mask
    rig.stop()
    assert [(high, name) for _, high, name in rig.capture.edges()] == [
        (True, "line2"),
        (True, "line8"),
        (False, "line8"),
        (False, "line2"),
    ]


@pytest.mark.parametrize("active_high", [True, False])
def test_a_trip_latches_the_enables_off(on_pico, active_high):
    rig = on_pico(PicoLinesRig, 9, pulsed=False, trip_active_high=active_high)
    for delay_ns in range(0, 32, 8):
        enable(rig, 0x1FF)
        assert rig.word == 0x1FF
        tripped_ns = rig.now_ns + delay_ns
        rig.pulse_trip(delay_ns, trials.TRIP_PULSE_NS)
        rig.wait(1000)
        enable(rig, 0x101)
        assert rig.tripped()
        rig.rearm()
        checks.check_off(rig.capture, tripped_ns, 80)
