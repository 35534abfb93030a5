import os
import threading
from contextlib import closing
from itertools import islice

import pytest

import evencell
from evencell import Client, CommandError, LinkError
from evencell.console.port import ConsolePort
from evencell.serial_port import open_port
from evencell_fw.console.line import MAX_LINE


def test_status_and_cells_show_a_transfer_from_the_highest_cell(bench, direct):
    assert (direct.status().state, direct.status().transfer) == ("stopped", None)
    assert [cell.voltage_v for cell in direct.cells()] == pytest.approx([3.5, 3.9, 3.7, 3.6], abs=0.003)
    direct.start()
    bench.run_for(5)
    status = direct.status()
    assert (status.state, status.transfer, status.faults) == ("equalizing", "2>4", ())
    assert (status.topology, status.modules, status.cells_per_module) == ("cidab", 1, 4)
    assert status.spread_mv == pytest.approx(400, abs=20)
    assert status.charge_allowed is True
    first, source, _, target = (cell.equalizer_ma for cell in direct.cells())
    assert source < first == 0 < target
    direct.stop()
    assert direct.status().state == "stopped"


def test_a_fault_comes_with_its_place_and_blocks_clear_until_repaired(bench, direct):
    bench.inject("overtemperature", value=80)
    bench.run_for(5)
    (fault,) = direct.faults().standing
    assert (fault.name, fault.place, fault.number, fault.unit) == ("overtemperature", "module", 1, "C")
    assert fault.value == pytest.approx(80, abs=1)
    with pytest.raises(CommandError, match=r"^the cause remains: overtemperature"):
        direct.clear()
    bench.repair("overtemperature")
    bench.run_for(2)
    direct.clear()
    assert (direct.faults().standing, direct.faults().log) == ((), (fault,))


def test_settings_are_typed_saved_and_restored(direct):
    direct.set(threshold_mv=7, autostart="on")
    assert (direct.get("threshold_mv"), direct.get("AUTOSTART")) == (7, "on")
    direct.save()
    assert direct.status().settings == "saved"
    direct.defaults()
    assert direct.get("threshold_mv") == 10
    assert direct.version().firmware == evencell.__version__


def many_changes(direct):
    """More than one line holds, with two contradicting values at opposite ends."""
    names = ("decay_us", "settle_us", "matrix_dead_time_us", "manual_timeout_s", "decision_period_ms")
    names += ("cell_resistance_uohm", "module_threshold_mv", "module_inductance_nh", "port_resistance_mohm")
    names += ("loop_resistance_mohm", "module_phase_deg", "max_transfer_pct")
    values = {"overcurrent_ma": 900, **{name: direct.get(name) + 1 for name in names}, "max_current_ma": 800}
    assert len(" ".join(f"{name} {value}" for name, value in values.items())) > MAX_LINE
    return values


def test_a_set_longer_than_a_line_applies_in_an_order_that_works(direct):
    before, values = direct.settings(), many_changes(direct)
    direct.set(**values)
    assert direct.settings() == before | values


@pytest.mark.parametrize("bad", ["overcurrent_ma", "max_current_ma"])
def test_a_set_longer_than_a_line_is_undone_when_any_part_is_refused(direct, bad):
    before = direct.settings()
    values = many_changes(direct) | {"overcurrent_ma": 4400, bad: 1}
    with pytest.raises(CommandError, match=f"{bad} must be"):
        direct.set(**values)
    assert direct.settings() == before


@pytest.mark.parametrize("line", ["", "status\rstart", "start\x03", "~start", "set policy µ", "x" * 241])
def test_a_line_that_the_console_would_misread_is_not_sent(line):
    with pytest.raises(CommandError):
        Client(lambda sent: pytest.fail(f"sent {sent!r}")).command(line)


def test_a_value_cannot_smuggle_in_another_setting(direct):
    with pytest.raises(CommandError, match="one word"):
        direct.set(policy="auto threshold_mv 99")


def test_records_and_replies_share_the_port(client):
    with closing(client.stream(1000)) as stream:
        first = next(stream)
        # Long enough for records to fall inside its echo.
        client.set(threshold_mv=11, matrix_dead_time_us=6000, manual_timeout_s=31, decision_period_ms=9000)
        *_, last = islice(stream, 3)
    assert last.time_s > first.time_s
    assert last.cell_mv == pytest.approx([3500, 3900, 3700, 3600], abs=3)
    assert client.get("decision_period_ms") == 9000


def test_a_line_that_an_earlier_user_left_unsent_is_never_run(cable):
    with open_port(cable.name, 60) as port:
        port.write(b"help\rstart")
        assert port.read_until(b"ok\r\nstart").endswith(b"start")
    with Client(cable.name, 60) as client:
        assert client.status().state == "stopped"


def test_the_emergency_stop_stops_and_the_next_command_is_understood(cable):
    with closing(ConsolePort(cable.name, 60)) as port:
        client = Client(port)
        client.start()
        port.interrupt()
        assert client.status().state == "stopped"


def test_a_fault_notice_is_kept_out_of_replies(client):
    client.set(overvoltage_mv=3800)
    with closing(client.stream()) as stream:
        next(record for record in islice(stream, 100) if record.faults)
    assert client.status().faults == ("overvoltage",)
    (notice,) = client.notices()
    assert notice.startswith("fault overvoltage cell 2")
    assert client.notices() == []


def test_lost_bytes_raise_and_the_link_recovers(cable, client):
    client.version()
    cable.damage = lambda data: data.replace(b"3.", b"")
    with pytest.raises(LinkError, match="another program"):
        client.cells()
    cable.damage = lambda data: data.replace(b"s", b"")
    with pytest.raises(LinkError, match="garbled"):
        client.status()
    cable.damage = lambda data: data
    assert len(client.cells()) == 4


@pytest.mark.parametrize(
    ("answer", "timeout_s", "cause"), [(b"", 0.1, "no answer"), (b"\r\n>>> ", 60, "MicroPython's prompt")]
)
def test_a_port_without_the_firmware_is_explained(answer, timeout_s, cause):
    master, slave = os.openpty()
    responder = threading.Thread(target=lambda: os.read(master, 100) and os.write(master, answer))
    responder.start()
    with Client(os.ttyname(slave), timeout_s) as client, pytest.raises(LinkError, match=cause):
        client.status()
    responder.join()
    os.close(master)
    os.close(slave)


def test_the_gauge_and_what_is_learned_of_each_cell(direct):
    status, cells = direct.status(), direct.cells(full=True)
    assert 0 < status.soc_doubt_pct < status.soc_pct < 100
    assert (status.health_pct, status.capacity_mah, status.cell_mah) == (100, 2865, (2865,) * 4)
    assert (cells[0].capacity_mah, cells[0].resistance_uohm) == (2865, None)
    assert str(cells[0].doubt_pct) == direct.command("cells full")[1].split()[-2]
    assert direct.cells()[0].capacity_mah is None


def test_clear_passes_on_the_name_of_a_fault():
    lines = []
    Client(lambda line: lines.append(line) or ["ok"]).clear("sensor-frozen")
    assert lines == ["clear sensor-frozen"]
