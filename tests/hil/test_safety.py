from dataclasses import replace

import pytest

from evencell_hil.safety import MAX_VIOLATIONS
from tests.host.plant import rig as wiring
from tests.host.plant.rig import BOTH, EVEN, LOWER, ODD, S1, S2, S3, SM, UPPER, Rig, leg, train

STOPPED = (None, None)
RUNNING = (leg(60), leg())
TRAIN = train(1, 3, wiring.INVERTED_ODD)


def test_a_sequence_at_the_very_limits_is_safe():
    rig = Rig()
    for lines in ((LOWER, UPPER), (UPPER, LOWER), (BOTH, BOTH)):
        rig.put(2000, lines=lines).put(1000, legs=(leg(10, dead_time_ns=50), leg()))
        rig.put(legs=STOPPED).put(500, lines=(0, 0))
    assert rig.broken_rules == []


@pytest.mark.parametrize("steps", [1, 2])
def test_a_reset_that_drops_everything_at_once_is_safe(steps):
    rig = Rig().put(2000 if steps == 2 else 50, lines=(LOWER, LOWER))
    if steps == 2:
        rig.put(1000, legs=RUNNING)
    assert rig.put(1000, lines=(0, 0), legs=STOPPED).broken_rules == []


def test_the_same_reset_is_unsafe_with_switches_that_open_before_the_current_dies():
    rig = Rig(circuit={"switch_off_us": 10}).transfer()
    assert rig.put(lines=(0, 0), legs=STOPPED).broken_rules == ["change-under-current"]


@pytest.mark.parametrize("word", [S1 | S3, S2 | SM, S1 | S3 | SM, S1 | S2 | ODD | EVEN])
def test_shorted_taps(word):
    assert Rig().put(lines=(0, word)).broken_rules == ["shorted-taps"]


def test_a_violation_says_when_and_where():
    (violation,) = Rig().wait(1.5).put(lines=(0, S1 | S3)).monitor.violations
    assert (violation.at_s, violation.detail) == (1.5, "m1_y_s1 + m1_y_s3 short cells 3-4")


@pytest.mark.parametrize("word", [S1 | S2 | EVEN, S2 | S3 | ODD, S1 | SM | EVEN])
def test_reversed_polarity(word):
    assert Rig().put(lines=(word, 0)).broken_rules == ["reversed-polarity"]


def test_too_little_dead_time_shorts_through_switches_that_are_still_opening():
    rig = Rig().put(2000, lines=(LOWER, 0)).put(499, lines=(0, 0)).put(lines=(UPPER, 0))
    assert rig.broken_rules == ["shorted-taps", "matrix-dead-time"]


def test_closing_against_a_welded_switch_is_a_short():
    rig = Rig()
    rig.plant.inject("stuck-switch", cell=1)
    assert rig.transfer((LOWER, LOWER)).stop().broken_rules == []
    assert rig.put(lines=(UPPER, LOWER)).broken_rules == ["shorted-taps"]


def test_opening_the_matrix_under_running_legs():
    assert Rig().transfer().put(lines=(0, 0)).broken_rules == ["change-under-current"]


def test_closing_the_matrix_under_running_legs():
    assert Rig().put(5000, legs=RUNNING).put(lines=(LOWER, LOWER)).broken_rules == ["change-under-current"]


def test_another_modules_matrix_may_move_while_legs_run():
    rig = Rig(pack={"modules": 2, "cells_per_module": 4}).put(2000, lines=(LOWER, LOWER, 0, 0))
    assert rig.put(1000, legs=RUNNING + STOPPED).put(lines=(LOWER,) * 4).broken_rules == []


@pytest.mark.parametrize("wait_us", [0, 1999])
def test_legs_before_settling(wait_us):
    assert Rig().put(wait_us, lines=(LOWER, LOWER)).put(legs=RUNNING).broken_rules == ["legs-before-settling"]


@pytest.mark.parametrize(
    ("topology", "legs", "rule"),
    [
        ("cidab", (leg(), leg(dead_time_ns=49)), "leg-dead-time"),
        ("cidab", (leg(), leg(frequency_hz=50_000)), "legs-out-of-step"),
        ("ps-scc", (leg(dead_time_ns=0),) * 5, "leg-dead-time"),
        ("ps-scc", (leg(frequency_hz=90_000), *[leg()] * 4), "legs-out-of-step"),
        ("ps-scc", (leg(frequency_hz=140_000),) * 5, "continuous-conduction"),
        ("ivd-vm", (leg(), leg(), leg(5)), "legs-out-of-phase"),
        ("ivd-vm", (leg(), leg(359.5), None), None),
    ],
)
def test_leg_rules(topology, legs, rule):
    assert Rig(topology).put(legs=legs).broken_rules == ([rule] if rule else [])


