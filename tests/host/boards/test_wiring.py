import re

import pytest
from typer.testing import CliRunner

from evencell.boards import board_names, load_board
from evencell.boards.wiring import wiring
from evencell.cli import app
from evencell.errors import InputError
from evencell.plant import PlantSpec
from evencell.resources import BOARDS


def evencell_boards(*arguments):
    return CliRunner().invoke(app, ["boards", *arguments], catch_exceptions=False).output


def table(text, heading):
    section = text.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in row] for row in rows[2:]]


@pytest.mark.parametrize("name", board_names())
def test_the_stored_table_is_the_files(name):
    stored = (BOARDS / f"{name}.md").read_text()
    assert stored == evencell_boards(name), f"run: evencell boards {name} > boards/{name}.md"


def test_no_table_outlives_its_board():
    assert sorted(path.stem for path in BOARDS.glob("*.md")) == board_names()


@pytest.mark.parametrize("name", board_names())
def test_the_table_shows_every_pin_in_the_file(name):
    in_file = re.findall(r'"((?:GP|X|Y)\d+|LED_\w+)"', (BOARDS / f"{name}.toml").read_text())
    assert sorted(row[0] for row in table(wiring(load_board(name)), "Pins")) == sorted(in_file)


@pytest.mark.parametrize("cells", [4, 8, 12])
def test_a_matrix_wired_from_the_table_is_the_plants(cells):
    board = load_board("pico-cidab-24").resized(2, cells)
    rows = table(wiring(board), "74HC595 chain")
    joins = {(int(chip) - 1) * 8 + "ABCDEFGH".index(output[1]): text for chip, output, _, text in rows}
    width, group = board.config()["board"]["switches"]["lines_per_bank"], cells // 2
    spec = PlantSpec.model_validate({"pack": {"modules": 2, "cells_per_module": cells}})
    for number, bank in enumerate(spec.converter().banks):
        bottom = number * group
        spans = [(bottom, bottom + group), *((tap, tap + 1) for tap in range(bottom, bottom + group))]
        for low, high in spans:
            word = bank.word_joining(low, high)
            closed = " ".join(joins[number * width + bit] for bit in range(width) if word >> bit & 1)
            taps = {bus: int(tap) for tap, bus in re.findall(r"tap (\d+) to bus (.)", closed)}
            port = {end: taps[bus] for bus, end in re.findall(r"bus (.) to port (.)", closed)}
            assert port == {"-": low + 1, "+": high + 1}


def test_spare_inputs_of_a_short_module_join_the_tap_below():
    rows = table(wiring(load_board("pico-ivd-vm-18")), "LTC6811 inputs")
    assert [int(row[2].removeprefix("tap ")) for row in rows[:13]] == [
        7,
        8,
        9,
        10,
        10,
        10,
        10,
        11,
        12,
        *[13] * 4,
    ]


def test_only_a_module_that_can_fall_below_11_volts_needs_a_supply():
    board, part = load_board("pico-cidab-12"), "supply for each LTC6811"
    assert part not in wiring(board)
    assert part in wiring(board.resized(1, 4))


def test_a_protection_that_a_board_lacks_is_pointed_out():
    assert "the load needs its own cut-off" in wiring(load_board("pico-cidab-48"))
    assert "Left out" not in wiring(load_board("pico-cidab-24"))


def test_a_user_starts_from_a_listed_board_and_gets_their_own_table(tmp_path):
    names = [line.split()[0] for line in evencell_boards().splitlines()]
    assert names == board_names()
    path = tmp_path / "mine.toml"
    path.write_text(evencell_boards("pico-cidab-12", "--toml").replace('"GP20"', '"GP9"'))
    assert ["GP9", "pin 12", "out", "RCLK of every 74HC595"] in table(evencell_boards(str(path)), "Pins")
    with pytest.raises(InputError, match="--toml needs a board"):
        evencell_boards("--toml")
