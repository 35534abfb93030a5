"""evencell commission: check a new board's wiring, and measure its sensors and tanks."""

import signal
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from evencell.commands.options import Port, Timeout
from evencell.console import DEFAULT_TIMEOUT_S
from evencell.errors import InputError


def commission(
    port: Port,
    ladder: Annotated[
        bool, typer.Option("--ladder", help="A resistor ladder stands in for the cells.")
    ] = False,
    board: Annotated[
        str | None,
        typer.Option(metavar="NAME-OR-FILE", help="The board file, to name a switch's output too."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: commission-DATE-TIME.md.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Close switches unasked, and leave out what takes hands or a meter.")
    ] = False,
    save: Annotated[
        bool, typer.Option("--save", help="After a pass, save the measured settings unasked.")
    ] = False,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Lead a new board through bring-up: first with --ladder, then on cells.

    Exits with 0 if the hardware agrees with its board file, otherwise with 1. Ctrl-C turns everything off.
    """
    from evencell.boards import load_board
    from evencell.client import Client
    from evencell.commission import Report, Terminal, Unattended, stages
    from evencell.console.port import ConsolePort
    from evencell.safe_write import write_text

    operator = Unattended() if yes else Terminal()
    findings = Report(operator.say)
    path = report or Path(f"commission-{findings.began:%Y%m%d-%H%M%S}.md")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--report: {path} should be a file in a folder that exists")
    described = load_board(board) if board else None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with closing(ConsolePort(port, timeout)) as link:
        try:
            client = Client(link)
            had_unsaved = client.status().settings == "unsaved"
            stages.commission(link, operator, findings, ladder, described)
            if findings.passed and findings.measured:
                operator.say("\nAll is well so far. Measured:")
                for name, value in findings.measured.items():
                    operator.say(f"  {name} = {value}")
                others = ", along with its other unsaved settings" if had_unsaved else ""
                if save or operator.offers(f"Save these on the board{others}?"):
                    stages.save(client, findings)
        except KeyboardInterrupt:
            print()
        finally:
            if findings.stages:
                fate = "saved" if findings.saved else "not saved"
                operator.say(f"\n{findings.verdict}")
                write_text(path, findings.as_markdown())
                operator.say(f"Settings {fate}. The report is in {path}.")
    raise typer.Exit(0 if findings.passed else 1)
