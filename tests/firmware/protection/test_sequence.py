"""Every write of the sequencer and its time, against hardware that only takes notes."""

import pytest

from evencell_fw.drive import Drive
from evencell_fw.errors import Refused
from evencell_fw.hardware import Hardware
from evencell_fw.sequencer import Sequencer
from evencell_fw.topologies import load
from tests.firmware.protection.rig import make_settings

NEVER_US = 60_000_000
LINES, OTHER_LINES, OPEN = (0b010011, 0b010011), (0b100110, 0b010011), (0, 0)
TRANSFER = Drive("", LINES, 0b11, (0, 6000))
PULSES = 0b100011, 0b1001100, 10_000, 200, 50_000
PULSED = Drive("", (0,), pulses=PULSES)
FEED = Drive("", (0b1,), 0b11, (0, 0))


def run(mask, phases=(0, 0), frequency_hz=100_000):
    return "run", mask, phases, frequency_hz, 100


class Rig:
    """The waits are 1 ms of decay, 5 ms of dead time and 10 ms of settling; multiplexed has 0.1 and 0.5."""

    def __init__(self, topology="cidab", booted=True):
        settings = make_settings(topology=topology, modules=1)
        self.time_us, self.log, self.lines = 0, [], ()
        self.detector_works, self.welded = True, False
        self.sequencer = Sequencer(
            load(topology)(settings.pack, settings), Hardware(self, None, self, self, None, None)
        )
        if booted:
            self.settle()

    def now_us(self):
        return self.time_us

    def sleep_us(self, duration_us):
        assert duration_us >= 0
        self.time_us += duration_us

    def write(self, lines):
        self.lines = lines
        self.log.append((self.time_us, lines))

    def pulse(self, *pulses):
        self.log.append((self.time_us, ("pulse", *pulses)))

    def run(self, *arguments):
        self.log.append((self.time_us, ("run", *arguments)))

    def stop(self):
        self.log.append((self.time_us, "stop"))

    def sample(self):
        self.sequencer.needs_sample = False
        self.sequencer.see_buses(self.detector_works and (self.welded or any(self.lines)))

    def settle(self):
        """Run until nothing is due; return what was written since the last time, timed from then."""
        for _ in range(50):
            wait_us = self.sequencer.poll()
            if self.sequencer.needs_sample:
                self.sample()
            elif wait_us == NEVER_US:
                log, self.log, self.time_us = self.log, [], 0
                return log
            else:
                self.sleep_us(wait_us)
        pytest.fail("it never settles")

    def go(self, drive):
        self.sequencer.request(drive)
        return self.settle()

    def wait(self, duration_us):
        self.sleep_us(duration_us)
        return self.sequencer.poll()


def test_it_starts_by_turning_everything_off_and_closes_nothing_unseen():
    rig = Rig(booted=False)
    sequencer = rig.sequencer
    flags = sequencer.needs_sample, sequencer.has_run, sequencer.stuck, sequencer.blind, sequencer.is_open()
    assert (flags, sequencer.applied) == ((False,) * 5, None)
    assert [rig.wait(duration_us) for duration_us in (0, 999, 1)] == [1000, 1, 5000]
    sequencer.request(TRANSFER)
    assert rig.wait(5000) == NEVER_US
    sequencer.see_buses(False)  # of a sample that began before the matrix was open
    assert (rig.wait(0), sequencer.is_open(), sequencer.needs_sample) == (NEVER_US, True, True)
    assert rig.settle() == [(0, "stop"), (1000, OPEN), (6000, LINES), (16_000, run(0b11, (0, 6000)))]
    assert (sequencer.applied, sequencer.has_run, sequencer.is_quiet()) == (TRANSFER, True, False)


def test_nothing_is_wanted_at_first():
    rig = Rig(booted=False)
    assert rig.settle() == [(0, "stop"), (1000, OPEN)]
    assert rig.sequencer.is_quiet()


def test_a_late_poll_shortens_no_wait():
    rig = Rig()
    rig.go(TRANSFER)
    rig.sequencer.request(None)
    assert (rig.sequencer.applied, rig.wait(50_000), rig.wait(4999)) == (None, 5000, 1)


