"""The switch driver against the 74HC595 model, which powers up with every bit set."""

import random

import pytest

from evencell.boards import load_board
from tests.firmware.front_end.fake_board import FakeBoard


def switching(name):
    board = FakeBoard(load_board(name).config())
    return board, board.load("shift_register").ShiftRegisterSwitches(board.wiring["switches"], board.spi)


@pytest.mark.parametrize("name", ["pico-cidab-12", "pico-cidab-24", "pico-cidab-48", "pico-two-stage-88"])
def test_the_lines_show_what_was_written_and_nothing_else_from_power_up(name):
    board, switches = switching(name)
    banks, width = board.wiring["switches"]["banks"], board.wiring["switches"]["lines_per_bank"]
    chance = random.Random(1)
    all_open = (0,) * banks
    patterns = [all_open]
    for _ in range(20):
        patterns += [tuple(chance.randrange(1, 1 << width) for _ in range(banks)), all_open]
    for pattern in patterns:
        switches.write(pattern)
    assert board.line_history == patterns
    assert not board.front_end.registers.enabled


def test_a_line_beyond_its_bank_cannot_reach_the_next_bank():
    board, switches = switching("pico-cidab-12")
    switches.write((1 << 10 | 1, 0))
    assert board.front_end.lines == (1, 0)


def test_noise_on_the_latch_between_samples_changes_nothing():
    board, switches = switching("pico-cidab-24")
    board.connect_sensors(switches.reload)
    switches.write((0b100000011, 0b1000000110, 0, 0))
    before = board.front_end.lines
    board.wait(board.sensors.start() / 1e6)
    board.front_end.registers.latch()
    assert board.front_end.lines == before
    board.sensors.read(board.sample)
    board.front_end.registers.latch()
    assert board.front_end.lines == before
    board.wait(0.005)
    assert board.sensors.tend() == 0
    board.front_end.registers.latch()
    assert board.front_end.lines == before
