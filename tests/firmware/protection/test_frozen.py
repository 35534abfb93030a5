"""Each way in which a steady reading is convicted, and each that must not convict it."""

import pytest

from evencell_fw.drive import Flow
from evencell_fw.frozen import FrozenReadings
from tests.firmware.protection.rig import BATTERY, CAPACITOR, make_sample, make_settings


class Rig:
    """Eight cells whose readings creep, but for those that stand, which count from 1."""

    def __init__(self, standing=(3,), reading_uv=3_500_000, cell=BATTERY, **settings):
        limits = make_settings(cell, **settings)
        self.frozen = FrozenReadings(limits.pack, limits if settings else None)
        self.sample, self.flow = make_sample(limits.pack, reading_uv), Flow(limits.pack)
        self.standing = standing
        self.step()

    def step(self, string_ma=0, dt_ms=1000, confirmed=True, same_drive=True, moves_uv=(1,) * 8):
        for cell, move_uv in enumerate(moves_uv):
            self.sample.cell_uv[cell] += move_uv * (cell + 1 not in self.standing)
        self.sample.string_ma = string_ma
        return self.frozen.find(self.sample, self.flow, confirmed, same_drive, dt_ms)

    def repeats_until_found(self, *arguments, most=400, **keys):
        return next((count for count in range(1, most) if self.step(*arguments, **keys)), None)

    def shake(self, samples, steps_uv, **keys):
        for turn in range(samples):
            assert not self.step(moves_uv=[step_uv * (-1) ** turn for step_uv in steps_uv], **keys)


@pytest.mark.parametrize("cell", [1, 3, 8])
@pytest.mark.parametrize(("current_ma", "repeats"), [(3600, 30), (3599, 31), (-3600, 30), (-3599, 31)])
def test_three_percent_of_the_capacity_must_move_a_reading(cell, current_ma, repeats):
    rig = Rig([cell])
    assert rig.repeats_until_found(current_ma, 10_000) == repeats
    assert rig.frozen.suspect == cell


@pytest.mark.parametrize(("current_ma", "dt_ms", "repeats"), [(3, 250, 400), (-1, 1500, 200), (2, 20, 7500)])
def test_no_current_is_too_small_to_count(current_ma, dt_ms, repeats):
    rig = Rig(cell=BATTERY | {"capacity_mas": 10_000})  # 3 % is 300 mAs
    assert rig.repeats_until_found(current_ma, dt_ms, most=8000) == pytest.approx(
        repeats, abs=2 + 500 // dt_ms
    )


def test_a_cell_of_any_size_is_judged():
    assert Rig(cell=BATTERY | {"capacity_mas": 5000}).repeats_until_found(10) == 30
    huge = BATTERY | {"capacity_mas": 3_600_000_000}
    rig = Rig(cell=huge)
    assert rig.repeats_until_found(100_000, 10_000) == 108
    assert all(rig.step(1_000_000, 10_000) == 3 for _ in range(300))


@pytest.mark.parametrize(("confirmed", "repeats"), [(True, 30), (False, 108)])
def test_the_equalizers_current_counts_where_it_is_confirmed(confirmed, repeats):
    rig = Rig()
    rig.flow.equalizer_ma[2] = 2600
    assert rig.repeats_until_found(1000, 10_000, confirmed=confirmed) == repeats


@pytest.mark.parametrize(("cell", "repeats"), [(BATTERY, 5), (CAPACITOR, 3)])
def test_a_few_repeats_prove_nothing(cell, repeats):
    assert Rig([1], cell["ocv_uv"][50], cell).repeats_until_found(10_000, 200_000) == repeats


def test_a_reading_that_moves_starts_afresh_and_is_acquitted():
    rig = Rig()
    assert rig.repeats_until_found(3600, 10_000, most=30) is None
    for _ in range(2):
        rig.sample.cell_uv[2] -= 1
        assert rig.step(3600, 10_000) == 0
        assert rig.repeats_until_found(3600, 10_000) == 30
        assert all(rig.step(-3600, 10_000) == 3 for _ in range(300))


