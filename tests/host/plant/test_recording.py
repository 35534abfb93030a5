import re
from dataclasses import replace

import pytest

from evencell.errors import InputError
from evencell.plant import Plant
from evencell_hil.bench import run_scenario
from evencell_hil.scenario import make_scenario
from tests.host.plant.rig import FOUR_CELLS, make_spec

RIDE = "time_s,current_a\n100,-2\n101,-2\n101.5,9\n101.5,1\n103,0\n104,-1\n105,5\n"


@pytest.fixture
def play(tmp_path):
    def make(text=RIDE, charge_allowed=True, pack=FOUR_CELLS, **keys):
        (tmp_path / "ride.csv").write_text(text)
        plant = Plant(make_spec(pack=pack, load=[{"profile": "ride.csv", **keys}]), 1, tmp_path)
        plant.apply(replace(plant.equalizer.off, charge_allowed=charge_allowed, discharge_allowed=True))
        return plant

    return make


def currents_a(plant, seconds=7):
    return [plant.advance_to(second * 1_000_000) or plant.string_a for second in range(seconds)]


def test_each_value_holds_until_the_next_row_even_between_samples(play):
    plant = play()
    before = plant.cells.soc.copy()
    assert currents_a(plant) == [-2, -2, 1, 0, -1, 0, 0]
    assert (plant.cells.soc - before) * plant.cells.capacity_as == pytest.approx([-2.5] * 4, abs=0.01)


def test_a_profile_can_be_scaled_cut_short_and_repeated(play):
    assert currents_a(play(profile_scale=2, duration_s=3, repeat=2)) == [-4, -4, 2, -4, -4, 2, 0]


def test_a_loop_lasts_as_long_as_its_segment(play):
    assert currents_a(play(loop=True, duration_s=11), 13) == [-2, -2, 1, 0, -1] * 2 + [-2, 0, 0]


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_loop_ends_at_the_limit_of_its_net_direction_and_the_other_rows_flow(play, sign):
    limit_v = 3.7 + 0.35 * sign
    text = "time_s,current_a\n0,-1\n10,3\n50,0\n"
    pack = {"initial_ocv_v": [3.7] * 4}
    plant = play(text, pack=pack, profile_scale=sign, loop=True, cell_limit_v=limit_v, at_limit="end")
    seen_a, furthest_v = [], []
    while not plant.load_is_over:
        plant.advance_to(plant.time_us + 1_000_000)
        seen_a.append(sign * plant.string_a)
        furthest_v.append((sign * plant.terminal_v).max())
    assert seen_a[:50] == [-1] * 10 + [3] * 40
    assert len(seen_a) > 100
    assert seen_a[:-1] == (seen_a[:50] * 100)[: len(seen_a) - 1]
    assert max(furthest_v) == pytest.approx(sign * limit_v, abs=0.003)


def test_each_row_obeys_the_signal_of_its_direction(play):
    assert currents_a(play(charge_allowed=False)) == [-2, -2, 0, 0, -1, 0, 0]


def test_keys_say_what_the_file_does_not(play):
    text = RIDE.replace("time_s,current_a", "when,load")
    keys = {"time_column": "when", "current_column": "load", "current_unit": "mA", "discharge": "positive"}
    assert currents_a(play(text, **keys), 3) == [0.002, 0.002, -0.001]


def test_a_run_plays_a_testers_file_and_records_what_was_inferred(tmp_path):
    rows = "".join(f"{t},{3.7 - 0.05 * (5 <= t < 15)},{2000 * (5 <= t < 15)}\n" for t in range(20))
    (tmp_path / "test.csv").write_text("Test Time (s),Voltage (V),Current (mA)\n" + rows)
    keys = {"duration_s": 10, "start": False, "pack": FOUR_CELLS, "load": [{"profile": "test.csv"}]}
    run_scenario(make_scenario(keys, tmp_path / "run.toml"), "cpython", out=tmp_path)
    assert (tmp_path / "trace.csv").read_text().splitlines()[-1].startswith("10.000000,-2.00000,")
    assert "profile,test.csv: positive current lowers" in (tmp_path / "events.csv").read_text()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (RIDE, {"profile": "none.csv"}, r"load\[1\].profile: .*none.csv: No such file"),
        (RIDE.replace("current_a", "current"), {}, "current_unit"),
        (RIDE, {"profile_scale": 1000}, "2000 A is over the limit"),
        (re.sub(r"10[\d.]+,", "7,", RIDE), {}, "time"),
        (RIDE, {"current_a": 1}, "a profile takes no current_a"),
        (RIDE, {"profile": None, "loop": True}, "loop needs a profile"),
        ("time_s,current_a\n0,1\n1,-1\n2,0\n", {"cell_limit_v": 3}, "neither upper nor lower"),
        ("time_s,current_a\n0,1\n0.0001,-1\n0.0003,0\n", {"loop": True}, "too short to loop"),
        (RIDE, {"profile": None, "current_unit": "A"}, "current_unit needs a profile"),
    ],
)
def test_a_bad_profile_names_its_cause(play, text, keys, message):
    with pytest.raises(InputError, match=message):
        play(text, **keys)
