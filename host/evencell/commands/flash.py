"""evencell flash: put the firmware on a board."""

from functools import partial
from typing import Annotated

import typer


def flash(
    board: Annotated[
        str,
        typer.Option("--board", metavar="BOARD", help="A name from `evencell boards`, or a board file."),
    ],
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="PORT", help="A device or pyserial URL. Default: look on USB."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="The longest wait for an answer.")
    ] = 20,
    link: Annotated[
        bool | None,
        typer.Option(
            help="Save heap; tracebacks then need `evencell explain`. Default: pyboard, or over 24 cells."
        ),
    ] = None,
) -> None:
    """Put the firmware on a board that runs MicroPython, verify it and start it.

    Saved settings and the fault log stay. If flashing is interrupted, the board stays off: flash it again.
    """
    from evencell import flash as flashing
    from evencell.boards import load_board

    flashing.flash(
        load_board(board).config(), port, timeout_s=timeout, link=link, report=partial(print, flush=True)
    )