def test_of_several_the_first_is_held_until_it_moves_and_then_the_next():
    rig = Rig([2, 5, 6])
    assert rig.repeats_until_found(3600, 10_000) == 30
    assert rig.frozen.suspect == 2
    rig.standing = [1, 5, 6]
    assert {rig.step(3600, 10_000) for _ in range(40)} == {5}


def test_a_suspect_from_before_a_restart_must_move_after_it():
    settings = make_settings()
    frozen, sample, flow = FrozenReadings(settings.pack), make_sample(settings.pack), Flow(settings.pack)
    frozen.suspect = 2
    assert [frozen.find(sample, flow, True, True, 100) for _ in range(3)] == [2, 2, 2]
    sample.cell_uv[1] += 100
    assert frozen.find(sample, flow, True, True, 100) == 0


def test_trust_forgets_the_suspect_the_charge_and_the_noise():
    rig = Rig([1])
    rig.shake(20, [500, -500] * 4)
    assert rig.repeats_until_found(400, 10_000) == 4
    rig.frozen.trust()
    assert rig.frozen.suspect == 0
    assert rig.repeats_until_found(3600, 10_000) == 30


@pytest.mark.parametrize(
    ("cell", "before_ma", "after_ma", "found"),
    [
        (BATTERY, 0, 500, False),
        (BATTERY, 0, 501, True),
        (BATTERY, 0, -501, True),
        (BATTERY, 1000, 1501, True),
        (BATTERY, -1000, -1500, False),
        (BATTERY, 300, -300, True),
        (BATTERY, -500, 1, True),
        (BATTERY, 1000, 0, False),  # a charger that holds the voltage may taper quickly
        (BATTERY, -1000, -100, False),
        (BATTERY, 9600, 9000, True),
        (BATTERY, 9600, 8999, False),
        (CAPACITOR, 1000, 499, True),
        (CAPACITOR, 1000, 500, False),
    ],
)
def test_a_current_step_worth_5_mv_must_move_a_reading(cell, before_ma, after_ma, found):
    rig = Rig([3], cell["ocv_uv"][50], cell)
    assert rig.repeats_until_found(before_ma, 100, most=6) is None
    assert rig.step(after_ma, 100) == 3 * found


def test_a_step_counts_from_the_second_repeat():
    rig = Rig()
    assert [rig.step(current_ma) for current_ma in (0, 0, 600, 600, 600)] == [0, 0, 0, 0, 3]


def test_a_step_is_judged_only_between_confirmed_currents():
    rig = Rig()
    for _ in range(6):
        rig.step()
    rig.flow.equalizer_ma[2] = 1000
    assert [rig.step(confirmed=confirmed) for confirmed in (False, True, True)] == [0, 0, 0]
    assert rig.step(600) == 3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("before", "more"), [(25, 25), (10, 36)])