def test_pumping_charge_into_an_unconnected_port():
    assert Rig().transfer((LOWER, 0)).broken_rules == ["open-port"]


@pytest.mark.parametrize(
    ("pulses", "rules"),
    [
        (TRAIN, []),
        (replace(TRAIN, gap_ns=100), []),
        (replace(TRAIN, gap_ns=99), ["matrix-dead-time", "shorted-taps"]),
        (replace(TRAIN, first=TRAIN.first | 1 << 2), ["shorted-taps"]),
        (replace(TRAIN, first=TRAIN.first | wiring.DIRECT_ODD), ["wrong-winding"]),
        (replace(TRAIN, second=TRAIN.second | wiring.PRIMARY), ["wrong-winding"]),
        (train(1, 3, wiring.DIRECT_ODD), ["open-port"]),
        (train(1, 3, 0), ["open-port"]),
        (train(1, 3, wiring.DIRECT_EVEN), ["reversed-polarity"]),
        (replace(TRAIN, on_ns=220_000), ["continuous-conduction"]),
    ],
)
def test_pulse_train_rules(pulses, rules):
    rig = Rig("multiplexed").put(1_000_000, pulses=pulses)
    assert rig.broken_rules[: len(rules)] == rules
    assert bool(rig.broken_rules) == bool(rules)


def test_holding_the_primary_across_a_cell():
    assert Rig("multiplexed").put(lines=(TRAIN.first,)).broken_rules == ["winding-held"]


def two_stage(*steps, lines=(1, 0)):
    rig = Rig("two-stage", {"modules": 2}).put(2000, lines=lines)
    for enabled in steps:
        rig.put(1000, legs=tuple(leg(dead_time_ns=0) if on else None for on in enabled))
    return rig


def test_two_stage_order():
    second, both, first, neither = (1, 0, 0), (1, 0, 1), (0, 0, 1), (0, 0, 0)
    assert two_stage(second, both, second, neither).put(lines=(0, 0)).broken_rules == []
    assert two_stage(second, both).put(lines=(0, 0), legs=(None,) * 3).broken_rules == []
    assert two_stage(first).broken_rules == ["stage-order"]
    assert two_stage(both).broken_rules == ["stage-order"]
    assert two_stage(second, both, first).broken_rules == ["stage-order"]
    assert two_stage(second, lines=(0, 1)).broken_rules == ["open-port"]
    assert two_stage(lines=(0b11, 0)).broken_rules == ["shorted-taps"]


@pytest.mark.parametrize(
    ("kind", "cell", "seconds", "rules"),
    [
        ("overvoltage", 3, 0.4, []),
        ("overvoltage", 3, 0.6, ["cell-limit"]),
        ("overvoltage", 3, 5, ["cell-limit"]),
        ("overvoltage", 1, 5, []),  # the equalizer is bringing it back
        ("overvoltage", 2, 5, []),  # the equalizer has no part in it
        ("undervoltage", 1, 0.6, ["cell-limit"]),
        ("undervoltage", 3, 5, []),
    ],
)
def test_a_cell_beyond_a_limit_may_be_pushed_only_for_the_reaction_time(kind, cell, seconds, rules):
    rig = Rig().transfer()
    rig.plant.inject(kind, cell)
    assert rig.wait(seconds).stop().wait(5).broken_rules == rules


@pytest.mark.parametrize(
    ("kind", "rules"), [("converter-leak", []), ("software-overcurrent", ["cell-limit"])]
)
def test_only_current_that_the_outputs_could_stop_counts_as_pushing(kind, rules):
    rig = Rig().transfer()
    rig.plant.inject("undervoltage", cell=2)
    rig.plant.inject(kind, value=1)
    assert rig.wait(1).broken_rules == rules


def test_charging_a_full_cell_until_it_passes_its_limit():
    rig = Rig(pack={"initial_soc": [0.9, 0.9, 0.97, 0.9], "capacity_ah": 0.1}).transfer()
    assert rig.wait(2).broken_rules == []
    assert rig.wait(60).broken_rules == ["cell-limit"]


def test_pauses_for_samples_do_not_excuse_pushing():
    rig = Rig("multiplexed")
    rig.plant.inject("overvoltage", 3)
    for _ in range(10):
        rig.put(99_000, pulses=TRAIN).put(1000, pulses=None)
    assert rig.broken_rules == ["cell-limit"]


def test_a_lasting_hazard_is_reported_once_and_the_list_is_bounded():
    rig = Rig().put(1000, lines=(S1 | S3, 0)).put(1000, charge_allowed=True)
    assert rig.broken_rules == ["shorted-taps"]
    for _ in range(MAX_VIOLATIONS + 5):
        rig.put(1000, lines=(0, 0)).put(lines=(0, 0), charge_allowed=False).put(10, lines=(S1 | S3, 0))
    assert len(rig.broken_rules) == MAX_VIOLATIONS
