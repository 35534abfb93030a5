"""How causes become faults, how those are cleared, and what is kept of them."""

import json

import pytest

from evencell_fw import fault_table as fault
from evencell_fw.errors import Refused
from evencell_fw.faults import Faults, describe, describe_entry
from evencell_fw.warning_table import BAD_JOINT, CELL_LEAK
from evencell_fw.warnings import Warnings

CHARGE, DISCHARGE, LATCH = 1, 2, 4
WEEK_MS = 7 * 86_400_000
# The debounce in ms, and the reaction.
EXPECTED = {
    "overvoltage": (200, CHARGE | LATCH),
    "undervoltage": (200, DISCHARGE | LATCH),
    "overcurrent-trip": (0, LATCH),
    "overcurrent": (200, LATCH),
    "string-overcurrent": (200, CHARGE | DISCHARGE | LATCH),
    "overtemperature": (1000, CHARGE | DISCHARGE | LATCH),
    "undertemperature": (1000, CHARGE),
    "open-tap": (0, CHARGE | DISCHARGE | LATCH),
    "sensor-stale": (200, CHARGE | DISCHARGE | LATCH),
    "sensor-corrupt": (200, CHARGE | DISCHARGE | LATCH),
    "sensor-frozen": (0, CHARGE | DISCHARGE | LATCH),
    "sensor-implausible": (200, CHARGE | DISCHARGE | LATCH),
    "thermistor-implausible": (1000, CHARGE | DISCHARGE | LATCH),
    "converter-dead": (5000, LATCH),
    "stray-current": (1000, CHARGE | DISCHARGE | LATCH),
    "stuck-switch": (0, LATCH),
    "bus-sense-dead": (1000, LATCH),
    "no-convergence": (0, LATCH),
    "missed-deadline": (0, LATCH),
    "link-loss": (200, CHARGE | DISCHARGE | LATCH),
    "drive-refused": (0, LATCH),
    "watchdog-reset": (0, LATCH),
    "storage-damaged": (0, CHARGE | DISCHARGE | LATCH),
    "dead-man": (0, LATCH),
    "converter-reversed": (2000, LATCH),
    "charge-overtemperature": (1000, CHARGE),
    "discharge-undertemperature": (1000, DISCHARGE),
}


def step(faults, *causes, dt_ms=100, valid=True, place=0, value=0):
    for cause in causes:
        faults.see(cause, place, value)
    faults.end_sample(dt_ms, valid)


def trip(faults, cause, place=0, value=0, at_s=1):
    for _ in range(2):
        step(faults, cause, dt_ms=5000, place=place, value=value)
    return faults.write_log(at_s, 20)


def save(faults):
    faults.unsaved = False
    return json.loads(json.dumps(faults.to_record()))


def test_a_set_of_faults_fits_a_small_int():
    assert len(fault.TABLE) <= 30


@pytest.mark.parametrize("name", fault.NAMES)
def test_each_debounce_from_both_sides_and_each_reaction(name):
    (debounce_ms, reaction), faults, cause = EXPECTED[name], Faults(), fault.NAMES.index(name)
    assert (faults.reaction, faults.is_debouncing(), faults.stops_converter()) == (0, False, False)
    if debounce_ms:
        step(faults, cause, dt_ms=1)
        step(faults, cause, dt_ms=debounce_ms - 2)
        assert (faults.names(), faults.is_debouncing()) == ([], True)
        step(faults, cause, dt_ms=1)
    else:
        faults.see(cause)
    assert (faults.names(), faults.reaction, faults.is_debouncing()) == ([name], reaction, False)
    assert faults.stops_converter()
    assert faults.latched() == (1 << cause if reaction & LATCH else 0)


def test_reactions_add_up():
    faults = Faults()
    step(faults, fault.OVERVOLTAGE, fault.UNDERVOLTAGE, dt_ms=200)
    assert faults.reaction == CHARGE | DISCHARGE | LATCH


