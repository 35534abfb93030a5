"""Finds a board by bundled name or by file."""

from pathlib import Path

from evencell.boards.board import Board
from evencell.boards.schema import VERSION, BoardFile
from evencell.cells import load_cell
from evencell.errors import InputError
from evencell.files import locate, read_versioned_toml, toml_names, validate
from evencell.resources import BOARDS


def board_names() -> list[str]:
    return toml_names(BOARDS)


def load_board(name_or_path: str | Path) -> Board:
    """A bundled board, or a board file. A cell file that it names is looked for beside it."""
    path = locate("board", name_or_path, BOARDS)
    data = read_versioned_toml(path, VERSION)
    file = validate(BoardFile, data, path)
    try:
        cell = load_cell(file.pack.cell, path.parent)
    except InputError as error:
        raise InputError(f"{path}: pack.cell: {error}") from error
    if file.pack.capacity_ah:
        cell = cell.with_capacity(file.pack.capacity_ah)
    board = Board(path, file, cell)
    board.check_settings()
    return board
