"""What `recovery auto` releases, when, and how often."""

import pytest

from evencell_fw import fault_table as fault
from evencell_fw.drive import Flow
from evencell_fw.errors import Refused
from evencell_fw.faults import Faults
from evencell_fw.recovery import Recovery
from tests.firmware.protection.rig import CAPACITOR, make_sample, make_settings

HOUR_MS = 3_600_000
ALWAYS = {"undertemperature", "charge-overtemperature", "discharge-undertemperature"}
SLOWED = {"overvoltage", "undervoltage", "overtemperature", "link-loss", "thermistor-implausible"}
SLOWED |= {"sensor-stale", "sensor-corrupt", "sensor-frozen", "sensor-implausible"}
GIVEN_UP = {"string-overcurrent", "missed-deadline", "watchdog-reset", "dead-man"}


def make_faults(recovery="auto", **settings):
    return Faults(Recovery(make_settings(recovery=recovery, **settings)))


def trip(faults, *causes):
    for _ in range(2):
        for cause in causes:
            faults.see(cause)
        faults.end_sample(5000, True)
    faults.write_log(0, 0)


def ends_after(faults, calm_ms):
    faults.end_sample(calm_ms - 1, True)
    stood = faults.standing
    faults.end_sample(1, True)
    return stood and not faults.standing


def restart(faults, **settings):
    after = make_faults(**settings)
    after.restore(faults.to_record())
    return after


@pytest.mark.parametrize("recovery", ["manual", "auto"])
@pytest.mark.parametrize("name", fault.NAMES)
def test_which_faults_release_and_which_leave_the_converter_free(name, recovery):
    faults, auto = make_faults(recovery), recovery == "auto"
    trip(faults, fault.NAMES.index(name))
    assert faults.stops_converter() is not (auto and name in ("overvoltage", "undervoltage"))
    assert ends_after(faults, 10_000) == (name in ALWAYS or (auto and name in SLOWED | GIVEN_UP))


@pytest.mark.parametrize("name", sorted(ALWAYS | SLOWED | GIVEN_UP))
def test_each_retry_waits_longer_until_they_are_spent(name):
    faults, cause = make_faults(recovery_delay_s=7, recovery_retries=3), fault.NAMES.index(name)
    for retry in (1, 2, 3):
        trip(faults, cause)
        assert ends_after(faults, 7000 if name in ALWAYS else 7000 * retry)
    trip(faults, cause)
    assert bool(faults.latched()) == (name in GIVEN_UP)
    assert ends_after(faults, 7000 if name in ALWAYS else HOUR_MS) == (name not in GIVEN_UP)


def test_a_spent_fault_never_waits_less_than_its_last_retry():
    faults = make_faults(recovery_delay_s=3000, recovery_retries=2)
    for calm_s in (3000, 6000, 6000):
        trip(faults, fault.OVERVOLTAGE)
        assert ends_after(faults, calm_s * 1000)


@pytest.mark.parametrize(("away_ms", "calm_ms"), [(299_999, HOUR_MS), (300_000, 10_000)])
def test_five_minutes_without_a_fault_give_its_retries_back(away_ms, calm_ms):
    faults, causes = make_faults(recovery_retries=1), (fault.UNDERVOLTAGE, fault.SENSOR_CORRUPT)
    for _ in range(2):
        trip(faults, *causes)
        faults.end_sample(HOUR_MS, True)
        faults.end_sample(100_000, True)
    faults.end_sample(away_ms - 100_000 - 5000, True)
    for cause in causes:
        faults.see(cause)
    faults.end_sample(5000, True)
    faults.end_sample(calm_ms - 1, True)
    assert faults.names() == ["undervoltage", "sensor-corrupt"]
    faults.end_sample(1, True)
    assert faults.names() == []


def test_each_fault_has_a_probation_of_its_own():
    faults = make_faults(recovery_retries=1)
    trip(faults, fault.SENSOR_STALE)
    faults.end_sample(10_000, True)
    trip(faults, fault.OVERVOLTAGE, fault.SENSOR_CORRUPT)
    for calm_ms in (10_000, 280_000, 20_000):
        faults.end_sample(calm_ms, True)
    trip(faults, fault.OVERVOLTAGE, fault.SENSOR_STALE, fault.SENSOR_CORRUPT)
    assert ends_after(faults, 10_000)


def test_no_timer_runs_on_after_a_probation():
    faults = make_faults()
    trip(faults, fault.UNDERVOLTAGE)
    for _ in range(60):  # days, which would overflow a count of milliseconds
        faults.end_sample(24 * HOUR_MS, True)
    trip(faults, fault.UNDERVOLTAGE)
    assert ends_after(faults, 10_000)


