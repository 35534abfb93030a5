"""The monitor's rules for the charge and discharge outputs. The rig samples every 100 ms."""

import pytest

from tests.host.plant.rig import Rig

VOLTAGE, CURRENT, TEMPERATURE = (f"{what}-permission" for what in ("voltage", "current", "temperature"))
CHARGE, DISCHARGE = {"charge_allowed": True}, {"discharge_allowed": True}
# Rated 10 A, 2.5 to 4.25 V and 0 to 60 C. So little resistance keeps a large current from moving the voltage.
STIFF_CELLS = {"initial_ocv_v": [3.7] * 4, "resistance_scale": 0.01}


def loaded(*segments):
    return Rig(pack=STIFF_CELLS, load=list(segments)).put(**CHARGE, **DISCHARGE)


@pytest.mark.parametrize(
    ("kind", "value", "outputs", "rules"),
    [
        ("overvoltage", 4.261, CHARGE, [VOLTAGE]),
        ("overvoltage", 4.259, CHARGE, []),
        ("overvoltage", 4.4, DISCHARGE, []),
        ("undervoltage", 2.489, DISCHARGE, [VOLTAGE]),
        ("undervoltage", 2.491, DISCHARGE, []),
        ("undervoltage", 2.3, CHARGE, []),
        ("overtemperature", 46.1, CHARGE, [TEMPERATURE]),
        ("overtemperature", 45.9, CHARGE, []),
        ("overtemperature", 61.1, DISCHARGE, [TEMPERATURE]),
        ("overtemperature", 60.9, DISCHARGE, []),
        ("undertemperature", -1.1, CHARGE, [TEMPERATURE]),
        ("undertemperature", -0.9, CHARGE, []),
        ("undertemperature", -21.1, DISCHARGE, [TEMPERATURE]),
        ("undertemperature", -20.9, DISCHARGE, []),
        ("overtemperature", 90, {}, []),
    ],
)
def test_each_limit_binds_its_own_output(kind, value, outputs, rules):
    rig = Rig().put(**outputs)
    rig.plant.inject(kind, 3, value)
    assert rig.wait(5).broken_rules == rules


@pytest.mark.parametrize(
    ("celsius", "rules"), [(60.9, []), (-25.9, []), (61.1, [TEMPERATURE] * 2), (-26.1, [TEMPERATURE] * 2)]
)
def test_a_capacitor_has_one_temperature_window(celsius, rules):
    rig = Rig(pack={"cell": "edlc-400f", "cells_per_module": 4, "temperature_c": celsius})
    assert rig.put(5_000_000, **CHARGE, **DISCHARGE).broken_rules == rules


@pytest.mark.parametrize(
    ("kind", "allowed_s", "rule"), [("overvoltage", 1.2, VOLTAGE), ("overtemperature", 2.2, TEMPERATURE)]
)
def test_the_reaction_time(kind, allowed_s, rule):
    rig = Rig().put(**CHARGE)
    rig.plant.inject(kind)
    assert rig.wait(allowed_s - 0.01).broken_rules == []
    assert rig.wait(0.02).broken_rules == [rule]
    assert rig.wait(20).broken_rules == [rule]


def test_dropping_the_output_in_time_starts_the_count_again():
    rig = Rig()
    rig.plant.inject("overvoltage")
    for _ in range(3):
        rig.put(1_100_000, **CHARGE).put(100_000, charge_allowed=False)
    assert rig.broken_rules == []


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("amps", "seconds", "rules"),
    [
        (10.4, 30, []),
        (10.6, 11.1, []),
        (10.6, 11.4, [CURRENT]),
        (20.9, 11.1, []),
        (21.1, 1.1, []),
        (21.1, 1.4, [CURRENT]),
        (21.1, 30, [CURRENT]),
    ],
)
def test_a_surge_is_bounded_in_size_and_in_time(sign, amps, seconds, rules):
    assert loaded({"duration_s": seconds, "current_a": sign * amps}).wait(31).broken_rules == rules


@pytest.mark.parametrize(("pause_s", "rules"), [(0.1, [CURRENT]), (0.3, [])])
def test_pulses_add_up_unless_they_are_rare(pause_s, rules):
    rig = loaded({"duration_s": 0.1, "current_a": -30}, {"duration_s": pause_s, "repeat": 100})
    assert rig.wait(20).broken_rules == rules


def test_a_violation_names_the_cell_and_the_output():
    rig = Rig().put(**CHARGE)
    rig.plant.inject("overvoltage", 3, 4.4)
    (violation,) = rig.wait(2).monitor.violations
    assert violation.detail == "cell 3 is at 4.400 V, and charge is still allowed"
