"""Which swings teach the pack's capacity."""

from types import SimpleNamespace

import pytest

from evencell_fw.cycling.scale import PackScale
from evencell_fw.fixed import ONE

CAPACITY_MAS = 280 * 3_600_000


def capacity_after(*levels_and_counts_pct, hysteresis_uv=0):
    """A turn every 12 hours, of a pack of 110 %: its level, and how much of the way was counted."""
    zero = SimpleNamespace(ma=0, usual_ma=200)
    pack = SimpleNamespace(cell={"hysteresis_uv": hysteresis_uv})
    scale, turns = PackScale(SimpleNamespace(uc_per_ppm=CAPACITY_MAS // 1000, zero=zero, pack=pack)), []
    for turn, (level_pct, counted_pct) in enumerate(levels_and_counts_pct):
        point = SimpleNamespace(
            level_ppm=level_pct * 10_000,
            counted_ppm=counted_pct * 10_000,
            doubt_ppm=10_000,
            read_mas=CAPACITY_MAS * 110 * level_pct // 10_000,
            time_s=turn * 43_200,
            own_ppm=0,
            settled=None,
        )
        turns = [*turns[-2:], point]
        scale.learn(turns)
    return scale.capacity / ONE


def test_swings_between_two_readings_teach_the_capacity():
    assert capacity_after(*[(98, 0), (78, 0)] * 10) == pytest.approx(1.1, abs=0.01)


def test_with_hysteresis_the_same_doubts_need_a_longer_swing():
    assert capacity_after(*[(98, 0), (78, 0)] * 10, hysteresis_uv=10_000) == 1
    assert capacity_after(*[(98, 0), (48, 0)] * 10, hysteresis_uv=10_000) == pytest.approx(1.1, abs=0.01)


def test_swings_that_end_on_a_count_teach_only_where_the_curve_has_a_slope():
    swings = [(98, 0), (48, 50)] * 10
    assert capacity_after(*swings, hysteresis_uv=10_000) == 1
    assert capacity_after(*swings) == pytest.approx(1.1, abs=0.01)


def test_two_readings_teach_it_across_the_counted_turns_between_them():
    dull_days = (70, 28), (98, 0), (70, 28), (75, 23), (45, 53), (50, 48), (10, 0)
    assert capacity_after(*dull_days[:-1], hysteresis_uv=10_000) == 1
    assert capacity_after(*dull_days, hysteresis_uv=10_000) == pytest.approx(1.1, abs=0.01)