def test_a_fall_in_current_explains_the_charge_that_it_is_worth_and_no_more(sign, before, more):
    # At twice 15 mOhm, a fall of 500 mA is worth 1.5 %. A sample is 0.1 % before it, and 1/12 % after.
    rig = Rig()
    assert rig.repeats_until_found(sign * 3600, 10_000, most=before + 1) is None
    assert rig.step(sign * 3100, 0) == 0
    assert rig.repeats_until_found(sign * 3000, 10_000) == pytest.approx(more, abs=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_charger_that_holds_the_voltage_convicts_nothing(sign):
    rig, current_ma = Rig(range(1, 9), 3_950_000 if sign > 0 else 3_050_000), 9000.0
    for _ in range(300):
        assert not rig.step(round(sign * current_ma), 5000)
        current_ma *= 1 - 5 / 540  # 15 mOhm on 36,000 F


@pytest.mark.parametrize(
    ("reading_uv", "current_ma", "settings", "repeats"),
    [
        (4_020_000, 3600, {}, 20),  # a quarter of 80 mV is 2 %
        (4_060_000, 3600, {}, 10),
        (4_099_000, 3600, {}, 3),  # never under 3 mV
        (2_940_000, -3600, {}, 10),
        (2_940_000, 3600, {}, 30),
        (4_060_000, -3600, {}, 30),
        (3_500_000, 3600, {"overvoltage_mv": 3540}, 10),
        (3_500_000, -3600, {"undervoltage_mv": 3460}, 10),
    ],
)
def test_near_a_limit_a_quarter_of_the_headroom_is_enough(reading_uv, current_ma, settings, repeats):
    found = Rig([3], reading_uv, **settings).repeats_until_found(current_ma, 1000)
    assert found == pytest.approx(10 * repeats, abs=1)


KNEED = BATTERY | {"ocv_uv": [*range(3_000_000, 3_098_001, 1000), 3_298_000, 3_498_000], "max_mv": 3500}


@pytest.mark.parametrize(
    ("reading_uv", "current_ma", "repeats"),
    [(3_180_000, 3600, 5), (3_130_000, 3600, 30), (3_136_000, 3600, 5)],
)
def test_the_headroom_is_turned_into_charge_where_the_cell_lies_on_its_curve(reading_uv, current_ma, repeats):
    # The knee is at 3.098 V, and 3.6 A lifts a reading by 36 mV.
    assert Rig([3], reading_uv, KNEED).repeats_until_found(current_ma, 10_000) == repeats


def test_a_discharge_looks_down_the_curve():
    cell = KNEED | {"min_mv": 3000}  # a quarter of the headroom is 0.1 % above the knee, and 25 % below it
    assert Rig([3], 3_064_000, cell).repeats_until_found(-3600, 10_000) == 30


@pytest.mark.parametrize("nearest", [1, 4, 8])
def test_the_cell_nearest_its_limit_is_the_one_that_is_looked_at(nearest):
    rig = Rig(range(1, 9), 4_000_000)
    rig.sample.cell_uv[nearest - 1] = 4_060_000
    assert rig.repeats_until_found(3600, 10_000) == 12
    assert rig.frozen.suspect == nearest


def test_a_cell_at_rest_does_not_hide_one_that_is_further_from_its_limit():
    rig = Rig([1, 2], 4_060_000)
    rig.sample.cell_uv[0], rig.flow.equalizer_ma[1] = 2_901_000, 3600
    assert rig.repeats_until_found(0, 10_000) == 11


def test_an_empty_capacitor_reads_nothing_lower_but_must_rise_with_charge():
    rig = Rig([3], 0, CAPACITOR)
    rig.shake(40, [500, 0] * 4)
    assert rig.repeats_until_found(-1000, most=50) is None
    assert rig.repeats_until_found(1000) == 30


@pytest.mark.parametrize(
    ("steps_uv", "samples", "same_drive", "noisy"),
    [
        ([200, -200, 0, 0, 0, 0, 0, 0], 23, True, True),
        ([200, -200, 0, 0, 0, 0, 0, 0], 22, True, False),
        ([0, 0, 0, 3000, -3000, 3000, 3000, 3000], 9, True, True),
        ([0, 0, 0, 3000, -3000, 3000, 3000, 3000], 7, True, False),
        ([199, -199] * 4, 40, True, False),
        ([3001, -3001] * 4, 40, True, False),
        ([500] * 8, 40, True, False),  # a pulsed load
        ([500, -500] * 4, 40, False, False),
    ],
)
def test_on_a_noisy_front_end_24_repeats_are_enough(steps_uv, samples, same_drive, noisy):
    rig = Rig([])
    rig.shake(samples, steps_uv, same_drive=same_drive)
    rig.sample.cell_uv[2] += 1
    rig.step(same_drive=False, moves_uv=[1] * 8)
    rig.standing = range(1, 9)
    rig.step(same_drive=False)
    assert rig.repeats_until_found(most=300) == (23 if noisy else None)


def test_a_large_step_and_a_small_one_back_are_not_noise():
    rig = Rig([])
    for _ in range(20):
        rig.step(moves_uv=[5000, -500] * 4)
        rig.step(moves_uv=[-500, 5000] * 4)
    rig.standing = range(1, 9)
    assert rig.repeats_until_found(most=40) is None


def test_the_memory_of_noise_fades_while_readings_move_smoothly():
    rig = Rig([])
    rig.shake(10, [500, -500] * 4)
    for _ in range(40):
        rig.step(moves_uv=[500, -500] * 4)
    rig.standing = [3]
    assert rig.repeats_until_found(most=40) is None
