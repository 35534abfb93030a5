"""Every limit from both sides, with its warning and its release."""

import pytest

from evencell_fw.errors import Refused
from evencell_fw.sample import CORRUPT, NO_LINK, NOT_READY, VALID
from tests.firmware.protection.rig import BATTERY, CAPACITOR, Guard, make_settings

COLD = ("undertemperature", 2, -20)
NARROWED = {
    "overvoltage_mv": 3800,
    "undervoltage_mv": 3200,
    "overtemperature_c": 40,
    "undertemperature_c": 10,
    "string_overcurrent_ma": 5000,
    "overcurrent_ma": 4000,
}


def at(field, value):
    place = {"cell_uv": 6, "temperature_mc": 2, "converter_ma": 2}.get(field)
    return {field: {place: value} if place else value}


@pytest.mark.parametrize(
    ("settings", "field", "inside", "beyond", "before", "after"),
    [
        ({}, "cell_uv", 4_100_000, 4_100_001, [], [("overvoltage", 6, 4100)]),
        ({}, "cell_uv", 2_900_000, 2_899_999, [], [("undervoltage", 6, 2899)]),
        ({}, "cell_uv", 5_125_000, 5_125_001, [("overvoltage", 6, 5125)], [("sensor-implausible", 6, 5125)]),
        ({}, "cell_uv", 1_450_000, 1_449_999, [("undervoltage", 6, 1450)], [("sensor-implausible", 6, 1449)]),
        ({}, "string_ma", 10_000, 10_001, [], [("string-overcurrent", 0, 10_001)]),
        ({}, "string_ma", -10_000, -10_001, [], [("string-overcurrent", 0, -10_001)]),
        ({}, "converter_ma", 4500, 4501, [], [("overcurrent", 2, 4501)]),
        ({}, "converter_ma", -4500, -4501, [], [("overcurrent", 2, -4501)]),
        ({}, "temperature_mc", 45_000, 45_001, [], [("charge-overtemperature", 2, 45)]),
        (
            {},
            "temperature_mc",
            60_000,
            60_001,
            [("charge-overtemperature", 2, 60)],
            [("overtemperature", 2, 60)],
        ),
        (
            {},
            "temperature_mc",
            125_000,
            125_001,
            [("overtemperature", 2, 125)],
            [("thermistor-implausible", 2, 125)],
        ),
        ({}, "temperature_mc", 0, -1, [], [("undertemperature", 2, -1)]),
        (
            {},
            "temperature_mc",
            -20_000,
            -20_001,
            [COLD],
            [("undertemperature", 2, -21), ("discharge-undertemperature", 2, -21)],
        ),
        (
            {},
            "temperature_mc",
            -45_000,
            -45_001,
            [("undertemperature", 2, -45), ("discharge-undertemperature", 2, -45)],
            [("thermistor-implausible", 2, -46)],
        ),
        (NARROWED, "cell_uv", 3_800_000, 3_800_001, [], [("overvoltage", 6, 3800)]),
        (NARROWED, "cell_uv", 3_200_000, 3_199_999, [], [("undervoltage", 6, 3199)]),
        (NARROWED, "string_ma", 5000, 5001, [], [("string-overcurrent", 0, 5001)]),
        (NARROWED, "string_ma", -5000, -5001, [], [("string-overcurrent", 0, -5001)]),
        (NARROWED, "converter_ma", 4000, 4001, [], [("overcurrent", 2, 4001)]),
        (NARROWED, "temperature_mc", 40_000, 40_001, [], [("overtemperature", 2, 40)]),
        (NARROWED, "temperature_mc", 10_000, 9999, [], [("undertemperature", 2, 9)]),
        ({"charge_overcurrent_ma": 2000}, "string_ma", 2000, 2001, [], [("string-overcurrent", 0, 2001)]),
        (
            {"charge_overcurrent_ma": 2000},
            "string_ma",
            -10_000,
            -10_001,
            [],
            [("string-overcurrent", 0, -10_001)],
        ),
        (
            {"charge_overtemperature_c": 30},
            "temperature_mc",
            30_000,
            30_001,
            [],
            [("charge-overtemperature", 2, 30)],
        ),
        (
            {"discharge_undertemperature_c": 5},
            "temperature_mc",
            5000,
            4999,
            [],
            [("discharge-undertemperature", 2, 4)],
        ),
    ],
)
def test_each_limit_from_both_sides(settings, field, inside, beyond, before, after):
    guard = Guard()
    guard.step()
    guard.settings.update(settings.items())
    assert guard.step(**at(field, inside)) == before
    assert guard.step(**at(field, beyond)) == after
    assert guard.valid is (after[0][0] != "sensor-implausible")


