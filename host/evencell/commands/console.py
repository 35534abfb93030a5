"""evencell console: type commands to the firmware."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from evencell.commands.options import Port, Timeout
from evencell.console import DEFAULT_TIMEOUT_S


def console(
    port: Port,
    command: Annotated[
        list[str] | None, typer.Argument(metavar="[COMMAND]...", help="Run this one command and leave.")
    ] = None,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Talk to the firmware's console, with history and completion.

    Piped input runs a command a line, and ends at the first error. Exit status: 0 ok, 1 the firmware refused
    a command, 3 link failure.

    \b
    evencell console /dev/ttyACM0
    evencell console /dev/ttyACM0 set threshold_mv 5
    """
    from evencell.client import Client
    from evencell.console.port import ConsolePort

    with closing(ConsolePort(port, timeout)) as link:
        if not command and sys.stdin.isatty():
            from evencell.console.prompt import interact

            interact(link)
            return
        client = Client(link)
        piped = (line.decode("utf-8-sig", "replace").partition("#")[0].strip() for line in sys.stdin.buffer)
        for line in [" ".join(command)] if command else filter(None, piped):
            try:
                print(*client.command(line), "ok", sep="\n", flush=True)
            finally:
                for notice in client.notices():
                    print("!", notice, file=sys.stderr)
