"""evencell design: size an equalizer."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from evencell.errors import InputError


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning)


def design(
    topology: Annotated[
        str, typer.Argument(metavar="TOPOLOGY", help="cidab, ps-scc, ivd-vm, multiplexed or two-stage.")
    ],
    cell: Annotated[str | None, _option("NAME", "A preset, or a cell file.")] = None,
    modules: Annotated[int | None, _option("N", "Modules in the pack.")] = None,
    cells_per_module: Annotated[str | None, _option("N", "Cells in each module, or a list: 7,6.")] = None,
    capacity_ah: Annotated[float | None, _option("AH", "Replaces the cell's capacity.")] = None,
    cell_v: Annotated[float | None, _option("V", "Size at this voltage. Default: a full cell's.")] = None,
    current_a: Annotated[float | None, _option("A", "The equalizing current.")] = None,
    time_min: Annotated[float | None, _option("MIN", "The balancing time, in place of a current.")] = None,
    frequency_khz: Annotated[float | None, _option("KHZ", "The switching frequency.")] = None,
    gap_pct: Annotated[float, _option("PCT", "How far one cell's charge lies below the others'.")] = 10,
    soc_pct: Annotated[float, _option("PCT", "The other cells' state of charge.")] = 90,
    use: Annotated[
        list[str] | None, _option("KEY=VALUE", "Fix a part or an assumption by its key. Repeatable.")
    ] = None,
    scenario: Annotated[Path | None, _option("FILE", "Write a scenario for `evencell-hil run`.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Size an equalizer: parts, stresses, counts and balancing time, with a warning for each broken rule.

    Whatever you leave out is as in the topology's published prototype.

    \b
    evencell design cidab --cells-per-module 8 --current-a 0.5
    evencell design cidab --use inductance_uh=1.5 --scenario mine.toml
    evencell design two-stage --capacity-ah 8.8 --time-min 100
    """
    from evencell.design import Pack, design_for_current, design_for_time
    from evencell.design.printing import as_json, as_text
    from evencell.design.scenario import scenario_text
    from evencell.safe_write import write_text

    if current_a is not None and time_min is not None:
        raise InputError("give --current-a or --time-min, not both")
    if frequency_khz is not None and not math.isfinite(frequency_khz):
        raise InputError(f"--frequency-khz should be a number, not {frequency_khz}")
    frequency_hz = None if frequency_khz is None else round(frequency_khz * 1e3)
    pack = Pack.for_topology(
        topology.lower(),
        cell,
        modules,
        _sizes(cells_per_module),
        capacity_ah,
        cell_v,
        soc_pct / 100,
        gap_pct / 100,
    )
    chosen = dict(map(_choice, use or []))
    if time_min is None:
        sheet = design_for_current(topology.lower(), pack, current_a, frequency_hz, chosen)
    else:
        sheet = design_for_time(topology.lower(), pack, time_min * 60, frequency_hz, chosen)
    print(as_json(sheet) if json else as_text(sheet), flush=True)
    if scenario:
        write_text(scenario, scenario_text(sheet, cell or pack.cell.name, scenario.parent))
        print(f"\nRun it with: evencell-hil run {scenario}", file=sys.stderr)


def _sizes(text: str | int | None) -> int | list[int] | None:
    if text is None:
        return None
    try:
        sizes = [int(size) for size in str(text).strip("[]").split(",")]
    except ValueError:
        raise InputError(f"--cells-per-module takes a number, or several such as 7,6, not {text!r}") from None
    return sizes if len(sizes) > 1 else sizes[0]


def _choice(text: str) -> tuple[str, float]:
    key, _, value = text.partition("=")
    try:
        return key.strip().lower(), float(value)
    except ValueError:
        raise InputError(f"--use takes KEY=NUMBER, such as inductance_uh=1.2, not {text!r}") from None
