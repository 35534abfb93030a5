"""The arguments of the commands that talk to a running firmware."""

from typing import Annotated

import typer

Port = Annotated[
    str, typer.Argument(metavar="PORT", help="A device such as /dev/ttyACM0 or COM3, or a pyserial URL.")
]
Timeout = Annotated[
    float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="The longest wait for an answer.")
]
