"""What the evencell and evencell-hil commands have in common."""

import io
import sys
from typing import Annotated

import typer

from evencell import __version__
from evencell.errors import EvencellError, InputError


def make_app(summary: str) -> typer.Typer:
    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(invoke_without_command=True)
    def options(
        version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        if version:
            print(f"evencell {__version__}")
            raise typer.Exit

    return app


def run(app: typer.Typer) -> None:
    """Run a command; report its failure as a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' text must not break an ASCII terminal
    try:
        app()
    except EvencellError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(InputError.exit_status)
