import numpy as np
import pytest

from evencell.plant import Plant
from tests.host.plant.rig import EXACT_SENSORS, make_spec

# At 0 C: three times the series resistance, and a pair with four times the resistance and twice the tau.
CELL = """
version = 1
name = "cold"
series_ohm = 0.02
limits = { min_v = 3.0, max_v = 4.2, max_current_a = 10.0, min_temperature_c = -20, max_temperature_c = 60 }
battery = { capacity_ah = 1000.0, ocv_v = [3.6, 3.8] }
temperature = { points_c = [0, 25], series_scale = [3.0, 1.0] }
rc = [{ tau_s = 10.0, resistance_ohm = 0.01, resistance_scale = [4.0, 1.0], tau_scale = [2.0, 1.0] }]
"""
WARM_V, COLD_V = 0.02 + 0.01 * (1 - np.exp(-2)), 0.06 + 0.04 * (1 - np.exp(-1))  # 20 s into 1 A


@pytest.fixture
def make_plant(tmp_path):
    (tmp_path / "cold.toml").write_text(CELL)

    def make(*load, **pack):
        pack = {"cell": "cold.toml", "cells_per_module": [4, 4], "initial_soc": 0.5, **pack}
        segments = [{"current_a": 1.0, "obey_signals": False, **segment} for segment in load]
        return Plant(make_spec(pack=pack, load=segments, sensor=EXACT_SENSORS), 1, tmp_path)

    return make


def rise_v(plant, time_s):
    plant.advance_to(time_s * 1_000_000)
    return plant.terminal_v - plant.cells.ocv_v


def test_each_modules_cells_follow_its_temperature(make_plant):
    plant = make_plant({}, temperature_c=[25, 0])
    assert rise_v(plant, 20) == pytest.approx([WARM_V] * 4 + [COLD_V] * 4)


def test_a_segment_sets_the_temperature_while_it_lasts(make_plant):
    plant = make_plant({"duration_s": 30, "temperature_c": 0}, {}, temperature_c=[25, 30])
    assert rise_v(plant, 20) == pytest.approx([COLD_V] * 8)
    assert plant.read().temperature_mc == [0, 0]
    assert rise_v(plant, 300)[:4] == pytest.approx([0.03] * 4)
    assert (plant.temperature_c, plant.read().temperature_mc) == ([25, 30], [25_000, 30_000])


def test_an_injected_temperature_is_the_modules_own_until_the_repair(make_plant):
    plant = make_plant({})
    plant.inject("undertemperature", cell=5, value=0)
    assert rise_v(plant, 20) == pytest.approx([WARM_V] * 4 + [COLD_V] * 4)
    plant.repair("undertemperature")
    assert plant.temperature_c == [25, 25]


def test_energy_balances_through_changes_of_temperature(make_plant):
    cold = {"duration_s": 20, "current_a": -9.0, "temperature_c": 0}
    plant = make_plant(cold, {"duration_s": 20, "current_a": 9.0, "repeat": 5})
    for step in range(1, 2001):
        plant.advance_to(step * 100_000)
    assert plant.energy_balance_error < 1e-5


def test_a_voltage_hold_stays_steady_once_the_cells_are_cold(make_plant):
    plant = make_plant({"duration_s": 1}, {"current_a": 9.0, "cell_limit_v": 3.8, "temperature_c": -15})
    highest_v = [(rise_v(plant, time_s) + plant.cells.ocv_v).max() for time_s in range(30, 60)]
    assert highest_v == pytest.approx([3.8] * 30, abs=2e-3)
