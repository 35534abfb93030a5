"""The planners on an ideal pack, against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from evencell_fw.auto.groups import plan_groups
from evencell_fw.auto.pairs import PairPlanner

WINDOW = 8000
EFFICIENCY = 100  # 128ths


def finish(planner):
    try:
        while True:
            next(planner)
    except StopIteration as stop:
        return stop.value


def least_moved(charges):
    count = len(charges)
    pairs = [(a, b) for a in range(count) for b in range(count) if (a < count // 2) != (b < count // 2)]
    change = np.zeros((count, len(pairs) + 1))
    for column, (source, target) in enumerate(pairs):
        change[source, column], change[target, column] = -1, EFFICIENCY / 128
    change[:, -1] = -1  # the window's bottom
    limits = np.r_[WINDOW - np.array(charges), charges]
    return linprog([1] * len(pairs) + [0], np.vstack([change, -change]), limits).fun


@pytest.mark.parametrize("seed", range(60))
def test_pairs_reach_the_window_with_little_more_than_the_least_charge(seed):
    random = np.random.default_rng(seed)
    count, reach = (4, 8, 12)[seed % 3], random.choice([10_000, 50_000, 400_000])
    charges = (500_000 + random.integers(-reach, reach, count)).tolist()
    if seed % 2:
        charges = [charges[0]] + [500_000] * (count - 1)
        random.shuffle(charges)
    least, moved, planner = least_moved(charges), 0, PairPlanner()
    for _ in range(100):
        if (pair := finish(planner.plan(charges, [200] * count, WINDOW, EFFICIENCY))) is None:
            break
        source, target, amount = pair
        assert (source < count // 2) != (target < count // 2)
        charges[source] -= amount
        charges[target] += amount * EFFICIENCY // 128
        moved += amount
    assert max(charges) - min(charges) <= WINDOW + 1000
    assert moved <= 1.02 * least + WINDOW // 4


def test_a_difference_within_its_doubt_is_left_alone():
    charges = [500_000, 540_000, 500_000, 500_000]
    assert finish(PairPlanner().plan(charges, [35_000] * 4, WINDOW, EFFICIENCY)) is None
    assert finish(PairPlanner().plan(charges, [10_000] * 4, WINDOW, EFFICIENCY))[0] == 1


def test_cells_on_a_plateau_take_turns_whatever_their_estimates():
    charges, doubts = [990_000] + [820_000] * 5 + [780_000] + [820_000] * 5, [5000] + [100_000] * 11
    planner = PairPlanner()
    plans = [finish(planner.plan(charges, doubts, WINDOW, EFFICIENCY)) for _ in range(6)]
    assert sorted(target for _, target, _ in plans) == list(range(6, 12))
    assert max(amount for _, _, amount in plans) <= WINDOW


def groups(charges, doubt=200):
    return finish(plan_groups(charges, [doubt] * len(charges), 2, WINDOW, WINDOW // 3, False))


def test_groups_head_for_the_common_level_in_step():
    surpluses = groups([560_000] * 2 + [520_000] * 2 + [460_000] * 4)
    assert np.array(surpluses) / surpluses[0] == pytest.approx([1, 1 / 3, -2 / 3, -2 / 3], abs=1e-3)
    assert 50_000 < surpluses[0] <= 60_000


def test_groups_within_their_doubt_are_left_alone():
    assert groups([520_000] * 4 + [500_000] * 4, doubt=10_000) is None


def test_a_low_module_is_not_charged_past_its_fullest_cell():
    assert groups([800_000] * 4 + [300_000, 955_000] * 2) is None
    assert groups([800_000] * 4 + [300_000, 930_000] * 2)[2] == pytest.approx(-30_000, abs=2)
