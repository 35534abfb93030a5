"""Flashing, against the official MicroPython image on the emulated Pico."""

import json
from ast import literal_eval
from types import SimpleNamespace

import pytest

from evencell.boards import load_board
from evencell.flash import firmware_files, flash
from evencell_fw import records
from evencell_hil.emulator.pico import Pico
from evencell_hil.emulator.ports import BlockingPort

WATCHDOG_CTRL = 0x40058000
WATCHDOG_ENABLE = 1 << 30
TIMEOUT_S = 3600


@pytest.fixture
def pico(_image):
    return Pico()


def ask(pico, command):
    pico.serial.write(f"{command}\r".encode())
    return pico.read_until(b"\r\nok\r\n").decode()


def watchdog_runs(pico):
    return bool(pico.mcu.read_uint32(WATCHDOG_CTRL) & WATCHDOG_ENABLE)


class Interrupting(BlockingPort):
    """The user presses Ctrl-C while the board is half way through receiving a command."""

    def write(self, data):
        super().write(data)
        if b"def exists" in data:
            raise KeyboardInterrupt
        return len(data)


def test_a_running_board_is_updated_even_after_an_interruption_and_keeps_what_it_saved(pico):
    old, new = load_board("pico-cidab-12").config(), load_board("pico-cidab-24").config()
    pico.put_files(firmware_files(old) | {"evencell_fw/obsolete/module.mpy": b""})
    pico.drive(old["board"]["legs"]["arguments"]["trip_pin"], False)
    pico.soft_reset()
    pico.read_until(b"fault overcurrent-trip")
    ask(pico, "set threshold_mv 25")
    ask(pico, "save")
    assert watchdog_runs(pico)

    with pytest.raises(KeyboardInterrupt):
        flash(new, Interrupting(pico), timeout_s=TIMEOUT_S, link=True)
    assert not watchdog_runs(pico)
    # A second boot would double this test's time; the bench's pico-emulator target covers the start.
    flash(new, BlockingPort(pico), timeout_s=TIMEOUT_S, start=False, link=True)
    pico.execute("unreset = True")
    pico.run_for(1.5 * old["board"]["watchdog_ms"] / 1000)

    assert pico.execute("print(unreset, 'obsolete' in os.listdir('evencell_fw'))") == "True False\n"
    storage = SimpleNamespace(
        read=lambda name: literal_eval(pico.execute(f"print(open({name!r}, 'rb').read())"))
    )
    assert json.loads(storage.read("config.json")) == new
    assert records.load(storage, records.SETTINGS)["values"] == {"threshold_mv": 25}
    assert "overcurrent-trip" in str(records.load(storage, records.FAULTS))
