import shutil

import pytest

from evencell.boards import load_board
from evencell.cells.library import PRESETS
from evencell.errors import InputError
from evencell.resources import BOARDS
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings

PICO, PYBOARD, ONE_WIRE = "pico-cidab-24", "pyboard-cidab-12", "pyboard-cidab-24"
MULTIPLEXED, TWO_STAGE, IVD = "pico-multiplexed-5", "pico-two-stage-88", "pico-ivd-vm-18"
SENSOR = "{ gpio = 2, zero_mv = 1650, mv_per_a = 200 },"
CS, MATRIX = 'cs = "GP17"', "[matrix]"


@pytest.fixture
def edited(tmp_path):
    def load(name, old, new):
        text = (BOARDS / f"{name}.toml").read_text()
        assert old in text
        path = tmp_path / "mine.toml"
        path.write_text(text.replace(old, new, 1))
        return load_board(path)

    return load


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (PICO, '"GP20"', '"GP17"', "ltc6811.cs: GP17 is used twice; it is also matrix.latch"),
        (
            PICO,
            '"GP15"',
            '"gp2"',
            "signals.discharge_allowed: GP2 is used twice; it is also legs.complementary[2]",
        ),
        (PICO, MATRIX, '[precharge]\npin = "GP14"\n[matrix]', "precharge.pin: GP14 is used twice"),
        (PICO, "discharge_allowed = ", "[precharge]\npin = ", "precharge: needs signals.discharge_allowed"),
        (PYBOARD, "[pack]", "watchdog_ms = 1000\n[pack]", "watchdog_ms: a pyboard 1.1 needs 2000"),
        (PICO, '"GP20"', '"GP23"', "matrix.latch: 'GP23' is not on the header"),
        (PICO, '"GP20"', '"GP25"', "matrix.latch: 'GP25' is not on the header"),
        (PICO, '"GP20"', '"X1"', "'X1' is not on the header of a Raspberry Pi Pico, which has GP0 to GP22"),
        (PICO, '"GP20"', "20", "matrix.latch: should be a valid string, not 20"),
        (PICO, '"GP26"', '"GP10"', "current.string.adc: GP10 is not an analog input; use GP26, GP27 or GP28"),
        (PICO, '"GP18"', '"GP9"', "spi.sck: GP9 cannot be the SPI clock"),
        (PICO, '"GP19"', '"GP11"', "spi.mosi: GP11 cannot be mosi beside GP18; use GP3, GP7 or GP19"),
        (PICO, '"GP3"', '"GP9"', "legs.complementary[2]: GP9 cannot follow GP2"),
        (PICO, '["GP22"]', '["GP22", "GP9"]', "a Pico has one trip input; remove GP9"),
        (TWO_STAGE, '"GP8"', '"GP9"', "legs.enables: GP9 cannot follow GP7"),
        (MULTIPLEXED, '"GP10"', '"GP12"', "matrix.lines: GP12 cannot follow GP9"),
        (PYBOARD, "[pack]", '[can]\nframes = "pylon"\n[pack]', "Y3 is used twice"),
        (PYBOARD, "[pack]", '[can]\nframes = "pylon"\ncs = "X1"\n[pack]', "needs both cs and crystal_mhz"),
        (PICO, "[pack]", '[can]\nframes = "pylon"\n[pack]', "can.cs: is required"),
        (PYBOARD, '"X5"', '"X13"', "ltc6811.cs: 'X13' is not on the header"),
        (PYBOARD, '"X11"', '"X17"', "X17 cannot be used, since the board's button"),
        (PYBOARD, '"Y3"', '"Y9"', "signals.charge_allowed: Y9 has a pull-up on the board"),
        (PYBOARD, '"X19"', '"Y5"', "Y5 is not an analog input"),
        (PYBOARD, '"Y1"', '"X1"', "legs.complementary[1]: X1 cannot drive a high side; use Y1 or Y2"),
        (PYBOARD, '"X6"', '"Y12"', "Y12 is not the complement of Y1; use X6 or X8"),
        (PYBOARD, '"X7"', '"Y5"', "trip.pins: Y5 cannot stop these legs; their timers' break inputs are X7"),
        (ONE_WIRE, '["X7", "Y5"]', '["X7"]', "break inputs are X7 and Y5"),
        (ONE_WIRE, '"Y12"', '"X6"', "legs.one_wire[3]: X6 is not an output of TIM1 or TIM8"),
        (ONE_WIRE, '"Y11"', '"X6"', "legs.shutdown: X6 is not an output of TIM1 or TIM8"),
        (ONE_WIRE, 'shutdown = "Y11"', "", "legs.shutdown: is required"),
        (PICO, "[legs]", '[legs]\nshutdown = "GP9"', "remove GP9"),
        (
            PICO,
            "modules = 2",
            "modules = 5",
            "5 cidab modules need 10 legs, and a Raspberry Pi Pico drives at most 8",
        ),
        (ONE_WIRE, "modules = 2", "modules = 3", "need 6 legs, and a pyboard 1.1 drives at most 5"),
        (PICO, "modules = 2", "modules = 3", "legs.complementary: lists 4 legs, and this pack needs 6"),
        (PICO, "module = 12", "module = 3", "cidab takes 4 to 12, not 3"),
        (PICO, "module = 12", "module = 13", "not 13; divide them, as in [7, 6]"),
        (PICO, "module = 12", "module = [4, 5, 4]", "lists 3 modules, but modules is 2"),
        (IVD, "module = 6", "module = [6, 6, 5]", "must be equal, not 6 + 6 + 5"),
        (PICO, CS, f"{CS}\nchannels = [[1, 2]]", "one list for each of the 2 modules"),
        (PICO, CS, f"{CS}\nchannels = [[1, 2], [1]]", "channels[2]: lists 1 inputs for 12 cells"),
        (PICO, CS, f"{CS}\nchannels = [[1, 2], 3]", "should be a list of inputs from 1 to 12"),
        (
            PICO,
            MATRIX,
            f"{MATRIX}\norder = ['module 1 X S9']",
            "order[1]: this pack has no switch 'module 1 X S9'",
        ),
        (PICO, MATRIX, f"{MATRIX}\norder = []", "lacks 'module 1 X S1', 'module 1 X S2', "),
        (PICO, MATRIX, f"{MATRIX}\norder = ['module 1 X S1', 'Module 1 x s1']", "'module 1 X S1' 2 times"),
        (PICO, MATRIX, f"{MATRIX}\nactive_low = 'all'", "outputs float from power-up"),
        (PICO, MATRIX, f"{MATRIX}\nactive_low = true", 'should be "all", or a list of switches'),
        (PICO, MATRIX, f"{MATRIX}\nactive_low = ['S1']\npulled_up = true", "active_low[1]: this pack has no"),
        (MULTIPLEXED, MATRIX, f"{MATRIX}\nactive_low = ['S1']\npulled_up = true", "pulls its pins down"),
        (MULTIPLEXED, MATRIX, f"{MATRIX}\norder = ['spare']", "has no switch 'spare'"),
        (PICO, "module = 12", "module = 16", "pack.cells_per_module: should be less than or equal to 12"),
        (MULTIPLEXED, "modules = 1", "modules = 2", "multiplexed takes one module"),
        (MULTIPLEXED, "module = 5", "module = 6", "matrix.lines: lists 11 pins, and this pack needs 12"),
        (MULTIPLEXED, "[matrix]", '[matrix]\nlatch = "GP20"', "give lines, and no latch or enable"),
        (MULTIPLEXED, "[matrix]", "[legs]\n[matrix]", "legs: multiplexed has none"),
        (PYBOARD, '"cidab"', '"two-stage"', "two-stage needs the PIO of an rp2040"),
        (PICO, "complementary", "enables = []\ncomplementary", "takes one list, complementary or one_wire"),
        (PICO, 'latch = "GP20"', "", "give latch and enable"),
        (PICO, '"cidab"', '"ivd-vm"', "matrix: ivd-vm has none"),
        (IVD, '"ivd-vm"', '"two-stage"', "matrix: is required for two-stage"),
        (PICO, SENSOR, "", "current.converters: lists 1, and needs one a module: 2"),
        (
            PICO,
            "gpio = 2",
            "gpio = 1",
            "current.converters[1].gpio: the LTC6811's GPIO1 reads the thermistor",
        ),
        (PICO, "gpio = 2", 'gpio = 2, adc = "GP27"', "current.converters[1]: takes either adc"),
        (PICO, 'adc = "GP26"', "gpio = 2", "current.string: takes an adc pin"),
        (PICO, "mv_per_a = 200", "mv_per_a = 0", "mv_per_a: should be 1 to 2000"),
        (
            PICO,
            "mv_per_a = 200",
            "mv_per_a = -1000",
            "reads only 1650 mA in both directions, so it cannot see overc",
        ),
        (PICO, CS, f"{CS}\nchannels = [1, 2]", "lists 2 inputs for 12 cells"),
        (IVD, CS, f"{CS}\nchannels = [1, 2, 3, 8, 9, 10]", "should count up from 1, and may skip only to 7"),
        (IVD, CS, f"{CS}\nchannels = [2, 3, 4, 7, 8, 9]", "should count up from 1"),
        (
            PICO,
            "[signals]",
            "[settings]\ndead_time_ns = 5\n[signals]",
            "settings: dead_time_ns must be a whole",
        ),
        (PICO, "[signals]", "[settings]\ndead_time = 200\n[signals]", "did you mean 'dead_time_ns'?"),
        (PICO, "[signals]", "[settings]\novervoltage_mv = 4.1\n[signals]", "overvoltage_mv must be a whole"),
        (
            PICO,
            '"ncr18650pf"',
            '"ncr18650"',
            "pack.cell: unknown cell 'ncr18650' (did you mean 'ncr18650pf'?)",
        ),
        (PICO, "latch", "lacth", "did you mean 'latch'?"),
        (PICO, "version = 1", "version = 2", "version 2 is unknown; this release reads version 1"),
        (PICO, "version = 1", "", "version: is required"),
    ],
)
def test_a_mistake_is_refused_with_its_file_key_and_pin(edited, name, old, new, message):
    with pytest.raises(InputError, match=r"mine\.toml: ") as refusal:
        edited(name, old, new)
    assert message in str(refusal.value)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'pico-cidab-24'"):
        load_board("pico_cidab_24")


