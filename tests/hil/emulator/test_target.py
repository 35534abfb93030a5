"""The pico-emulator target's own parts, which need no boot of the whole firmware."""

from unittest.mock import patch

import pytest

from evencell.errors import InputError
from evencell.flash import firmware_files
from evencell.plant import Pulses
from evencell_hil.bench import Bench
from evencell_hil.emulator.device import EmulatedDevice, board_config, check_scenario
from evencell_hil.emulator.instrumented import preload
from evencell_hil.emulator.pico import GuestError
from evencell_hil.emulator.wired_pico import WiringError
from evencell_hil.scenario import load_scenario, make_scenario


def device_for(topology="cidab"):
    bench = Bench(make_scenario({"topology": topology}), "cpython")
    return EmulatedDevice(bench.world, bench.config, print)


def at_the_repl(topology="cidab"):
    """The firmware's files are there, but nothing starts them."""
    device = device_for(topology)
    files = firmware_files(device.config, link=False)
    del files["main.py"]
    preload(device.pico, files)
    device.pico.execute("from evencell_fw.drivers.pico_mcu import Pico; import machine")
    return device


def with_gate_driver(topology):
    device = at_the_repl(topology)
    legs = device.config["board"]["legs"]
    device.pico.execute(f"driver = Pico().gate_driver({legs['driver']!r})(**{legs['arguments']!r})")
    return device


def wires_after(device, call):
    device.pico.execute(call)
    device.pico.run_for(0.003)
    return device.board.wires


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"duration_s": 121}, "duration_s: pico-emulator runs at most 120 s"),
        ({"fault": [{"kind": "link-loss"}]}, r"fault\[1\].kind: link-loss acts on the bench's link"),
        ({"pack": {"modules": 5, "cells_per_module": 4}}, "pack.modules: a Pico drives at most 4"),
        ({"sample_period_ms": 2000}, "on a board, sample_period_ms must be"),
    ],
)
def test_what_cannot_be_emulated_is_refused_before_anything_boots(keys, message):
    with pytest.raises(InputError, match=f"^mine.toml: {message}"):
        check_scenario(make_scenario({"duration_s": 2} | keys, "mine.toml"))


def test_the_bundled_scenario_is_accepted_but_not_in_real_time():
    check_scenario(load_scenario("emulator"))
    with pytest.raises(InputError, match="slower than real time"):
        check_scenario(load_scenario("emulator"), real_time=True)


@pytest.mark.parametrize(
    ("modules", "cells", "board"),
    [(1, 4, "pico-cidab-12"), (2, 8, "pico-cidab-24"), (3, 12, "pico-cidab-48")],
)
def test_the_smallest_board_that_fits_is_resized_to_the_pack(modules, cells, board):
    bench = Bench(make_scenario({"pack": {"modules": modules, "cells_per_module": cells}}), "cpython")
    wiring = board_config(bench.config)["board"]
    assert wiring["name"] == board
    assert (len(wiring["ltc6811"]["channels"]), wiring["switches"]["banks"]) == (cells, 2 * modules)


@pytest.mark.usefixtures("_image")
class TestOnTheEmulator:
    def test_the_target_deploys_through_the_flasher(self):
        answers_ok = b"# evencell\nwhile True:\n    if input(): print('ok')\n"
        device = device_for()
        with patch("evencell.flash.install.firmware_files", return_value={"main.py": answers_ok}):
            device.boot()
        assert device.command("anything") == ["ok"]

    def test_only_a_starved_watchdog_counts_as_a_watchdog_reset(self):
        pico = at_the_repl().pico

        def after_reset(code):
            pico.start(code)
            pico.run_for(0.2, until=lambda: not pico.serial.connected)
            pico.run_until(lambda: pico.serial.connected)
            pico.serial.write(b"\r\x03\x01")
            pico.read_until(b"CTRL-B to exit\r\n>")
            imports = "from evencell_fw.drivers.pico_mcu import Pico; import machine, time\n"
            return pico.execute(imports + "print(Pico().reset_by_watchdog())").strip()

        assert after_reset("import time; Pico().start_watchdog(20); time.sleep(1)") == "True"
        assert after_reset("Pico().start_watchdog(20); Pico().leave(''); machine.reset()") == "False"

    def test_each_kind_of_pico_gets_only_the_pins_that_it_has(self):
        pico = at_the_repl().pico
        pico.execute("import evencell_fw.drivers.pico_mcu as driver\nclass sys:\n class implementation: pass")

        def prepare(model, first_pins):
            wiring = {"led": 25, "legs": {"arguments": {"first_pins": first_pins, "trip_pin": 22}}}
            setting = f"driver.sys = sys; sys.implementation._machine = 'Raspberry Pi {model}'"
            return pico.execute(
                f"{setting}; wiring = {wiring}; Pico().prepare(wiring); print('led' in wiring)"
            )

        assert (prepare("Pico W with RP2040", [14]), pico.level(23)) == ("False\n", False)
        assert (prepare("Pico with RP2040", [14]), pico.level(23)) == ("True\n", True)
        with pytest.raises(GuestError, match="Pico2 with RP2350 is not supported"):
            prepare("Pico2 with RP2350", [0])
        pico.revision = 1
        prepare("Pico with RP2040", [12])
        with pytest.raises(GuestError, match="USB borrows GP15"):
            prepare("Pico with RP2040", [14])

    def test_a_pulse_train_is_read_off_the_pins(self):
        device = with_gate_driver("multiplexed")
        seen = wires_after(device, "driver.pulse(0b1000011, 0b10000110, 100_000, 200, 250_000)").pulses
        assert (seen.first, seen.second) == (0b1000011, 0b10000110)
        asked = Pulses(0, 0, 100_000, 200, 250_000)
        for name in ("on_ns", "gap_ns", "period_ns"):
            assert getattr(seen, name) == pytest.approx(getattr(asked, name), abs=40)
        device.pico.run_for(0.15)
        assert wires_after(device, "driver.keep_alive()").pulses == seen
        device.pico.run_for(0.19)
        assert device.board.wires.pulses == seen
        device.pico.run_for(0.02)
        assert device.board.wires.pulses is None
        held = wires_after(device, "driver.rearm(); driver.write((0b11,))")
        assert (held.lines, held.pulses) == ((0b11,), None)

    def test_enables_are_read_off_the_pins(self):
        device = with_gate_driver("two-stage")
        legs = wires_after(device, "driver.run(0b101, (), 0, 0)").legs
        assert [index for index, leg in enumerate(legs) if leg] == [0, 2]
        assert not any(wires_after(device, "driver.stop()").legs)
        wires_after(device, "driver.run(0b101, (), 0, 0)")
        device.pico.run_for(0.19)
        assert device.board.wires.legs == legs
        device.pico.run_for(0.02)
        assert not any(device.board.wires.legs)

    def test_one_wire_legs_are_read_off_the_pins_and_a_stuck_gate_is_an_error(self):
        device = with_gate_driver("ps-scc")
        legs = wires_after(device, "driver.run(0b10011, (0, 4500, 0, 0, -13500), 50_000, 100)").legs
        assert [leg and leg.frequency_hz for leg in legs] == [50_000, 50_000, None, None, 50_000]
        assert [legs[1].phase_deg, legs[4].phase_deg] == pytest.approx([45, -135], abs=0.2)
        with pytest.raises(WiringError, match="stay high"):
            wires_after(device, "driver.stop(); machine.Pin(0, machine.Pin.OUT, value=1)")
