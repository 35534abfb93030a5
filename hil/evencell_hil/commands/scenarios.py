"""evencell-hil list"""

from typing import Annotated

import typer


def list_scenarios(
    name: Annotated[
        str | None, typer.Argument(help="Print this scenario's file, to start your own from.")
    ] = None,
) -> None:
    """List the bundled scenarios."""
    from evencell.files import MAX_TOML_BYTES, read_text, read_toml
    from evencell_hil.scenario import BUNDLED, bundled_names, find_scenario

    if name:
        print(read_text(find_scenario(name), MAX_TOML_BYTES, None), end="")
        return
    names = bundled_names()
    width = max(map(len, names))
    for bundled in names:
        print(f"{bundled:<{width}}  {read_toml(BUNDLED / f'{bundled}.toml').get('description', '')}")
