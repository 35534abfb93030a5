"""Each module's current against the model, and the tally of what has been moved."""

import pytest

from evencell_fw.drive import Drive, Flow
from evencell_fw.supervision import Supervision
from evencell_fw.topologies import load
from tests.firmware.protection.rig import BATTERY, CAPACITOR, WatchedFaults, make_sample, make_settings

# For a pack of three modules, the legs that run the second alone.
SECOND_MODULE = {"cidab": 0b001100, "two-stage": 0b1010, "ps-scc": 0b010, "ivd-vm": 0b010}
ALL = Drive("all", (), 0b1111)


class Rig:
    def __init__(self, topology="cidab", cell=BATTERY, **keys):
        self.settings = settings = make_settings(cell, topology, **keys)
        self.faults = WatchedFaults()
        self.supervision = Supervision(load(topology)(settings.pack, settings), self.faults)
        self.sample, self.flow = make_sample(settings.pack), Flow(settings.pack)
        self.moving = True

    def check(self, drive=None, measured=(), expected=(), has_run=None, dt_ms=100):
        for module, current_ma in enumerate(measured):
            self.sample.converter_ma[module] = current_ma
        for module, current_ma in enumerate(expected):
            self.flow.converter_ma[module] = current_ma
        for cell, reading_uv in enumerate(self.sample.cell_uv):
            self.sample.cell_uv[cell] += bool(reading_uv and self.moving)
        self.faults.causes = []
        self.supervision.check(
            self.sample, self.flow, drive, bool(drive) if has_run is None else has_run, dt_ms
        )
        return self.faults.causes


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("topology", SECOND_MODULE)
def test_an_idle_module_is_judged_whatever_the_others_do(topology, sign):
    rig = Rig(topology, modules=3)
    for drive, running_ma in ((None, 0), (Drive("", (), SECOND_MODULE[topology]), 2000)):
        assert rig.check(drive, (100 * sign, running_ma, 100 * sign), (0, running_ma, 0)) == []
        assert rig.check(drive, (101 * sign, running_ma, 102 * sign)) == [
            ("stray-current", 1, 101 * sign),
            ("stray-current", 3, 102 * sign),
        ]


def test_nothing_may_run_while_an_idle_module_leaks():
    rig = Rig()
    assert not rig.supervision.wants_rest
    for leak_ma, wants_rest in ((101, True), (100, False)):
        rig.check(Drive("", (), 0b11), (900, leak_ma), (900, 0))
        assert rig.supervision.wants_rest == wants_rest


def test_every_6000_samples_all_must_rest_until_each_has_been_judged_so():
    rig, one_module = Rig(), Drive("", (), 0b11)
    for _ in range(2):
        wanted = [rig.check(one_module) or rig.supervision.wants_rest for _ in range(6001)]
        wanted += [rig.check(None) or rig.supervision.wants_rest for _ in range(2)]
        assert wanted == [False] * 5999 + [True] * 3 + [False]


def test_a_pulsed_drive_runs_its_module():
    rig = Rig("multiplexed", modules=1)
    assert rig.check(Drive("", (0,), pulses=(1, 2, 3, 4, 5)), [900], [900]) == []
    assert rig.check(Drive("", (3,)), [900], [0]) == []
    assert rig.check(Drive("", (3,))) == [("stray-current", 1, 900)]


def test_a_module_that_has_just_stopped_is_excused_for_one_sample_and_no_other_is():
    rig, stray = Rig(), [("stray-current", 1, 900), ("stray-current", 2, 500)]
    assert rig.check(Drive("", (), 0b11), (900, 500), (900, 0)) == stray[1:]
    assert rig.check(None, has_run=True) == stray[1:]
    assert rig.check(None) == stray
    assert rig.check(None, has_run=True) == []  # a transfer came and went between two samples
    assert rig.check(Drive("", (), 0b11), (900, 0), (900, 0)) == []
    assert rig.check(Drive("", (), 0b1100), (900, 500), (0, 500)) == []


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("expected_ma", "measured_ma", "name"),
    [
        (1000, 200, None),
        (1000, 199, "converter-dead"),
        (1000, -199, "converter-dead"),
        (1000, -200, "converter-reversed"),
        (1000, 2150, None),
        (1000, 2151, "stray-current"),
        (1000, -2151, "stray-current"),
        (150, 0, "converter-dead"),
        (149, 0, None),
        (150, -150, "converter-reversed"),
        (149, -149, None),
        (0, 150, None),
        (0, 151, "stray-current"),
    ],
)
def test_a_running_module_from_both_sides_of_each_threshold(expected_ma, measured_ma, name, sign):
    causes = Rig().check(ALL, (0, sign * measured_ma), (1000, sign * expected_ma))
    assert causes == [("converter-dead", 1, 0)] + ([(name, 2, sign * measured_ma)] if name else [])


def test_the_margins_widen_with_the_stray_setting_and_with_the_largest_current():
    assert Rig(stray_current_ma=400).check(ALL, (400, 401)) == [("stray-current", 2, 401)]
    rig = Rig()
    rig.flow.equalizer_ma[0] = 2000
    assert rig.check(ALL, (1000, 0), (0, 999)) == []


