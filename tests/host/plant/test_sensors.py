import numpy as np
import pytest

from evencell_fw.sample import NOT_READY, VALID
from tests.host.plant.rig import FOUR_CELLS, Rig


def readings_uv(count, **tables):
    plant = Rig(**tables).plant
    return np.array([plant.read().cell_uv for _ in range(count)]), plant


def test_default_readings_are_noisy_offset_and_quantised():
    cell_uv, plant = readings_uv(2000, pack={"modules": 4}, sensor={})
    error_mv = cell_uv / 1e3 - plant.terminal_v * 1e3
    assert not (cell_uv % 100).any()
    assert error_mv.std(axis=0) == pytest.approx(0.3, rel=0.1)
    assert error_mv.mean(axis=0) == pytest.approx(plant.sensors.offset_mv, abs=0.03)
    assert 1.0 < np.abs(plant.sensors.offset_mv).max() <= 1.2


def test_a_seed_gives_the_same_readings_again():
    first, again, other = (readings_uv(300, sensor={}, seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_given_offsets_apply_and_a_reading_is_never_negative():
    sensor = {"noise_mv": 0, "offset_mv": [1, -1], "string_noise_ma": 0, "string_offset_ma": 7}
    readings = Rig("ivd-vm", {"initial_ocv_v": [0, 0]}, sensor=sensor).plant.read()
    assert (readings.cell_uv.tolist(), readings.string_ma) == ([1000, 0], 7)


def test_tap_wires_shift_the_selected_cell_and_its_neighbours():
    plant = Rig(pack={**FOUR_CELLS, "tap_resistance_mohm": 20}).transfer().plant
    source_a, _, target_a, _ = plant.flow.cell_a
    expected_v = 0.02 * np.array([2 * source_a, -source_a - target_a, 2 * target_a, -target_a])
    assert plant.read().cell_uv / 1e6 - plant.terminal_v == pytest.approx(expected_v, abs=1e-4)


def test_the_converter_current_sensor_lags_by_10_ms():
    rig = Rig().transfer()
    running_ma = rig.plant.read().converter_ma[0]
    assert rig.put(10_000, legs=(None, None)).plant.read().converter_ma[0] == pytest.approx(
        running_ma / np.e, abs=1
    )


def test_late_channels_are_not_ready_at_power_on_or_after_a_restart():
    rig = Rig(pack={"modules": 2, "cells_per_module": 4}, sensor={"ready_after_s": [0, 1.5]})
    for _ in range(2):
        early, late = rig.wait(1.4).plant.read(), rig.wait(0.1).plant.read()
        assert (list(early.status), list(late.status)) == ([VALID, NOT_READY], [VALID, VALID])
        assert (early.cell_uv > 0).tolist() == [True] * 4 + [False] * 4
        rig.plant.restart_front_end()
