import cantools
import pytest

from evencell.resources import DBC
from evencell_fw.inverter import frames

DATABASE = cantools.database.load_file(DBC)
FLAGS = {
    "HighVoltage": frames.HIGH_VOLTAGE,
    "LowVoltage": frames.LOW_VOLTAGE,
    "Hot": frames.HOT,
    "Cold": frames.COLD,
    "HotToCharge": frames.HOT_TO_CHARGE,
    "ColdToCharge": frames.COLD_TO_CHARGE,
    "DischargeCurrent": frames.DISCHARGE_CURRENT,
    "ChargeCurrent": frames.CHARGE_CURRENT,
    "Contactor": frames.CONTACTOR,
    "Internal": frames.INTERNAL,
    "Imbalance": frames.IMBALANCE,
}


def encoded(encode, **values):
    report = frames.Report()
    assert values.keys() <= vars(report).keys()
    vars(report).update(values)
    return dict(encode(report))


def decoded(encode, **values):
    signals = {}
    for identifier, data in encoded(encode, **values).items():
        signals |= DATABASE.decode_message(identifier, data)
    return signals


def limits(charge_mv, charge_a, discharge_a, discharge_mv):
    return {
        "charge_limit_mv": charge_mv,
        "charge_limit_ma": charge_a * 1000,
        "discharge_limit_ma": discharge_a * 1000,
        "discharge_limit_mv": discharge_mv,
    }


def readings(pack_mv, string_ma, temperature_mc):
    return {"pack_mv": pack_mv, "string_ma": string_ma, "temperature_mc": temperature_mc}


def extremes(lowest_mv, highest_mv, coldest_mc, hottest_mc):
    return locals()


# From the buses of real packs: two Pylontech banks, then a BYD LVS and a Pytes V5 on Victron inverters.
@pytest.mark.parametrize(
    ("encode", "values", "identifier", "captured"),
    [
        (frames.pylon, limits(53_200, 370, 370, 46_000), 0x351, "14 02 74 0E 74 0E CC 01"),
        (frames.pylon, {"soc_pct": 26, "health_pct": 100}, 0x355, "1A 00 64 00"),
        (frames.pylon, readings(48_660, 0, 33_000), 0x356, "02 13 00 00 4A 01"),
        (frames.pylon, {}, 0x359, "00 00 00 00 01 50 4E"),  # but for the count of modules, which was 10
        (frames.pylon, limits(53_200, 370, 370, 46_000), 0x35C, "C0 00"),
        (frames.pylon, {}, 0x35E, "50 59 4C 4F 4E 20 20 20"),
        (frames.pylon, limits(53_200, 120, 160, 45_000), 0x351, "14 02 B0 04 40 06 C2 01"),
        (frames.pylon, readings(49_960, -1500, 5500), 0x356, "84 13 F1 FF 37 00"),
        (frames.victron, limits(58_400, 128, 128, 43_000), 0x351, "48 02 00 05 00 05 AE 01"),
        (frames.victron, readings(53_100, -700, 14_000), 0x356, "BE 14 F9 FF 8C 00"),  # BYD pads it to 8
        (frames.victron, extremes(3306, 3329, 14_000, 17_000), 0x373, "EA 0C 01 0D 1F 01 22 01"),
        (frames.victron, limits(56_800, 100, 100, 45_500), 0x351, "38 02 E8 03 E8 03 C7 01"),
        (frames.victron, readings(52_620, -700, 18_000), 0x356, "8E 14 F9 FF B4 00"),
        (frames.victron, extremes(3288, 3290, 16_000, 18_000), 0x373, "D8 0C DA 0C 21 01 23 01"),
    ],
)
def test_the_bytes_are_those_of_real_packs(encode, values, identifier, captured):
    assert encoded(encode, **values)[identifier] == bytes.fromhex(captured)


def test_the_dbc_has_the_frames_of_both_sets_and_no_others():
    for encode, other in ((frames.pylon, "Victron"), (frames.victron, "Pylon")):
        described = [message for message in DATABASE.messages if not message.name.startswith(other)]
        sent = {identifier: len(data) for identifier, data in encoded(encode).items()}
        assert sent == {message.frame_id: message.length for message in described}


def test_the_dbc_reads_every_value_back():
    signals = decoded(
        frames.victron,
        **limits(56_790, 0, 140, 45_610),
        **readings(53_126, -61_240, -5260),
        **extremes(3301, 3342, -8000, 2000),
        **{"soc_pct": 47, "health_pct": 90, "capacity_ah": 280},
        **{"lowest_cell": 16, "highest_cell": 3, "coldest_module": 2, "hottest_module": 1},
    )
    names = [value.to_bytes(8, "little").rstrip(b"\0") for key, value in signals.items() if "Name" in key]
    assert names == [b"Evencell", b"Cell 16", b"Cell 3", b"Module 2", b"Module 1"]
    numbers = {
        **{"ChargeVoltageLimit": 56.7, "DischargeVoltageLimit": 45.7},  # each to its safe side
        **{"ChargeCurrentLimit": 0, "DischargeCurrentLimit": 140},
        **{"StateOfCharge": 47, "StateOfHealth": 90, "Capacity": 252, "InstalledCapacity": 280},
        **{"Voltage": 53.13, "Current": -61.2, "Temperature": -5.3},
        **{"Online": 1, "BlockingCharge": 1, "BlockingDischarge": 0, "Offline": 0},
        **{"LowestCellVoltage": 3.301, "HighestCellVoltage": 3.342},
        **{"LowestTemperature": 265, "HighestTemperature": 275},
    }
    assert {key: signals[key] for key in numbers} == pytest.approx(numbers)


@pytest.mark.parametrize("kind", ["Alarm", "Warning"])
@pytest.mark.parametrize("name", FLAGS)
def test_a_flag_raises_its_own_signal_and_clears_the_rest(kind, name):
    def flags(encode):
        signals = decoded(encode, **{kind.lower() + "s": FLAGS[name]})
        return {key: value for key, value in signals.items() if key.startswith(("Alarm", "Warning"))}

    victron = flags(frames.victron)
    assert victron == dict.fromkeys(victron, 2) | {kind + name: 1, kind + "General": 1}
    nearest = {"HotToCharge": "Hot", "ColdToCharge": "Cold", "Contactor": "Internal"}.get(name, name)
    raised = [key for key, value in flags(frames.pylon).items() if value]
    assert raised == ([] if name == "Imbalance" else [kind + nearest])


def test_pylons_permissions_follow_the_current_limits():
    signals = decoded(frames.pylon, **limits(53_200, 0, 100, 46_000))
    assert (signals["MayCharge"], signals["MayDischarge"]) == (0, 1)


def test_a_current_beyond_the_frames_range_keeps_its_sign():
    signals = decoded(frames.pylon, string_ma=-4_000_000, charge_limit_ma=4_000_000)
    assert (signals["Current"], signals["ChargeCurrentLimit"]) == pytest.approx((-3276.7, 3276.7))