@pytest.mark.parametrize(
    ("settings", "field", "released", "held", "fault"),
    [
        ({}, "cell_uv", 3_990_000, 3_990_001, "overvoltage"),  # 1 % below full
        ({}, "cell_uv", 3_050_000, 3_049_999, "undervoltage"),  # 5 % above empty
        (NARROWED, "cell_uv", 3_750_000, 3_750_001, "overvoltage"),  # 1 % would be under 50 mV
        (NARROWED, "cell_uv", 3_250_000, 3_249_999, "undervoltage"),
        ({}, "string_ma", 8000, 8001, "string-overcurrent"),
        ({}, "string_ma", -8000, -8001, "string-overcurrent"),
        ({}, "temperature_mc", 42_000, 42_001, "charge-overtemperature"),
        ({}, "temperature_mc", 57_000, 57_001, "overtemperature"),
        ({}, "temperature_mc", 3000, 2999, "undertemperature"),
        ({}, "temperature_mc", -17_000, -17_001, "discharge-undertemperature"),
    ],
)
def test_each_release_level_from_both_sides(settings, field, released, held, fault):
    guard = Guard(**settings)
    guard.step(**at(field, released))
    assert fault not in guard.faults.holds
    guard.step(**at(field, held))
    assert fault in guard.faults.holds


def test_too_hot_for_anything_does_not_release_too_hot_to_charge():
    guard = Guard()
    guard.step(temperature_mc={1: 70_000})
    assert guard.faults.holds == {"charge-overtemperature"}


@pytest.mark.parametrize(
    ("settings", "field", "quiet", "near", "text"),
    [
        ({}, "cell_uv", 4_063_334, 4_063_335, "high-voltage cell 6 4063 mV"),
        ({}, "cell_uv", 2_950_000, 2_949_999, "low-voltage cell 6 2949 mV"),
        ({}, "string_ma", 9000, 9001, "high-charge-current 9001 mA"),
        ({}, "string_ma", -9000, -9001, "high-discharge-current -9001 mA"),
        ({}, "temperature_mc", 43_000, 43_001, "high-temperature module 2 43 C"),
        (NARROWED, "temperature_mc", 38_000, 38_001, "high-temperature module 2 38 C"),
        ({}, "temperature_mc", 2000, 1999, "low-temperature module 2 1 C"),
    ],
)
def test_each_warning_from_both_sides_and_ten_seconds_after(settings, field, quiet, near, text):
    guard, name = Guard(**settings), text.split()[0]
    usual = {"cell_uv": 3_500_000, "string_ma": 0, "temperature_mc": 25_000}[field]
    guard.step(**at(field, quiet))
    assert guard.warnings.names() == []
    assert guard.step(**at(field, near)) == []
    assert guard.warnings.write_log(7, 50) == [f"{text} at 7.050 s of boot 1"]
    guard.step(20_000, **at(field, quiet))
    guard.step(9999, **at(field, usual))
    assert guard.warnings.names() == [name]
    guard.step(1)
    assert guard.warnings.names() == []
    guard.step(**at(field, near))
    assert guard.warnings.names() == [name]


def test_a_pulsed_load_near_the_limit_gives_one_warning():
    guard, news = Guard(), []
    for _ in range(4):
        guard.step(string_ma=-9500)
        guard.step(9000, string_ma=0)
        news += guard.warnings.write_log(0, 0)
    guard.step(1000)
    assert (len(news), guard.warnings.names()) == (1, [])


