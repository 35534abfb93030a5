"""The MCP2515 driver against the chip's model, on a bus that it shares with the cell monitors."""

import pytest

from evencell.boards import load_board
from evencell_fw.hardware import CAN_BUS_OFF, CAN_NO_CHIP, CAN_OK, CAN_UNHEARD
from evencell_fw.sample import VALID
from tests.firmware.front_end.fake_board import FakeBoard

LIMITS = (0x351, bytes.fromhex("1402740e740ecc01"))
ROUND = [LIMITS, (0x355, b"\x1a\x00\x64\x00"), (0x7FF, b""), (0x001, b"\xff"), (0x35E, b"PYLON   ")]


class CanBoard(FakeBoard):
    def __init__(self, crystal_mhz=16):
        config = load_board("pico-cidab-16-lfp").config()
        config["board"]["can"]["crystal_mhz"] = crystal_mhz
        super().__init__(config)
        self.chip, self.frames = self.front_end.can, []
        self.chip.on_frame = lambda *frame: self.frames.append(frame)
        self.matrix = self.load("shift_register").ShiftRegisterSwitches(self.wiring["switches"], self.spi)
        self.restart()

    def restart(self):
        self.can = self.load("mcp2515").Mcp2515(self.wiring["can"], self.spi, self.matrix.reload)

    def round(self, frames=ROUND):
        """A second later: the bus's state, and how many of the frames found room."""
        self.wait(1)
        state, taken = self.can.begin_round(), 0
        for frame in frames:
            taken += self.can.send(*frame)
            self.wait(0.001)
        self.chip.catch_up()
        return state, taken


@pytest.mark.parametrize("crystal_mhz", [8, 16])
def test_frames_leave_whole_and_in_order_at_500_kbit_s(crystal_mhz):
    board = CanBoard(crystal_mhz)
    assert [board.round(), board.round()] == [(CAN_OK, 5)] * 2
    assert board.frames == 2 * ROUND
    assert board.chip.bit_rate == 500_000


def test_a_wrong_crystal_sends_nothing_and_is_reported():
    board = CanBoard(16)
    board.chip.crystal_mhz = 8
    board.round()
    assert board.round()[0] != CAN_OK
    assert board.frames == []


@pytest.mark.parametrize(("bus", "state"), [("empty", CAN_UNHEARD), ("shorted", CAN_BUS_OFF)])
def test_a_bad_bus_is_reported_and_old_frames_never_follow_its_repair(bus, state):
    board = CanBoard()
    board.chip.join(bus)
    board.round()
    assert board.round() == (state, 3)
    board.round([])
    board.chip.join("heard")
    board.round([LIMITS])
    assert board.round([LIMITS]) == (CAN_OK, 1)
    assert board.frames == [LIMITS, LIMITS]


def test_frames_from_before_a_restart_are_never_sent():
    board = CanBoard()
    board.chip.join("empty")
    board.round()
    board.restart()
    board.chip.join("heard")
    assert board.round([]) == (CAN_OK, 0)
    assert board.frames == []


@pytest.mark.parametrize("miso", [0x00, 0xFF])
def test_a_missing_chip_is_reported_at_once_and_used_when_it_comes(miso):
    board = CanBoard()
    board.round([])
    board.chip.powered, exchange = False, board.front_end.exchange
    board.front_end.exchange = lambda byte: miso
    began_ns = board.now_ns
    assert board.round([]) == (CAN_NO_CHIP, 0)
    assert not board.can.send(*LIMITS)
    assert board.now_ns - began_ns < 1.001e9
    board.chip.powered, board.front_end.exchange = True, exchange
    board.chip.power_cycle()
    assert board.round() == (CAN_OK, 5)
    assert board.frames == ROUND


def test_its_traffic_disturbs_neither_the_switches_nor_a_conversion():
    board = CanBoard()
    board.connect_sensors(board.matrix.reload)
    board.take(5)
    board.matrix.write((3, 0, 6, 0))
    board.wait(0.1)
    wait_s = board.sensors.start() / 1e6
    board.can.begin_round()
    board.can.send(*LIMITS)
    board.front_end.registers.latch()  # as noise might
    assert board.front_end.lines == (3, 0, 6, 0)
    board.wait(wait_s)
    board.sensors.read(board.sample)
    assert set(board.sample.status) == {VALID}