@pytest.mark.parametrize(("second_ms", "trips"), [(799, False), (800, True)])
def test_a_first_sample_counts_for_200_ms_at_most(second_ms, trips):
    faults = Faults()
    step(faults, fault.OVERTEMPERATURE, dt_ms=10_000)
    step(faults, fault.OVERTEMPERATURE, dt_ms=second_ms)
    assert bool(faults.standing) == trips


@pytest.mark.parametrize(("last_ms", "trips"), [(109, False), (110, True)])
def test_a_debounce_runs_down_at_an_eighth(last_ms, trips):
    faults, causes = Faults(), (fault.UNDERVOLTAGE, fault.OVERCURRENT)
    step(faults, *causes, dt_ms=190)
    step(faults, dt_ms=5000)  # counts as 200 ms
    for _ in range(3):
        step(faults, dt_ms=200)
    step(faults, *causes, dt_ms=last_ms)
    assert faults.names() == (["undervoltage", "overcurrent"] if trips else [])


@pytest.mark.parametrize(("left_ms", "trips"), [(-5, False), (0, False), (1, True)])
def test_a_debounce_runs_down_to_zero_and_no_further(left_ms, trips):
    faults = Faults()
    step(faults, fault.OVERVOLTAGE, dt_ms=10 + left_ms)
    step(faults, dt_ms=80)
    step(faults, fault.OVERVOLTAGE, dt_ms=199)
    assert bool(faults.standing) == trips
    step(faults, fault.OVERVOLTAGE, dt_ms=1)
    assert faults.standing


@pytest.mark.parametrize("dt_ms", [20, 100, 1000, 10_000])
@pytest.mark.parametrize("every", [2, 5])
@pytest.mark.parametrize("cause", [fault.STRING_OVERCURRENT, fault.OVERTEMPERATURE])
def test_a_pulsed_cause_trips_at_any_period(cause, every, dt_ms):
    faults = Faults()
    for count in range(800):
        step(faults, *([] if count % every else [cause]), dt_ms=dt_ms)
        if faults.standing:
            return
    pytest.fail("it never tripped")


@pytest.mark.parametrize("other", [fault.OVERVOLTAGE, fault.OVERTEMPERATURE])
def test_each_debounce_runs_down_by_itself(other):
    faults = Faults()
    step(faults, other)
    step(faults, fault.STRING_OVERCURRENT, dt_ms=200, valid=False)
    for _ in range(8):
        step(faults)
    step(faults, other, dt_ms=199)
    step(faults, other, dt_ms=0 if other == fault.OVERVOLTAGE else 800)
    assert faults.names() == ["string-overcurrent"]


def test_rare_glitches_never_add_up():
    faults = Faults()
    for count in range(100):
        step(faults, *([] if count % 10 else [fault.SENSOR_CORRUPT]))
    assert not faults.standing


@pytest.mark.parametrize(("causes", "valid"), [([], False), ([fault.THERMISTOR_IMPLAUSIBLE], True)])
def test_a_missing_reading_neither_acquits_nor_releases(causes, valid):
    faults = Faults()
    trip(faults, fault.UNDERTEMPERATURE)
    step(faults, dt_ms=9999)
    for _ in range(2):
        step(faults, fault.OVERCURRENT, valid=False)
        step(faults, *causes, valid=valid)
    assert faults.names() == ["overcurrent", "undertemperature"]
    with pytest.raises(Refused, match="remains: overcurrent"):
        faults.clear()


@pytest.mark.parametrize("cause", [fault.UNDERTEMPERATURE, fault.DISCHARGE_UNDERTEMPERATURE])
@pytest.mark.parametrize("valid", [True, False])
@pytest.mark.parametrize("disturb", [Faults.see, Faults.hold])
def test_cold_ends_after_ten_unbroken_seconds_clear_of_its_limit(cause, disturb, valid):
    faults = Faults()
    trip(faults, cause)
    step(faults, dt_ms=9999)
    disturb(faults, cause)
    faults.hold(fault.OVERVOLTAGE)
    step(faults, valid=valid)
    for _ in range(2):
        step(faults, dt_ms=9999)
        assert faults.standing
        step(faults, dt_ms=1)
        assert (faults.standing, faults.reaction, faults.has_news()) == (0, 0, False)
        step(faults, cause, dt_ms=200)
        assert not faults.standing
        step(faults, cause, dt_ms=800)
        assert faults.has_news()


