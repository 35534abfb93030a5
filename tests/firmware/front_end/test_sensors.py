"""The sensor drivers against the LTC6811 model."""

import gc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evencell.boards import board_names, load_board
from evencell_fw.drivers.analog import CurrentScale
from evencell_fw.sample import CORRUPT, NOT_READY, VALID
from evencell_hil.emulator.ltc6811 import pec
from tests.firmware.front_end.fake_board import FakeBoard


def sensing(name="pico-cidab-24", repeats=2, settled=True):
    config = load_board(name).config()
    config["board"]["ltc6811"]["open_wire_repeats"] = repeats
    board = FakeBoard(config)
    board.connect_sensors()
    if settled:
        assert set(board.take(2 * repeats + 1).status) == {VALID}
    return board


def volts(sample):
    return pytest.approx([microvolts / 1e6 for microvolts in sample.cell_uv], abs=51e-6)


@pytest.mark.parametrize(
    ("data", "code"), [("0001", "3d6e"), ("0360", "f46c"), ("123456789abc", "bc24"), ("ff" * 6, "664c")]
)
def test_the_models_pec_matches_published_values(data, code):
    assert pec(bytes.fromhex(data)).hex() == code


@pytest.mark.parametrize("name", board_names())
def test_every_board_reads_its_cells_and_currents(name):
    board = sensing(name)
    converter_ma = [300 * module - 700 for module in range(board.config["modules"])]
    board.show([1 + cell / 30 for cell in range(board.cell_count)], (), 41.0, converter_ma, -2500)
    sample = board.take()
    assert board.cell_v == volts(sample)
    assert list(sample.converter_ma) == pytest.approx(converter_ma, abs=5)
    assert list(sample.temperature_mc) == pytest.approx([41_000] * len(converter_ma), abs=50)
    half_step_ma = 3.3e9 / 8192 / board.wiring["string_current"]["uv_per_a"]
    # Half a step each for this reading and for the one that measured the reference.
    assert sample.string_ma == pytest.approx(-2500, abs=2 * half_step_ma + 1)
    assert sample.open_tap == 0


@pytest.mark.parametrize("pause_s", [0, 0.002, 0.005, 1.0, 1.49, 1.6, 1.9, 600])
@pytest.mark.parametrize("has_spare_time", [True, False])
def test_the_next_sample_is_fresh_after_any_pause(pause_s, has_spare_time):
    board = sensing("pico-two-stage-88")
    board.has_spare_time = has_spare_time
    board.show([2.9] * 88)
    sample = board.take(pause_s=pause_s)
    assert set(sample.status) == {VALID}
    assert board.cell_v == volts(sample)


def test_a_sample_survives_a_flash_write_that_lets_the_chips_fall_asleep_in_mid_conversion():
    board = sensing()
    board.sensors.start()
    board.wait(2.5)
    board.show([2.9] * 24)
    board.sensors.read(board.sample)
    assert set(board.sample.status) == {VALID}
    assert board.cell_v == volts(board.sample)


def test_sampling_continues_across_the_tick_wrap():
    board = sensing()
    board.take(pause_s=(1 << 30) / 1e6 - board.now_ns / 1e9 - 0.25)
    assert [bytes(board.take().status) for _ in range(5)] == [bytes([VALID, VALID])] * 5


@pytest.mark.parametrize(
    ("flag", "value", "status"),
    [("garbled", True, CORRUPT), ("deaf_to_conversions", True, NOT_READY), ("powered", False, CORRUPT)],
)
def test_a_failed_module_is_never_valid_and_leaves_the_other_alone(flag, value, status):
    board = sensing()
    setattr(board.chips[1], flag, value)
    board.chips[0].cell_v = [4.3] * 12
    for _ in range(25):
        sample = board.take()
        assert list(sample.status) == [VALID, status]
        assert sample.cell_uv[0] == 4_300_000
    setattr(board.chips[1], flag, not value)
    assert set(board.take(2).status) == {VALID}


