"""Finds a board by bundled name or by file."""

from pathlib import Path

from evencell.boards.board import Board
from evencell.boards.schema import VERSION, BoardFile
from evencell.cells import load_cell
from evencell.errors import InputError
from evencell.files import read_toml, unknown, validate
from evencell.resources import BOARDS


def board_names() -> list[str]:
    return sorted(path.stem for path in BOARDS.glob("*.toml"))


def load_board(name_or_path: str | Path) -> Board:
    """A bundled board, or a board file. A cell file that it names is looked for beside it."""
    path = _locate(str(name_or_path))
    data = read_toml(path)
    if data.get("version", VERSION) != VERSION:
        raise InputError(
            f"{path}: version {data['version']!r} is unknown; this release reads version {VERSION}"
        )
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


def _locate(name_or_path: str) -> Path:
    if name_or_path.lower() in board_names():
        return BOARDS / f"{name_or_path.lower()}.toml"
    path = Path(name_or_path).expanduser()
    if path.is_file() or path.suffix or "/" in name_or_path:
        return path
    raise InputError(f"{unknown('board', name_or_path, board_names())}, or the path of a board file")