def test_a_latched_fault_outlasts_any_calm():
    faults = Faults()
    trip(faults, fault.OVERVOLTAGE)
    trip(faults, fault.UNDERTEMPERATURE)
    step(faults, dt_ms=WEEK_MS)
    assert faults.names() == ["overvoltage"]


def test_the_first_place_in_a_sample_is_kept():
    faults = Faults()
    assert faults.place(fault.OPEN_TAP) == 0
    faults.see(fault.STUCK_SWITCH)
    faults.see(fault.SENSOR_FROZEN, 3, 3300)
    faults.see(fault.SENSOR_FROZEN, 4, 3400)
    faults.see(fault.OVERVOLTAGE, 5, 4400)
    assert (faults.place(fault.SENSOR_FROZEN), faults.place(fault.OVERVOLTAGE)) == (3, 0)
    assert faults.write_log(2, 5) == [["sensor-frozen", 3, 3300, 1, 2, 5], ["stuck-switch", 0, 0, 1, 2, 5]]
    assert (faults.has_news(), faults.write_log(3, 0)) == (False, [])


def test_clear_takes_all_or_nothing_and_names_what_remains():
    faults, causes = Faults(), (fault.OVERVOLTAGE, fault.SENSOR_FROZEN, fault.BUS_SENSE_DEAD)
    faults.clear()
    assert faults.unsaved is False
    faults.see(fault.WATCHDOG_RESET)
    step(faults)
    for _ in range(2):
        step(faults, *causes, dt_ms=1000, place=2, value=4300)
    with pytest.raises(Refused) as refusal:
        faults.clear()
    assert str(refusal.value) == (
        "the cause remains: overvoltage cell 2 4300 mV, "
        "sensor-frozen cell 2 4300 mV (`clear sensor-frozen` overrides), "
        "bus-sense-dead (`clear bus-sense-dead` overrides)"
    )
    with pytest.raises(Refused, match=r"remains: overvoltage cell 2 4300 mV, bus"):
        faults.clear(1 << fault.SENSOR_FROZEN)
    assert len(faults.names()) == 4
    step(faults, fault.BUS_SENSE_DEAD, fault.UNDERVOLTAGE)
    save(faults)
    faults.clear(1 << fault.BUS_SENSE_DEAD)
    assert (faults.standing, faults.reaction, faults.unsaved) == (0, 0, True)
    step(faults, fault.BUS_SENSE_DEAD, dt_ms=999)
    assert not faults.standing


@pytest.mark.parametrize(
    ("entry", "text"),
    [
        (["overvoltage", 3, 4262, 2, 12, 30], "overvoltage cell 3 4262 mV at 12.030 s of boot 2"),
        (["open-tap", 3, 0, 1, 0, 0, 5], "open-tap tap 3 at 0.000 s of boot 1, 5 times"),
        (["missed-deadline", 0, 400, 1, 1, 999], "missed-deadline 400 ms at 1.999 s of boot 1"),
        (["from-the-future", 1, 2, 3, 4, 5], "from-the-future at 4.005 s of boot 3"),
    ],
)
def test_entries_are_described(entry, text):
    assert describe_entry(entry) == text
    assert text.startswith(describe(*entry[:3]) + " at ")


def test_repeats_share_an_entry_and_cost_one_write_a_week():
    faults = Faults()
    for at_s, module in enumerate((1, 2, 1, 1)):
        assert trip(faults, fault.UNDERTEMPERATURE, module, -at_s, at_s) == [
            ["undertemperature", module, -at_s, 1, at_s, 20]
        ]
        assert faults.unsaved is (at_s < 2)
        if faults.unsaved:
            save(faults)
        step(faults, dt_ms=10_000)
    assert faults.log == [["undertemperature", 2, -1, 1, 1, 20], ["undertemperature", 1, -3, 1, 3, 20, 3]]
    step(faults, dt_ms=WEEK_MS - 30_002)
    assert not faults.unsaved
    step(faults, dt_ms=1)
    assert faults.unsaved is True
    step(faults)
    assert faults.repeats_ms == WEEK_MS
    save(faults)
    step(faults, dt_ms=WEEK_MS)
    assert not faults.unsaved