@pytest.mark.parametrize("configuration", ["f80000000000", "fc0000000400", "fc0000000008"])
def test_a_changed_configuration_is_noticed_and_put_right(configuration):
    board = sensing()
    board.chips[0].configuration = bytes.fromhex(configuration)
    assert list(board.take().status) == [NOT_READY, VALID]
    assert list(board.take().status) == [VALID, VALID]
    assert board.chips[0].configuration.hex() == "fc0000000000"


@pytest.mark.parametrize("repeats", [2, 10])
def test_nothing_is_valid_before_the_first_open_wire_test(repeats):
    board = sensing(repeats=repeats, settled=False)
    assert {bytes(board.take().status) for _ in range(2 * repeats)} == {bytes([NOT_READY] * 2)}
    assert set(board.take().status) == {VALID}


@pytest.mark.parametrize("late_samples", range(1, 6))
def test_a_module_that_comes_up_late_is_tested_before_it_is_valid(late_samples):
    board = sensing(settled=False)
    board.show(open_taps=[17])
    board.chips[1].powered = False
    board.take(late_samples)
    board.chips[1].powered = True
    for _ in range(8):
        sample = board.take()
        assert sample.status[1] != VALID or sample.open_tap == 18
    assert sample.status[1] == VALID


@pytest.mark.parametrize("name", ["pico-cidab-24", "pico-ivd-vm-18", "pico-multiplexed-5"])
def test_each_open_tap_is_named_within_three_samples_and_cleared_when_mended(name):
    board = sensing(name)
    for tap in range(board.cell_count + 1):
        board.show(open_taps=[tap])
        board.take(2)
        assert {board.take().open_tap for _ in range(5)} == {tap + 1}
        board.show()
        assert board.take(6).open_tap == 0


@pytest.mark.parametrize("delay", range(0, 20, 3))
@pytest.mark.parametrize("tap", [0, 5, 24])
def test_an_open_tap_behind_100_nf_is_named_within_three_seconds_and_stays_named(tap, delay):
    board = sensing(repeats=10)
    for chip in board.chips:
        chip.pin_capacitance_nf = 100
    board.take(delay)
    board.show(open_taps=[tap])
    board.take(29)
    assert {board.take().open_tap for _ in range(20)} == {tap + 1}


@pytest.mark.parametrize("taps", [(4, 5), (4, 5, 6), (2, 9), (0, 1), (23, 24), (7, 20)])
@pytest.mark.parametrize("has_spare_time", [True, False])
def test_the_lowest_of_several_open_taps_is_named(taps, has_spare_time):
    board = sensing()
    board.has_spare_time = has_spare_time
    board.show(open_taps=taps)
    assert board.take(5).open_tap == board.take(5).open_tap == taps[0] + 1


@pytest.mark.parametrize("name", ["pico-cidab-24", "pico-ivd-vm-18"])
@pytest.mark.parametrize("top", [False, True])
def test_an_open_end_tap_that_also_feeds_the_chip_is_named(name, top):
    board = sensing(name)
    for chip in board.chips:
        chip.supplied_by_taps = True
    tap = board.cell_count * top
    board.show(open_taps=[tap])
    board.take(4)
    assert {board.take().open_tap for _ in range(8)} == {tap + 1}
    board.show()
    assert board.take(6).open_tap == 0


def test_a_lithium_cell_at_zero_from_the_start_has_an_open_end_tap():
    board = sensing(settled=False)
    board.chips[0].supplied_by_taps = True
    board.show(open_taps=[0])
    assert board.take(5).open_tap == 1


def test_an_end_capacitor_that_runs_down_among_charged_ones_is_no_open_tap():
    board = sensing("pico-ivd-vm-18")
    for step in range(60):
        end_v = max(0.0, 1.0 - 0.025 * step)
        board.show([end_v, *[2.0] * 16, end_v])
        assert board.take().open_tap == 0