def test_no_warning_follows_its_own_fault_or_comes_from_the_outer_temperature_limits():
    guard = Guard()
    for readings in (
        {"cell_uv": {1: 2_800_000}},
        {"cell_uv": {1: 2_910_000}},
        {"temperature_mc": {1: 59_900, 2: -19_900}},
    ):
        guard.step(200, **readings)
    assert (guard.faults.names(), guard.warnings.standing) == (["undervoltage"], 0)


def test_protection_needs_no_warnings():
    guard = Guard()
    guard.faults.warnings = None
    assert guard.step(cell_uv={1: 4_099_000}) == guard.step(cell_uv={1: 3_500_000}) == []


@pytest.mark.parametrize("worst", range(1, 8))
def test_the_worst_cell_is_named_wherever_it_lies(worst):
    guard = Guard(topology="two-stage", sizes=[4, 3])
    for others_uv, worst_uv, name in (
        (4_200_000, 4_300_000, "overvoltage"),
        (2_800_000, 2_700_000, "undervoltage"),
    ):
        readings = dict.fromkeys(range(1, 8), others_uv)
        assert guard.step(cell_uv=readings) == [(name, 1, others_uv // 1000)]
        assert guard.step(cell_uv={worst: worst_uv}) == [(name, worst, worst_uv // 1000)]


def test_the_highest_and_lowest_are_found_among_cells_that_all_differ():
    readings_mv = [3600, 4200, 4150, 2800, 2850, 4180, 2820, 3300]
    readings = {number: 1000 * mv for number, mv in enumerate(readings_mv, 1)}
    for modules, sizes in ((1, 8), (2, 4), (4, 2)):
        guard = Guard(topology="two-stage", modules=modules, sizes=sizes)
        assert guard.step(cell_uv=readings) == [("overvoltage", 2, 4200), ("undervoltage", 4, 2800)]


@pytest.mark.parametrize(
    ("readings_c", "hottest", "coldest"),
    [((50, 55, -5, -9), 2, 4), ((55, -9, 50, -5), 1, 2), ((-9, -9, 55, 55), 3, 1), ((-5, 25, -9, 55), 4, 3)],
)
def test_the_hottest_and_coldest_modules_are_named(readings_c, hottest, coldest):
    readings = {number: 1000 * celsius for number, celsius in enumerate(readings_c, 1)}
    assert Guard(modules=4).step(temperature_mc=readings) == [
        ("charge-overtemperature", hottest, 55),
        ("undertemperature", coldest, -9),
    ]


def test_bad_sensors_hide_no_other_reading():
    guard = Guard(modules=4)
    guard.step()
    causes = guard.step(
        status={1: CORRUPT},
        temperature_mc={1: 200_000, 2: 200_000, 3: 70_000},
        cell_uv={1: 0, 5: 0, 6: 0, 7: 0, 8: 0, 9: 6_000_000, 10: 4_200_000},
    )
    assert causes == [
        ("thermistor-implausible", 2, 200),
        ("overtemperature", 3, 70),
        ("sensor-implausible", 5, 0),
        ("sensor-implausible", 9, 6000),
        ("overvoltage", 10, 4200),
        ("sensor-corrupt", 1, 0),
    ]


def test_the_signals_of_the_hardware_are_causes():
    assert Guard().step(tripped=True) == [("overcurrent-trip", 0, 0)]
    assert Guard().step(expired=True) == [("dead-man", 0, 0)]
    assert Guard().step(open_tap=3) == [("open-tap", 3, 0)]
    guard = Guard()
    assert guard.step(status={1: NO_LINK}, tripped=True) == [("link-loss", 0, 0)]
    assert guard.valid is False


def test_a_front_end_has_a_minute_to_come_up_and_none_after_that():
    guard = Guard()
    assert guard.step(59_999, status={1: NOT_READY, 2: NOT_READY}, cell_uv={8: 0}) == guard.step(1) == []
    assert guard.valid is False
    assert guard.step() == guard.step() == [("sensor-stale", 1, 0), ("sensor-stale", 2, 0)]
    guard = Guard()
    guard.step()
    assert guard.step(status={2: NOT_READY}) == [("sensor-stale", 2, 0)]
    assert (guard.step(status={2: VALID}), guard.valid) == ([], True)


def surge_lasts_ms(guard, dt_ms=100):
    return dt_ms * next(count for count in range(100) if guard.step(dt_ms, string_ma=-15_000))


def test_a_surge_is_allowed_up_to_its_current_and_time_and_only_for_a_load():
    surge = {"surge_current_ma": 15_000, "surge_ms": 500}
    assert surge_lasts_ms(Guard()) == 0
    assert surge_lasts_ms(Guard(**surge)) == 500
    assert Guard(**surge).step(501, string_ma=-10_001)
    assert Guard(**surge).step(string_ma=-15_001)
    assert Guard(**surge).step(string_ma=10_001)
    guard = Guard(**surge)
    guard.step(5000, string_ma=-10_000)
    assert surge_lasts_ms(guard) == 500
    assert guard.warnings.names() == ["high-discharge-current"]


@pytest.mark.parametrize(("rest_ms", "allowed_ms"), [(0, 0), (109, 0), (110, 10), (2010, 200), (60_000, 500)])
def test_a_surge_is_earned_back_in_ten_times_its_length(rest_ms, allowed_ms):
    guard = Guard(surge_current_ma=15_000, surge_ms=500)
    guard.step(5000, string_ma=-15_000)
    guard.step(rest_ms, string_ma=0)
    assert surge_lasts_ms(guard, 10) == allowed_ms


def test_a_capacitor_at_0_v_is_a_fault_only_under_a_load_and_gives_nothing_until_it_has_charge():
    guard = Guard(CAPACITOR)
    assert guard.protection.empty is False
    assert guard.step(cell_uv={3: 1}, string_ma=-2000) == []
    assert guard.step(cell_uv={3: 0}, string_ma=-51) == [("undervoltage", 3, 0)]
    assert guard.protection.empty is False
    assert guard.step(string_ma=-50) == guard.step(cell_uv={3: 9999}) == []
    assert guard.protection.empty is True
    guard.step(cell_uv={3: 10_000})
    assert (guard.protection.empty, guard.warnings.names()) == (False, [])


def test_a_capacitor_that_a_load_took_to_0_v_must_be_charged_before_its_fault_is_cleared():
    guard = Guard(CAPACITOR)
    for _ in range(3):
        guard.step(cell_uv={3: 0}, string_ma=-2000)
    assert guard.step(string_ma=0) == [("undervoltage", 3, 0)]
    with pytest.raises(Refused, match="the cause remains: undervoltage"):
        guard.faults.clear()
    guard.step(cell_uv={3: 100}, string_ma=2000)
    guard.faults.clear()
    assert guard.faults.names() == []


@pytest.mark.parametrize(
    ("cell", "windows"),
    [
        (BATTERY, [0, 45, -20, 60]),
        (BATTERY | {"min_temperature_c": -30, "max_temperature_c": 40}, [-30, 40, -30, 40]),
        (BATTERY | {"min_temperature_c": -10, "min_charge_temperature_c": 5}, [5, 60, -10, 60]),
        (CAPACITOR, [-25, 60, -25, 60]),
    ],
)
def test_the_temperature_windows_come_from_the_cell_and_cannot_be_widened(cell, windows):
    settings = make_settings(cell)
    names = "undertemperature_c charge_overtemperature_c discharge_undertemperature_c overtemperature_c"
    assert [settings.get(name) for name in names.split()] == windows
    for name, outward in zip(names.split(), (-1, 1, -1, 1), strict=True):
        with pytest.raises(Refused, match=name):
            settings.update([(name, settings.get(name) + outward)])


def test_a_surge_must_be_one_that_the_sensor_can_read():
    settings = make_settings()
    settings._readable_ma = {"string_overcurrent_ma": 12_000}
    settings.update([("surge_current_ma", 11_999)])
    with pytest.raises(Refused, match="surge_current_ma must be below 12000"):
        settings.update([("surge_current_ma", 12_000)])
