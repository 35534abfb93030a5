"""evencell boards: the bundled boards, or one board's wiring."""

from typing import Annotated

import typer


def boards(
    board: Annotated[
        str | None, typer.Argument(metavar="[BOARD]", help="A bundled board's name, or a board file.")
    ] = None,
    toml: Annotated[bool, typer.Option("--toml", help="Print the board's file, to start your own.")] = False,
) -> None:
    """List the bundled boards, or check one board and print its wiring."""
    from evencell.boards import board_names, load_board
    from evencell.boards.wiring import wiring
    from evencell.errors import InputError
    from evencell.files import MAX_TOML_BYTES, read_text

    if board is not None:
        loaded = load_board(board)
        print(read_text(loaded.path, MAX_TOML_BYTES, None) if toml else wiring(loaded), end="")
    elif toml:
        raise InputError("--toml needs a board, as in `evencell boards pico-cidab-12 --toml`")
    else:
        names = board_names()
        for name in names:
            print(f"{name:{max(map(len, names))}}  {load_board(name).file.summary}")