@pytest.mark.parametrize("reference_v", [3.3, 3.28, 3.268, 3.255])
def test_the_error_of_the_adcs_reference_is_measured_and_taken_out(reference_v):
    board = sensing("pico-cidab-12", settled=False)
    board.front_end.adc_reference_v = reference_v
    board.show()
    assert (board.take(5).string_ma, board.sample.converter_ma[0]) == (0, 0)
    board.show(converter_ma=[3000], string_ma=-12_000)
    assert (board.take().string_ma, board.sample.converter_ma[0]) == pytest.approx((-12_000, 3000), abs=9)


@pytest.mark.parametrize(("missing", "string_ma"), [(None, 400), (None, -400), ("charge_allowed", 100)])
def test_a_current_that_may_be_real_is_not_taken_for_the_references_error(missing, string_ma):
    config = load_board("pico-cidab-12").config()
    config["board"].pop(missing, None)
    board = FakeBoard(config)
    board.front_end.adc_reference_v = 3.3
    board.show(string_ma=string_ma)
    board.connect_sensors()
    assert board.take(5).string_ma == pytest.approx(string_ma, abs=5)


def test_empty_capacitors_are_not_open_taps():
    board = sensing("pico-ivd-vm-18", settled=False)
    board.show([0.0] * 18)
    board.take(5)
    for step in range(40):
        board.show([max(0.0, step * 0.002 - 0.01 * (cell % 5)) * (cell % 6 != 5) for cell in range(18)])
        sample = board.take()
        assert (sample.open_tap, set(sample.status)) == (0, {VALID})


def test_load_steps_between_the_two_directions_are_not_open_taps():
    board = sensing()
    for step in range(24):
        board.show([4.0 if step // 3 % 2 else 3.2] * 24)
        assert board.take().open_tap == 0


def test_temperature_follows_the_thermistor_over_its_range():
    board = sensing()
    for celsius in range(-30, 91):
        board.show(celsius=celsius)
        assert board.take().temperature_mc[1] == pytest.approx(celsius * 1000, abs=250)


@pytest.mark.parametrize(("divider_v", "celsius"), [(0.0, 200), (2.985, -45), (3.0, -100), (3.015, -100)])
def test_a_shorted_or_open_thermistor_reads_what_no_pack_can_be(divider_v, celsius):
    board = sensing()
    board.chips[0].gpio_v[0] = divider_v
    assert board.take().temperature_mc[0] / (celsius * 1000) >= 1


@settings(max_examples=200, deadline=None)
@given(
    st.integers(0, 6_553_400),
    st.integers(0, 3_300_000),
    st.integers(1000, 2_000_000),
    st.sampled_from([1, -1]),
)
def test_calibration_is_exact_to_a_milliampere(sensor_uv, zero_uv, gain, sign):
    exact_ma = (sensor_uv - zero_uv) * 1000 / (sign * gain)
    assert CurrentScale(zero_uv, sign * gain).ma(sensor_uv) == pytest.approx(exact_ma, abs=1.5)


def test_the_trip_and_the_bus_comparator_are_passed_on_and_a_missing_wire_reads_live():
    board = sensing()
    assert (board.take().bus_live, board.sample.tripped) == (True, False)
    board.levels[board.wiring["bus_live"]["pin"]] = 0
    board.tripped = True
    assert (board.take().bus_live, board.sample.tripped) == (False, True)


@pytest.mark.parametrize("has_spare_time", [True, False])
def test_no_collection_can_fall_between_the_frames_of_a_burst(has_spare_time):
    board = sensing()
    board.has_spare_time = has_spare_time
    exchange, collecting = board.front_end.exchange, set()
    board.front_end.exchange = lambda byte: collecting.add(gc.isenabled()) or exchange(byte)
    board.take(3)
    assert (collecting, gc.isenabled()) == ({False}, True)