def test_clear_gives_the_retries_back_to_those_that_it_clears():
    faults = make_faults(recovery_retries=1)
    trip(faults, fault.STRING_OVERCURRENT, fault.OVERVOLTAGE)
    faults.end_sample(10_000, True)
    trip(faults, fault.STRING_OVERCURRENT)
    faults.end_sample(100, True)
    faults.clear()
    trip(faults, fault.STRING_OVERCURRENT)
    assert ends_after(faults, 10_000)
    trip(faults, fault.OVERVOLTAGE)
    assert ends_after(faults, HOUR_MS)


def test_a_restart_does_not_retry_a_short_circuit():
    faults = make_faults(recovery_retries=1)
    for _ in range(2):
        faults.end_sample(10_000, True)
        trip(faults, fault.STRING_OVERCURRENT)
    faults = restart(faults)
    faults.end_sample(HOUR_MS, True)
    assert faults.names() == ["string-overcurrent"]


@pytest.mark.parametrize(("up_ms", "latches"), [(60_000, True), (300_000, False)])
def test_a_board_that_keeps_resetting_is_counted_on_the_flash(up_ms, latches):
    faults = make_faults(recovery_retries=2)
    for _ in range(3):
        assert not faults.standing
        faults = restart(faults, recovery_retries=2)
        trip(faults, fault.WATCHDOG_RESET)
        assert faults.unsaved
        faults.end_sample(20_000, True)
        faults.end_sample(up_ms, True)
    assert bool(faults.latched()) == latches


def test_a_count_of_resets_lapses_on_a_board_that_then_runs_well():
    faults = make_faults()
    faults.restore({"boot": 1, "latched": [], "log": [], "resets": 4})
    faults.end_sample(300_000, True)
    assert faults.to_record()["resets"] == 0
    faults.restore({"boot": 1, "latched": [], "log": []})
    assert faults.to_record()["resets"] == 0


def test_a_fault_latched_under_manual_is_released_by_auto_and_taken_off_the_flash():
    faults = make_faults("manual")
    trip(faults, fault.OVERVOLTAGE)
    faults = restart(faults)
    assert ends_after(faults, 10_000)
    assert (faults.unsaved, faults.to_record()["latched"]) == (True, [])


def test_a_frozen_reading_is_remembered_across_a_restart_though_it_would_release():
    faults = make_faults()
    trip(faults, fault.SENSOR_FROZEN, fault.SENSOR_CORRUPT)
    assert restart(faults).names() == ["sensor-frozen"]


@pytest.mark.parametrize(("reading_mv", "remembered"), [(0, ["undervoltage"]), (2800, [])])
def test_an_undervoltage_that_would_release_is_remembered_only_at_0_v(reading_mv, remembered):
    faults = make_faults()
    for _ in range(3):
        faults.see(fault.UNDERVOLTAGE, 1, reading_mv)
        faults.end_sample(100, True)
    assert (faults.names(), restart(faults).names()) == (["undervoltage"], remembered)


def test_a_board_without_the_feature_says_so():
    with pytest.raises(Refused, match="leaves out recovery"):
        make_settings(without=["recovery"], recovery="auto")


@pytest.mark.parametrize("cell", [0, 7])
@pytest.mark.parametrize(
    ("reading_uv", "permitted_ma", "refused_ma"),
    [
        (4_100_001, (0, -1, -500), (1, 500)),
        (2_899_999, (0, 1, 500), (-1, -500)),
        (4_100_000, (500, -500, 1), ()),
        (2_900_000, (500, -500, -1), ()),
    ],
)
def test_a_cell_beyond_its_limit_is_helped_or_left_alone(cell, reading_uv, permitted_ma, refused_ma):
    settings = make_settings()
    sample, flow = make_sample(settings.pack), Flow(settings.pack)
    sample.cell_uv[cell] = reading_uv
    for current_ma in permitted_ma + refused_ma:
        flow.equalizer_ma[cell] = current_ma
        assert Recovery(settings).permits(sample, flow) is (current_ma in permitted_ma)


def test_nothing_runs_while_a_capacitor_reads_0_v():
    settings = make_settings(CAPACITOR)
    sample, flow = make_sample(settings.pack, 1), Flow(settings.pack)
    assert Recovery(settings).permits(sample, flow)
    sample.cell_uv[5] = 0
    assert not Recovery(settings).permits(sample, flow)
