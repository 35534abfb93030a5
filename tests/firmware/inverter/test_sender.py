import can
import cantools
import pytest

from evencell.errors import InputError, LinkError
from evencell.resources import DBC
from evencell_fw import hardware
from evencell_fw.bench.rig import Rig
from evencell_fw.settings import Settings
from evencell_hil.bench import Bench, run_scenario
from evencell_hil.can_bus import forward_frames
from evencell_hil.channel import InProcessChannel
from evencell_hil.scenario import make_scenario

DATABASE = cantools.database.load_file(DBC)
PACK = {"cell": "lfp-280ah", "modules": 2, "cells_per_module": 4, "initial_soc": 0.5}


class Listener(Bench):
    def __init__(self, **keys):
        super().__init__(make_scenario({"can": "victron", "pack": PACK, **keys}), "cpython")
        self.signals, self.limits_at_s = {}, []
        self.world.on_frame = self._hear

    def _hear(self, identifier, data):
        self.signals |= DATABASE.decode_message(identifier, data)
        if identifier == 0x351:
            self.limits_at_s.append(round(self.time_s, 1))

    def raised(self):
        flags = [
            name
            for name, value in self.signals.items()
            if name.startswith(("Alarm", "Warning")) and value == 1
        ]
        return [name for name in flags if "General" not in name]


def test_a_runs_log_decodes_to_the_plants_values_on_either_interpreter(tmp_path):
    pack = {**PACK, "initial_soc": [0.1] * 7 + [0.05], "temperature_c": [20, 30]}
    keys = {"can": "victron", "duration_s": 10, "pack": pack, "load": [{"current_a": -30}], "start": False}
    with Bench(make_scenario(keys), "micropython", out=tmp_path) as bench:
        bench.run()
    signals, sent = {}, []
    for message in can.LogReader(tmp_path / "can.log"):
        signals |= DATABASE.decode_message(message.arbitration_id, message.data)
        sent.append((message.arbitration_id, bytes(message.data)))
    cell_v = bench.plant.terminal_v
    assert (signals["Voltage"], signals["Current"]) == pytest.approx((cell_v.sum(), -30), abs=0.02)
    assert (signals["LowestCellVoltage"], signals["HighestCellVoltage"]) == pytest.approx(
        (min(cell_v), max(cell_v)), abs=0.004
    )
    assert [signals[name + "Temperature"] for name in ("", "Lowest", "Highest")] == [25, 293, 303]
    assert signals["LowestCellName"].to_bytes(8, "little") == b"Cell 8\0\0"
    assert (signals["StateOfCharge"], signals["InstalledCapacity"]) == pytest.approx((5, 280), abs=2)

    on_cpython = []
    with Bench(make_scenario(keys), "cpython") as bench:
        bench.world.on_frame = lambda *frame: on_cpython.append(frame)
        bench.run()
    assert on_cpython == sent


def test_a_run_without_frames_leaves_no_log(tmp_path):
    (tmp_path / "can.log").write_text("of an earlier run")
    run_scenario(make_scenario({"duration_s": 1}), "cpython", out=tmp_path)
    assert not (tmp_path / "can.log").exists()


@pytest.mark.parametrize("period_ms", [100, 300, 1000])
def test_a_set_goes_out_each_second_from_the_first_readings(period_ms):
    with Listener(sample_period_ms=period_ms, sensor={"ready_after_s": 3}) as bench:
        bench.run_for(32.9)
    assert bench.limits_at_s == pytest.approx(list(range(3, 33)), abs=0.11)


@pytest.mark.parametrize(
    ("fault", "flags", "may_charge", "may_discharge"),
    [
        (("overvoltage", 2), ["AlarmHighVoltage"], False, True),
        (("undervoltage", 2), ["AlarmLowVoltage"], True, False),
        (("overtemperature",), ["AlarmHot"], False, False),
        (("undertemperature", None, -5), ["AlarmColdToCharge"], False, True),
        (("open-tap", 2), ["AlarmInternal"], False, False),
        (("link-loss",), ["AlarmInternal"], False, False),
        (("stall",), ["WarningInternal"], True, True),  # it stops only the equalizer
    ],
)
def test_a_fault_reaches_the_frames_in_its_own_sample(fault, flags, may_charge, may_discharge):
    with Listener() as bench:
        bench.run_for(2.05)
        assert bench.raised() == []
        bench.inject(*fault)
        assert bench.run_until(lambda: bench.faults, 30)
        bench.run_for(0.01)
    signals = bench.signals
    assert bench.raised()[: len(flags)] == flags
    assert (signals["ChargeCurrentLimit"] > 0, signals["DischargeCurrentLimit"] > 0) == (
        may_charge,
        may_discharge,
    )
    assert signals["ChargeVoltageLimit"] > signals["Voltage"] - 0.1


@pytest.mark.parametrize(("amps", "name"), [(300, "ChargeCurrent"), (-300, "DischargeCurrent")])
def test_an_overcurrent_keeps_its_direction_after_the_cut(amps, name):
    with Listener(load=[{"current_a": amps}]) as bench:
        bench.run_for(30)
    assert (bench.plant.string_a, bench.raised()) == (0, ["Alarm" + name])


