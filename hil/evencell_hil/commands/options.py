"""Arguments that several commands share."""

from typing import Annotated

import typer

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `evencell-hil list`.")
]
Seed = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="For noise, offsets and mismatch [default: the scenario's]."),
]
Jobs = Annotated[
    int | None, typer.Option(min=1, max=256, metavar="N", help="Runs at a time [default: one for each core].")
]
StudyTarget = Annotated[str, typer.Option("--target", metavar="TARGET", help="micropython or cpython.")]