def test_the_configuration_is_in_the_firmwares_terms(edited):
    config = edited(PICO, "[signals]", "[settings]\ndead_time_ns = 200\n[signals]").config()
    board = config["board"]
    assert (config["topology"], config["modules"], config["cells_per_module"]) == ("cidab", 2, 12)
    assert config["settings"] == {"dead_time_ns": 200}
    assert board["spi"] == {"id": 0, "sck": 18, "mosi": 19, "miso": 16}
    assert board["switches"] == {"latch": 20, "enable": 21, "lines_per_bank": 10, "banks": 4}
    assert board["string_current"] == {"adc": 26, "zero_uv": 1_650_000, "uv_per_a": 100_000}
    assert board["legs"] == {
        "driver": "pico_legs",
        "arguments": {
            "first_pins": [0, 2, 4, 6],
            "one_wire": False,
            "trip_pin": 22,
            "trip_active_high": False,
        },
    }


def test_a_pyboard_falls_back_to_software_spi():
    assert load_board(PYBOARD).config()["board"]["spi"] == {"id": 2}
    assert load_board("pyboard-ps-scc-30").config()["board"]["spi"] == {
        "sck": "Y6",
        "mosi": "X12",
        "miso": "Y7",
    }


def test_a_cell_file_is_found_beside_the_board_file(edited, tmp_path):
    shutil.copy(PRESETS / "ncr18650pf.toml", tmp_path / "fitted.toml")
    board = edited(PICO, '"ncr18650pf"', '"fitted.toml"\ncapacity_ah = 2')
    assert board.config()["cell"]["capacity_mas"] == 2 * 3_600_000


def test_the_firmware_refuses_a_limit_beyond_what_its_sensor_reads(edited):
    settings = Settings(edited(PICO, SENSOR, SENSOR.replace("200", "330")).config())
    settings.update([("overcurrent_ma", 4999)])
    with pytest.raises(Refused, match="overcurrent_ma must be below 5000"):
        settings.update([("overcurrent_ma", 5000)])


def test_a_smaller_pack_uses_the_first_pins():
    board = load_board(PICO).resized(1, 4).config()["board"]
    assert board["legs"]["arguments"]["first_pins"] == [0, 2]
    assert board["ltc6811"]["channels"] == [1, 2, 7, 8]
    assert (board["switches"]["banks"], board["switches"]["lines_per_bank"]) == (2, 6)
    assert load_board(MULTIPLEXED).resized(1, 3).config()["board"]["legs"]["arguments"]["line_count"] == 9
    with pytest.raises(InputError, match="this pack needs 6"):
        load_board(PICO).resized(3, 12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_means_the_same(tmp_path, encoding):
    path = tmp_path / f"{PICO}.toml"
    path.write_text((BOARDS / path.name).read_text(), encoding, newline="\r\n")
    assert load_board(path).config() == load_board(PICO).config()