def test_the_wait_is_never_negative_on_a_clock_that_runs_on():
    rig = Rig()
    rig.sequencer.request(TRANSFER)
    times_us = iter([9999, 10_005])
    rig.now_us = lambda: next(times_us)
    assert rig.sequencer.poll() == 0


def test_other_lines_or_legs_take_the_whole_sequence_and_a_phase_takes_none():
    rig = Rig()
    rig.go(TRANSFER)
    turned = Drive("", LINES, 0b11, (0, -6000), None, 150_000)
    assert rig.go(turned) == [(0, run(0b11, (0, -6000), 150_000))]
    assert rig.sequencer.applied is turned
    assert (rig.go(turned), rig.sequencer.applied) == ([], turned)
    rig.sequencer.request(Drive("", OTHER_LINES, 0b11, (0, 0)))
    assert rig.sequencer.applied is None
    assert rig.settle() == [(0, "stop"), (1000, OPEN), (6000, OTHER_LINES), (16_000, run(0b11))]


def test_a_selection_without_legs_moves_nothing():
    rig = Rig()
    assert rig.go(Drive("", LINES)) == [(0, LINES)]
    assert (rig.sequencer.applied, rig.sequencer.has_run, rig.sequencer.is_quiet()) == (None, False, False)


def test_a_change_while_settling_starts_no_leg_early():
    rig = Rig()
    rig.sequencer.request(TRANSFER)
    rig.wait(3000)
    assert rig.go(Drive("", LINES, 0b11, (0, 0))) == [(0, LINES), (10_000, run(0b11))]
    rig.go(None)
    for late_us in (3000, 10_000):
        rig.sequencer.request(TRANSFER)
        rig.sleep_us(late_us)
        assert rig.go(None) == [(0, LINES), (late_us, "stop"), (late_us + 1000, OPEN)]


def test_the_first_stage_starts_last_and_stops_first():
    rig = Rig("two-stage")
    assert rig.go(FEED) == [(0, (1,)), (10_000, run(0b01)), (20_000, run(0b11))]
    assert rig.go(None) == [(0, run(0b01)), (10_000, "stop"), (11_000, (0,))]
    assert rig.go(Drive("", (1,), 0, (0, 0))) == [(0, (1,))]
    assert rig.go(None) == [(0, "stop"), (1000, (0,))]
    rig.sequencer.request(FEED)
    rig.wait(10_000)
    rig.wait(1)
    assert rig.go(None)[2:] == [(10_001, "stop"), (11_001, (0,))]


def test_a_stop_that_has_begun_runs_to_its_end():
    rig = Rig("two-stage")
    rig.go(FEED)
    rig.sequencer.request(None)
    assert [what for _, what in rig.go(FEED)] == [run(0b01), "stop", (0,), (1,), run(0b01), run(0b11)]


def test_pulses_start_at_once_and_pause_for_a_sample():
    rig = Rig("multiplexed")
    assert rig.go(PULSED) == [(0, ("pulse", *PULSES))]
    rig.sample()
    rig.sequencer.pause()
    assert (rig.sequencer.applied, rig.sequencer.blind) == (PULSED, False)
    rig.sequencer.pause()
    assert rig.settle() == [(0, "stop"), (0, (0,)), (100, (0,)), (600, ("pulse", *PULSES))]


def test_open_now_blocks_until_open_and_forgets_the_drive():
    rig = Rig()
    rig.sequencer.open_now()
    assert rig.log == []
    rig.go(TRANSFER)
    rig.sequencer.open_now()
    assert (rig.time_us, rig.sequencer.is_open(), rig.sequencer.applied) == (6000, True, None)
    assert rig.settle() == [(0, "stop"), (1000, OPEN)]


def test_open_now_may_interrupt_a_stop():
    rig = Rig()
    rig.go(TRANSFER)
    rig.sequencer.request(None)
    rig.sleep_us(500)
    rig.sequencer.open_now()
    assert rig.log == [(0, "stop"), (500, "stop"), (1500, OPEN)]


