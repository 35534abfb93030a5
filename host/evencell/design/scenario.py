"""Writes a design as a scenario for the bench."""

import math
import os
from pathlib import Path

import tomlkit

from evencell.cells import preset_names
from evencell.design.sheet import Sheet
from evencell.errors import InputError

_TIME_MARGIN = 2
_CONFIRMING_S = 1800  # the firmware lets the cells rest before it reports them balanced
_LONGEST_S = 7 * 86400


def scenario_text(sheet: Sheet, cell: str, folder: Path) -> str:
    """The scenario, for a file in `folder`. `cell` is the preset or path that the pack was made from."""
    if sheet.refusal:
        raise InputError(f"no scenario was written, since {sheet.refusal}")
    pack = sheet.pack
    if cell.lower() not in preset_names():
        cell = Path(os.path.relpath(Path(cell).expanduser(), folder)).as_posix()
    settings = dict(sheet.settings)
    document = tomlkit.document()
    document.add(
        tomlkit.comment(
            f"From `evencell design`: {sheet['delivered_a']:.3g} A into cell 1 at the start, "
            f"and about {sheet['time_min']:.0f} min to balance."
        )
    )
    document.update(
        topology=sheet.topology,
        policy=settings.pop("policy", "auto"),
        duration_s=math.ceil(min(_TIME_MARGIN * sheet["time_min"] * 60 + _CONFIRMING_S, _LONGEST_S)),
        sample_period_ms=1000,
        pack={
            "cell": cell,
            "modules": pack.modules,
            "cells_per_module": pack.cells_per_module,
            "capacity_ah": round(pack.cell.capacity_ah, 6),
            "initial_soc": [round(pack.soc - pack.gap, 6)] + [round(pack.soc, 6)] * (pack.cells - 1),
        },
        circuit=sheet.circuit(),
    )
    if settings:
        document["settings"] = settings
    return tomlkit.dumps(document)
