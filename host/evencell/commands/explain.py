"""evencell explain: a board's traceback, in the names of the sources."""

import sys
from typing import Annotated

import typer


def explain(
    board: Annotated[
        str,
        typer.Option("--board", metavar="BOARD", help="The name or file that the board was flashed with."),
    ],
) -> None:
    """Read a board's traceback from standard input, and print it with the sources' names.

    Linking renames the firmware's functions to save memory. Use the Evencell that flashed the board.
    """
    from evencell.boards import load_board
    from evencell.flash.image import linked_firmware

    linked = linked_firmware(load_board(board).config())
    print(linked.explain(sys.stdin.buffer.read().decode(errors="replace")), end="")