def test_open_now_does_not_sleep_through_a_wait_that_is_over():
    rig = Rig()
    rig.go(TRANSFER)
    times_us, sleeps_us = iter(range(0, 10**6, 10_000)), []
    rig.now_us, rig.sleep_us = lambda: next(times_us), sleeps_us.append
    rig.sequencer.open_now()
    assert sleeps_us == [0, 0]


def test_a_long_transfer_opens_every_five_minutes_where_there_is_a_matrix():
    rig = Rig()
    rig.sequencer.count_hold(300_000)
    rig.go(TRANSFER)
    for _ in range(2):
        rig.sequencer.count_hold(200_000)
        rig.sequencer.count_hold(99_999)
        assert rig.settle() == []
        rig.sequencer.count_hold(1)
        assert [what for _, what in rig.settle()] == ["stop", OPEN, LINES, run(0b11, (0, 6000))]
    rig = Rig("ivd-vm")
    rig.go(Drive("", (), 1, (0,)))
    rig.sample()
    rig.sequencer.count_hold(300_000)
    assert (rig.settle(), rig.sequencer.blind) == ([], False)


def test_nothing_closes_while_a_bus_is_live():
    rig = Rig()
    rig.go(TRANSFER)
    rig.sample()
    assert not rig.sequencer.stuck
    rig.welded = True
    assert rig.go(Drive("", OTHER_LINES)) == [(0, "stop"), (1000, OPEN)]
    assert rig.sequencer.stuck
    rig.welded = False
    rig.sample()
    assert (rig.sequencer.stuck, rig.settle()) == (False, [(0, OTHER_LINES)])


def test_nothing_closes_again_until_a_detector_that_failed_has_seen_a_live_bus():
    rig = Rig()
    rig.detector_works = False
    rig.sequencer.request(TRANSFER)
    rig.sample()
    assert not rig.sequencer.blind  # the switches may not conduct yet
    rig.settle()
    rig.sample()
    assert rig.sequencer.blind
    rig.detector_works = True
    rig.sample()
    assert rig.sequencer.blind is False
    rig.detector_works = False
    rig.sample()
    assert rig.go(Drive("", OTHER_LINES)) == [(0, "stop"), (1000, OPEN)]
    assert rig.sequencer.blind


def test_a_pulsed_circuit_proves_its_detector_every_ten_seconds():
    rig = Rig("multiplexed")
    for _ in range(2):
        rig.go(None)
        rig.sequencer.count_hold(9999)
        assert rig.go(PULSED) == [(0, ("pulse", *PULSES))]
        rig.go(None)
        rig.sequencer.count_hold(1)
        assert rig.settle() == []
        rig.sequencer.count_hold(5)
        rig.sequencer.request(PULSED)
        assert rig.sequencer.is_quiet()
        assert rig.settle() == [(0, (0b11,)), (10_000, "stop"), (10_100, (0,)), (10_600, ("pulse", *PULSES))]
    rig.go(None)
    rig.sequencer.count_hold(10_000)
    assert rig.go(Drive("", (0b110,))) == [(0, (0b110,))]
    rig.go(None)
    rig.detector_works = False
    assert (rig.go(PULSED), rig.sequencer.blind) == ([(0, (0b11,))], True)


@pytest.mark.parametrize(
    ("drive", "cause"),
    [
        (Drive("", LINES[:1]), "the drive names switches or legs that this circuit lacks"),
        (Drive("", LINES, 0b100, (0, 0)), "the drive names switches or legs that this circuit lacks"),
        (Drive("", LINES, 0b11, (0,)), "the drive needs one phase for each leg"),
        (Drive("", OPEN, pulses=PULSES), "this circuit's switches cannot be pulsed"),
        (Drive("", (0b010111, 0)), "forbidden switch pattern 0x17 in group 1"),
    ],
)
def test_a_forbidden_drive_is_refused_and_changes_nothing(drive, cause):
    rig = Rig()
    rig.go(TRANSFER)
    with pytest.raises(Refused, match=f"^{cause}$"):
        rig.sequencer.request(drive)
    assert (rig.settle(), rig.sequencer.applied) == ([], TRANSFER)
