import pytest

from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

BANK = {"cell": "lfp-280ah", "modules": 2, "cells_per_module": 8, "initial_soc": 0.5}
SMALL = {"cell": "ncr18650pf", "cells_per_module": 4}
CAPACITORS = {"topology": "ivd-vm", "pack": {"modules": 1, "initial_ocv_v": [1.5] * 5 + [1.8]}}
IGNORED = ["nothing", "voltage", "current"]


def open_bench(**keys):
    return Bench(make_scenario({"pack": BANK, "sample_period_ms": 1000, **keys}), "cpython")


def status_of(**keys):
    with open_bench(**keys) as bench:
        bench.run_for(1.5)
        return bench.client.status()


def follow(amps, seconds, **keys):
    """Run an inverter; return the bench, and each sample's lowest cell, highest cell and current."""
    trace = []
    with open_bench(can="pylon", load=[{"current_a": amps, "follow_limits": True}], **keys) as bench:
        plant = bench.plant
        bench.run_until(
            lambda: trace.append((plant.terminal_v.min(), plant.terminal_v.max(), plant.string_a)), seconds
        )
    return bench, *zip(*trace, strict=True)


def one_apart(others, one):
    return {**BANK, "initial_soc": [others] * 15 + [one]}


def test_a_bank_at_half_charge_may_do_all_but_the_last_of_its_trip_currents():
    status = status_of()
    assert (status.charge_limit_ma, status.discharge_limit_ma) == pytest.approx((119_000, 238_000), rel=0.001)
    assert (status.charge_limit_mv, status.discharge_limit_mv) == pytest.approx((56_800, 46_350), abs=60)


def test_the_limits_follow_the_settings_and_stay_inside_the_trips():
    status = status_of(settings={"charge_mv": 3450, "discharge_mv": 3000, "charge_current_ma": 20_000})
    assert (status.charge_limit_mv, status.discharge_limit_mv) == pytest.approx((55_200, 48_000), abs=60)
    assert status.charge_limit_ma == 20_000
    status = status_of(
        settings={"overvoltage_mv": 3500, "undervoltage_mv": 3000, "string_overcurrent_ma": 50_000}
    )
    assert (status.charge_limit_mv, status.discharge_limit_mv) == pytest.approx((55_200, 48_800), abs=60)
    assert (status.charge_limit_ma, status.discharge_limit_ma) == pytest.approx((42_500, 42_500), rel=0.001)


@pytest.mark.parametrize(
    ("degrees", "charge_a", "discharge_a"),
    [([0.5, 25], 0, 100), ([25, 6], 50, 100), ([25, 49], 50, 50), ([54.5, 25], 0, 0), ([-17, -10], 0, 20)],
)
def test_the_furthest_module_tapers_the_currents(degrees, charge_a, discharge_a):
    settings = {"charge_current_ma": 100_000, "discharge_current_ma": 100_000, "charge_mv": 3600}
    status = status_of(pack={**BANK, "temperature_c": degrees}, settings=settings)
    assert (status.charge_limit_ma / 1000, status.discharge_limit_ma / 1000) == pytest.approx(
        (charge_a, discharge_a), abs=1
    )


@pytest.mark.parametrize(
    ("pack", "most_under_v"),
    [({**BANK, "temperature_c": 0.5}, 0.06), (one_apart(0.9, 1.0), 0.38)],
    ids=["cold", "over its end"],
)
def test_a_stopped_charge_keeps_its_voltage_limit_near_the_packs(pack, most_under_v):
    with open_bench(pack=pack) as bench:
        bench.run_for(2)
        status, pack_v = bench.client.status(), bench.plant.terminal_v.sum()
    assert status.charge_limit_ma == 0
    assert pack_v - most_under_v < status.charge_limit_mv / 1000 < pack_v + 0.06


def test_an_inverter_that_discharges_to_the_voltage_limit_is_not_led_further_down():
    pack = {**BANK, "initial_soc": 0.04, "temperature_c": 0.5}
    first_mv = status_of(pack=pack).charge_limit_mv
    load = [
        {"duration_s": 2},
        {"current_a": -50, "limit_v": (first_mv - 20) / 1000},
    ]  # its reading is a little high
    with open_bench(pack=pack, load=load, sample_period_ms=5000) as bench:
        before_v = bench.plant.cells.emf_v.sum()
        bench.run_for(2000)
        assert bench.plant.cells.emf_v.sum() < first_mv / 1000 < before_v
        assert bench.client.status().charge_limit_mv == first_mv


def test_the_end_voltages_cannot_cross():
    with open_bench() as bench:
        assert "must be below charge_mv" in bench.command("set discharge_mv 3560")[-1]


def test_a_limit_at_zero_waits_for_room_and_then_rises_slowly():
    with open_bench(pack={**BANK, "modules": 1, "temperature_c": 0.5}) as bench:

        def amps_at(degrees, seconds):
            bench.inject("overtemperature", value=degrees)
            bench.run_for(seconds)
            return bench.client.status().charge_limit_ma / 1000

        bench.run_for(2)
        assert amps_at(1.5, 5) == 0
        assert 0 < amps_at(25, 3) < 30
        assert amps_at(25, 120) > 115
        assert amps_at(1.5, 2) == pytest.approx(6, abs=1)


@pytest.mark.parametrize("ignores", IGNORED)
def test_a_charger_set_too_high_fills_a_cell_that_runs_ahead_without_a_trip(ignores):
    keys = {"pack": one_apart(0.94, 0.97), "sample_period_ms": 2000}
    bench, _, highest_v, amps = follow(60, 1200, inverter={"ignores": ignores, "delay_s": 10}, **keys)
    assert (bench.faults, max(amps)) == ([], 60)
    assert max(highest_v) < 3.57
    assert bench.plant.cells.soc.max() > 0.99


def test_the_same_charger_trips_the_bank_if_it_ignores_the_frames():
    with open_bench(pack=one_apart(0.94, 0.99), load=[{"current_a": 60, "limit_v": 58.4}]) as bench:
        assert bench.run_until(lambda: bench.faults == ["overvoltage"], 600)


@pytest.mark.parametrize("ignores", IGNORED)
def test_a_load_empties_a_cell_that_lags_without_a_trip(ignores):
    bench, lowest_v, _, amps = follow(-100, 400, pack=one_apart(0.1, 0.04), inverter={"ignores": ignores})
    assert bench.faults == []
    assert min(amps) < -60
    assert min(lowest_v) == pytest.approx(2.9, abs=0.05)


@pytest.mark.parametrize(
    ("amps", "keys", "end_v"),
    [
        (10, {"pack": {**SMALL, "initial_soc": 0.87, "temperature_c": 12}}, 4.15),
        (-10, {"pack": {**SMALL, "initial_soc": 0.4, "temperature_c": -8}}, None),
        (40, CAPACITORS, 2.5),
    ],
    ids=["cool lithium-ion", "cold lithium-ion", "capacitors"],
)
def test_other_cells_are_held_by_the_current_limit_of_a_slow_inverter(amps, keys, end_v):
    bench, _, highest_v, currents = follow(amps, 240, inverter={"ignores": "voltage", "delay_s": 10}, **keys)
    assert set(bench.faults) <= {"undertemperature"}  # which stops only a charge
    assert max(current / amps for current in currents) > 0.04
    if end_v:
        assert end_v - 0.1 < max(highest_v) < end_v + 0.01