def test_a_warning_goes_out_and_is_cleared():
    with Listener(load=[{"current_a": 135, "duration_s": 10}]) as bench:
        bench.run_for(9)
        assert bench.raised() == ["WarningChargeCurrent"]
        bench.run_for(30)
        assert bench.raised() == []


def test_nothing_may_be_drawn_through_the_precharge_resistor():
    with Listener(dc_link={}) as bench:
        bench.run_for(2)
        assert (bench.world.wires.precharge, bench.signals["DischargeCurrentLimit"]) == (True, 0)
        assert bench.run_until(lambda: bench.signals["DischargeCurrentLimit"], 10)
        assert bench.world.wires.discharge_allowed


@pytest.mark.parametrize(("charge_mv", "sent_pct"), [(3600, 99), (3550, 100)])
def test_a_full_pack_reads_99_while_it_may_still_charge(charge_mv, sent_pct):
    with Listener(pack={**PACK, "initial_soc": 0.998}, settings={"charge_mv": charge_mv}) as bench:
        bench.run_for(5)
    assert bench.signals["StateOfCharge"] == sent_pct


@pytest.mark.parametrize(
    ("state", "name"),
    [
        (hardware.CAN_UNHEARD, "can-unheard"),
        (hardware.CAN_BUS_OFF, "can-bus-off"),
        (hardware.CAN_NO_CHIP, "can-no-chip"),
    ],
)
def test_a_dead_bus_is_a_warning_and_stops_the_inverter(monkeypatch, state, name):
    load = [{"current_a": 10, "follow_limits": True}]
    with Listener(load=load, inverter={"timeout_s": 5}, sample_period_ms=500) as bench:
        assert bench.run_until(lambda: bench.plant.string_a, 5)
        with monkeypatch.context() as dead:
            dead.setattr(Rig, "begin_round", lambda _: state)
            dead.setattr(Rig, "send", lambda *_: False)
            bench.run_for(7)
        assert (bench.client.status().warnings, bench.faults, bench.plant.string_a) == ((name,), [], 0)
        bench.limits_at_s.clear()
        bench.run_for(5)
        assert (len(bench.limits_at_s), bench.client.status().warnings) == (5, (name,))  # no backlog
        bench.run_for(10)
        assert (bench.client.status().warnings, bench.plant.string_a) == ((), 10)


def test_the_last_frame_allows_no_current(monkeypatch):
    calls = []
    with Listener() as bench:
        bench.run_for(2)
        monkeypatch.setattr(Rig, "begin_round", lambda _: calls.append("dropped"))
        monkeypatch.setattr(Rig, "send", lambda _, *frame: calls.append(DATABASE.decode_message(*frame)))
    dropped, last = calls
    assert (dropped, last["ChargeCurrentLimit"], last["DischargeCurrentLimit"]) == ("dropped", 0, 0)
    assert last["ChargeVoltageLimit"] == pytest.approx(bench.plant.terminal_v.sum(), abs=0.11)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"can": "sma"}, "pylon"),
        ({"load": [{"follow_limits": True}]}, r"load\[1\].follow_limits: needs can"),
        (
            {"can": "pylon", "pack": {"modules": 8, "cells_per_module": 12}},
            "327 V, and this pack reaches 408 V",
        ),
    ],
)
def test_a_scenario_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Bench(make_scenario(keys), "cpython")


def test_a_board_without_limits_is_refused(monkeypatch):
    scenario = make_scenario({"can": "pylon"})
    with Bench(scenario, InProcessChannel()):
        monkeypatch.setattr(Settings, "has", lambda _, feature: feature != "limits")
    with pytest.raises(InputError, match="sends no frames"), Bench(scenario, InProcessChannel()):
        pass


def test_frames_reach_a_python_can_bus():
    with (
        can.Bus("served", "virtual") as bus,
        Listener(can="pylon") as bench,
        forward_frames(bench, "virtual:served"),
    ):
        bench.run_for(2.5)
        heard = list(iter(lambda: bus.recv(0), None))[-6:]
    assert [message.arbitration_id for message in heard] == [0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E]
    assert (heard[-1].data, heard[-1].is_extended_id) == (b"PYLON   ", False)


def test_a_bus_that_takes_no_frames_is_reported_once(capsys):
    with (
        can.Bus("full", "virtual", rx_queue_size=1),
        Listener() as bench,
        forward_frames(bench, "virtual:full"),
    ):
        bench.run_for(0.5)
    assert capsys.readouterr().err.count("dropping frames") == 1


@pytest.mark.parametrize(
    ("frames", "name", "error", "message"),
    [
        (None, "virtual:a", InputError, "sends no frames"),
        ("pylon", "virtual", InputError, "INTERFACE:CHANNEL"),
        ("pylon", "virtaul:a", InputError, "virtual"),
        ("pylon", "slcan:{folder}/absent", LinkError, "cannot open"),
    ],
)
def test_a_bad_bus_is_refused(frames, name, error, message, tmp_path):
    with (
        pytest.raises(error, match=message),
        forward_frames(Listener(can=frames), name.format(folder=tmp_path)),
    ):
        pass
