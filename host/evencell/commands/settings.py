"""evencell settings: copy the firmware's settings to and from a file."""

from pathlib import Path
from typing import Annotated

import typer

from evencell.commands.options import Port, Timeout
from evencell.console import DEFAULT_TIMEOUT_S

settings = typer.Typer(help="Export or import the firmware's settings as TOML.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(metavar="FILE", help="A TOML file.")]


@settings.command("export")
def export(port: Port, file: File, timeout: Timeout = DEFAULT_TIMEOUT_S) -> None:
    """Write the settings in force to a file, each with its meaning and range."""
    from evencell.client import Client
    from evencell.console.settings_file import export_settings

    with Client(port, timeout) as client:
        print(f"wrote {export_settings(client, file)} settings to {file}")


@settings.command("import")
def import_(
    port: Port,
    file: File,
    save: Annotated[bool, typer.Option("--save", help="Also keep them across restarts.")] = False,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Apply a file's settings: all of them or, if any is refused, none. Those it leaves out stay."""
    from evencell.client import Client
    from evencell.console.settings_file import import_settings, read_settings

    wanted = read_settings(file)
    with Client(port, timeout) as client:
        changes = import_settings(client, wanted, file)
        for name, (old, new) in changes.items():
            print(f"{name}: {old} -> {new}")
        if save:
            client.save()
        fate = "saved" if save else "not saved: add --save to keep them across restarts"
        print(f"{len(changes)} of {len(wanted.settings)} settings changed; {fate}")
