"""The switch driver against the 74HC595 model, which powers up with every bit set."""

import random

import pytest

from benchmarks._shuffled import closed_by_the_page, shuffled_board
from evencell.boards import load_board
from evencell.boards.wiring import wiring
from evencell.plant import PlantSpec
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


@pytest.mark.parametrize("sizes", [12, [7, 6], [4, 11]])
def test_a_shuffled_board_joins_the_cells_that_its_wiring_page_says(tmp_path, sizes):
    described = shuffled_board(tmp_path, sizes)
    board, switches = switching(described.path)
    page, registers = wiring(described), board.front_end.registers
    assert closed_by_the_page(page, registers.outputs) == set()
    converter = PlantSpec.model_validate({"pack": described.file.pack.shape.as_keys()}).converter()
    for port, (bank, cells) in enumerate(zip(converter.banks, converter.shape.groups, strict=True)):
        for low, high in [(cells.start, cells.stop), *((cell, cell + 1) for cell in cells)]:
            word = bank.word_joining(low, high)
            switches.write(tuple(word * (each == port) for each in range(len(converter.banks))))
            assert closed_by_the_page(page, registers.outputs) == set(bank.names(word).split(" + "))
    switches.write((0,) * len(converter.banks))
    assert closed_by_the_page(page, registers.outputs) == set()
    assert len(board.line_history) == converter.cell_count + len(converter.banks) + 2  # nothing in between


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
