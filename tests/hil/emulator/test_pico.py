import pytest

from evencell.errors import LinkError
from evencell_hil.emulator.pico import GuestError, Pico


@pytest.fixture(scope="module")
def pico(_image):
    return Pico()


def test_an_exception_on_the_board_is_reported_with_its_traceback(pico):
    with pytest.raises(GuestError, match="ZeroDivisionError"):
        pico.execute("1 // 0")
    assert pico.execute("print(6 * 7)") == "42\n"


def test_an_idle_board_sleeps_until_the_timeout(pico):
    pico.run_for(0.01)
    began_ns = pico.now_ns
    with pytest.raises(LinkError, match="within 2 s"):
        pico.read_until(b"never", timeout_s=2)
    assert pico.now_ns - began_ns == pytest.approx(2e9, abs=1000)
    assert pico.mcu.core.waiting


def test_pins_can_be_driven_and_watched_in_emulated_time(pico):
    edges = []
    pico.watch(3, lambda high: edges.append((high, pico.now_ns)))
    pico.drive(4, True)
    pico.execute(
        "import time\nfrom machine import Pin\n"
        "out = Pin(3, Pin.OUT, value=Pin(4, Pin.IN)())\ntime.sleep_ms(50)\nout(0)"
    )
    (rose, rose_ns), (fell, fell_ns) = edges
    assert (rose, fell) == (True, False)
    assert fell_ns - rose_ns == pytest.approx(50e6, abs=1.5e6)


def test_files_outlive_a_hard_reset_and_variables_do_not(pico):
    pico.put_files({"folder/data.bin": bytes(range(256))})
    pico.execute("kept = 1")
    pico.hard_reset()
    assert (
        pico.execute("print(sum(open('folder/data.bin', 'rb').read()), 'kept' in dir())") == "32640 False\n"
    )