@pytest.mark.parametrize(
    ("measured_ma", "string_ma", "modelled_ma", "reverses"),
    [
        (1100, 0, 0, False),
        (1101, 0, 0, True),
        (899, 0, 0, True),
        (1300, 100, 200, False),
        (1300, 100, 199, True),
    ],
)
def test_an_empty_cell_may_be_reversed_by_a_current_that_the_model_lacks(
    measured_ma, string_ma, modelled_ma, reverses
):
    rig = Rig(cell=CAPACITOR)
    rig.sample.cell_uv[0] = rig.sample.cell_uv[7] = 0
    rig.sample.string_ma, rig.flow.equalizer_ma[7] = string_ma, modelled_ma
    assert rig.check(ALL, (1000, measured_ma), (1000, 1000)) == [("undervoltage", 8, 0)] * reverses


def found_frozen_by_a_step(rig, drive, measured, **keys):
    rig.moving, rig.sample.cell_uv[2] = False, 3_456_000
    for _ in range(8):
        rig.check(drive, measured, [1000] * len(measured), **keys)
    rig.flow.equalizer_ma[2] = 600
    return ("sensor-frozen", 3, 3456) in rig.check(drive, **keys)


def test_a_modelled_current_convicts_a_reading_only_where_the_sensors_bear_it_out():
    assert found_frozen_by_a_step(Rig(), ALL, (1000, 1000))
    assert found_frozen_by_a_step(Rig(), None, (0, 0))
    assert not found_frozen_by_a_step(Rig(), ALL, (0, 1000))
    assert not found_frozen_by_a_step(Rig(), None, (500, 0))
    assert not found_frozen_by_a_step(Rig(), None, (0, 0), has_run=True)
    paused = Drive("", (0,), pulses=(1, 2, 3, 4, 5))
    assert not found_frozen_by_a_step(Rig("multiplexed", modules=1), paused, [1000])


def test_a_frozen_reading_is_judged_against_the_limits_in_force():
    rig = Rig(overvoltage_mv=3520)
    rig.moving, rig.sample.string_ma = False, 400
    assert [bool(rig.check(dt_ms=100_000)) for _ in range(7)] == [False] * 5 + [True] * 2


@pytest.mark.parametrize("same_drive", [True, False])
def test_readings_that_a_new_drive_turns_round_are_not_taken_for_noise(same_drive):
    rig = Rig()
    rig.moving = False
    for turn in range(20):
        rig.sample.cell_uv[0], rig.sample.cell_uv[1] = (
            3_500_000 + turn % 2 * 1000,
            3_500_000 - turn % 2 * 1000,
        )
        rig.sample.cell_uv[2], rig.sample.cell_uv[3] = rig.sample.cell_uv[:2]
        rig.check(ALL if same_drive else Drive("", (), 0b1111))
    assert any([rig.check(ALL) for _ in range(30)]) == same_drive  # noqa: C419


def samples_until_no_convergence(rig, dt_ms, most=2000):
    for count in range(1, most):
        if causes := rig.check(ALL, dt_ms=dt_ms):
            return count, causes
    return None


@pytest.mark.parametrize(
    ("cell", "current_ma", "samples", "moved_mah"),
    [(0, 3000, 140, 101), (7, -3000, 147, -102), (7, 1600, 277, 103), (0, -240, 1950, -101)],
)
def test_the_tally_counts_a_cell_against_the_mean_less_a_leak(cell, current_ma, samples, moved_mah):
    # Each 10 s adds 7/8 of the current less 25 mA, until that passes 100 mAh. Cell 8 has its turn 7 s late.
    rig = Rig(max_transfer_pct=1)
    for each in range(8):
        rig.flow.equalizer_ma[each] = -200 + current_ma * (each == cell)
    assert samples_until_no_convergence(rig, 1000) == (samples, [("no-convergence", cell + 1, moved_mah)])


def tallied_rig(current_ma=3000, cell=BATTERY, max_transfer_pct=1):
    rig = Rig(cell=cell, max_transfer_pct=max_transfer_pct)
    for each in range(5):
        rig.flow.equalizer_ma[each] = -(current_ma // 4) if each else current_ma
    return rig


@pytest.mark.parametrize(("dt_ms", "samples"), [(250, 520), (1300, 96), (10_000, 17)])
def test_the_tally_is_of_time_at_any_period(dt_ms, samples):
    # 100 mAh takes 121 s. A round lasts at least 10 s or 8 samples, and counts the time before it.
    assert samples_until_no_convergence(tallied_rig(), dt_ms)[0] == samples


def test_the_tally_trips_above_its_limit_and_not_at_it():
    assert samples_until_no_convergence(tallied_rig(3625), 1000) == (110, [("no-convergence", 1, 110)])


def test_the_tally_rests_with_the_converter_and_can_be_forgotten():
    rig = tallied_rig()
    for _ in range(3):
        assert samples_until_no_convergence(rig, 1000, most=121) is None
        assert not any(rig.check(None, dt_ms=10_000) for _ in range(20))
        rig.supervision.forget_transfers()
    assert samples_until_no_convergence(rig, 1000) == (130, [("no-convergence", 1, 107)])


def test_the_tally_of_a_tiny_cell_still_has_a_limit():
    rig = tallied_rig(385, BATTERY | {"capacity_mas": 100_000})
    assert samples_until_no_convergence(rig, 1000) == (20, [("no-convergence", 1, 2)])


def test_the_tally_holds_ten_times_the_largest_cell():
    rig = tallied_rig(7025, BATTERY | {"capacity_mas": 10_000 * 3_600_000}, max_transfer_pct=1000)
    count, causes = samples_until_no_convergence(rig, 100_000_000)
    assert (count, causes) == (521, [("no-convergence", 1, 101_305_555)])
