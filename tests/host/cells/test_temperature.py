import math

import numpy as np
import pytest

from evencell.cells import load_cell
from evencell.errors import InputError

COLD = """name = "cold"
version = 1
series_ohm = 0.02
[limits]
min_v = 2.5
max_v = 4.25
max_current_a = 5
min_temperature_c = -20
max_temperature_c = 60
min_charge_temperature_c = 0
max_charge_current_a = 2
[battery]
capacity_ah = 2
ocv_v = [3.0, 3.7, 4.2]
[temperature]
points_c = [0, 25]
series_scale = [2, 1]
[[rc]]
tau_s = 10
resistance_ohm = 0.01
resistance_scale = [3, 1]
tau_scale = [1.5, 1]
[[rc]]
tau_s = 0.1
resistance_ohm = 0.02
resistance_scale = [4, 1]
"""


def load(tmp_path, text=COLD):
    (tmp_path / "cold.toml").write_text(text)
    return load_cell("cold.toml", tmp_path)


def test_factors_follow_arrhenius_and_are_held_far_from_the_table(tmp_path):
    scales = load(tmp_path).scales([25, 0, 10, -15, -273])
    kelvin = math.log(2) / (1 / 273.15 - 1 / 298.15)
    law = [math.exp(kelvin * (1 / (273.15 + c) - 1 / 298.15)) for c in (25, 0, 10, -15, -15)]
    assert scales.series == pytest.approx(law)
    assert scales.rc_ohm[:, :2].tolist() == [[1, 4], [1, 3]]
    assert scales.rc_tau[:, :2].tolist() == [[1, 1], [1, 1.5]]


def test_a_cell_without_a_table_ignores_temperature():
    cell = load_cell("a123-lfp")
    assert np.array_equal(cell.scales([-20, 60]).rc_ohm, np.ones((3, 2)))
    assert cell.scales(0).series == 1
    assert list(cell.nominal())[-1] == "max_temperature_c"


def test_the_firmware_gets_percentages_of_its_own_model(tmp_path):
    nominal = load(tmp_path).nominal()
    assert nominal["temperature_c"] == [-15, 0, 25, 40]
    assert [row[1:3] for row in nominal["scale_pct"]] == [[300, 100], [300, 100], [150, 100]]
    assert (nominal["min_charge_temperature_c"], nominal["max_charge_current_ma"]) == (0, 2000)
    assert "max_charge_temperature_c" not in nominal


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0, 25]", "[25, 0]", "should rise from cold to hot"),
        ("[1.5, 1]", "[1.5]", r"rc\[1\].tau_scale should have one factor for each"),
        ("[temperature]\npoints_c = [0, 25]\nseries_scale = [2, 1]", "", "one factor for each"),
        ("[2, 1]", "[0, 1]", "series_scale"),
        ("charge_temperature_c = 0", "charge_temperature_c = -30", "should be a range within"),
        ("charge_current_a = 2", "charge_current_a = 6", "should not exceed"),
    ],
)
def test_a_wrong_table_or_window_is_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, COLD.replace(old, new))
