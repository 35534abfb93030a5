import pytest

from evencell.boards import load_board
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario


def test_each_sensor_takes_its_own_trim_once_even_while_no_readings_arrive():
    sensor = {
        "converter_offset_ma": [20, 60],
        "string_offset_ma": 250,
        "converter_noise_ma": 0,
        "string_noise_ma": 0,
    }
    with Bench(make_scenario({"pack": {"cells_per_module": [4, 4]}, "sensor": sensor}), "cpython") as bench:
        bench.client.set(
            converter2_zero_ma=-40, converter2_gain_permille=900, string_zero_ma=50, string_gain_permille=1100
        )
        bench.run_for(0.3)
        bench.inject("link-loss")
        bench.run_for(0.5)
        status = bench.client.status()
    assert (status.converter_ma, status.string_ma) == ((20, 90), 220)


def test_a_trim_cannot_put_a_limit_beyond_the_sensors_range():
    settings = Settings(load_board("pico-cidab-12").config())
    settings.update([("overcurrent_ma", 6000)])
    with pytest.raises(Refused, match="overcurrent_ma must be below 5775"):
        settings.update([("converter1_gain_permille", 700)])
    assert settings.get("converter1_gain_permille") == 1000