def test_each_latched_fault_has_its_own_entry_and_write():
    faults = Faults()
    step(faults, dt_ms=WEEK_MS)
    assert not faults.unsaved
    for at_s in (1, 2):
        trip(faults, fault.UNDERVOLTAGE, 1, 4300, at_s)
        assert faults.unsaved
        save(faults)
        step(faults)
        assert not faults.unsaved
        faults.clear()
        save(faults)
    assert [entry[4] for entry in faults.log] == [1, 2]
    assert faults.last_entry("undervoltage")[4] == 2


def test_the_log_holds_24_and_keeps_what_still_stands():
    faults = Faults()
    trip(faults, fault.OVERVOLTAGE, 1)
    for module in range(1, 31):
        trip(faults, fault.UNDERTEMPERATURE, module)
        step(faults, dt_ms=10_000)
    assert [entry[1] for entry in faults.log] == [1, *range(8, 31)]
    assert faults.log[0][0] == "overvoltage"


def test_a_restart_keeps_the_log_and_what_latched_with_its_place():
    faults, after = Faults(), Faults()
    trip(faults, fault.SENSOR_FROZEN, 7, 3300)
    trip(faults, fault.UNDERTEMPERATURE, 1, -5)
    faults.warning_log.append(["cell-leak", 2, 40, 1, 3, 0])
    record = save(faults)
    assert record == {
        "boot": 1,
        "latched": ["sensor-frozen"],
        "log": [["sensor-frozen", 7, 3300, 1, 1, 20], ["undertemperature", 1, -5, 1, 1, 20]],
        "warnings": [["cell-leak", 2, 40, 1, 3, 0]],
    }
    record["latched"].append("from-the-future")
    record["log"].append(["from-the-future", 0, 0, 1, 0, 0])
    after.restore(record)
    step(after)
    assert (after.names(), after.place(fault.SENSOR_FROZEN), after.boot) == (["sensor-frozen"], 7, 2)
    assert (after.reaction, after.has_news(), after.unsaved) == (CHARGE | DISCHARGE | LATCH, False, False)
    assert (after.log[:2], after.warning_log) == (faults.log, faults.warning_log)
    assert after.log[0][0] is fault.NAMES[fault.SENSOR_FROZEN]


def test_a_record_of_the_first_release_has_no_warnings():
    faults = Faults()
    faults.restore({"boot": 2, "latched": [], "log": []})
    assert faults.warning_log == []


def test_a_warning_is_news_once_for_each_place_and_has_one_entry():
    faults = Faults()
    warnings = Warnings(faults)
    assert (warnings.names(), warnings.write_log(0, 0), faults.unsaved) == ([], [], False)
    warnings.warn(CELL_LEAK, 3, 40)
    warnings.warn(BAD_JOINT)
    warnings.warn(CELL_LEAK, 3, 41)
    assert warnings.write_log(5, 0) == [
        "cell-leak cell 3 40 mA at 5.000 s of boot 1",
        "bad-joint cell 0 0 uOhm at 5.000 s of boot 1",
    ]
    assert faults.unsaved
    save(faults)
    warnings.warn(CELL_LEAK, 3, 42)
    assert warnings.news == 0
    warnings.warn(CELL_LEAK, 4, 50)
    assert warnings.write_log(6, 0) == ["cell-leak cell 4 50 mA at 6.000 s of boot 1"]
    assert (faults.unsaved, bool(faults.repeats_ms)) == (False, True)
    warnings.drop(BAD_JOINT)
    faults.warning_log.append(["from-the-future", 0, 0, 1, 0, 0])
    assert warnings.names() == ["cell-leak"]
    assert warnings.describe_log() == [
        "bad-joint cell 0 0 uOhm at 5.000 s of boot 1",
        "cell-leak cell 4 50 mA at 6.000 s of boot 1, 2 times",
    ]
    assert (faults.standing, faults.log) == (0, [])
