"""evencell-hil compare"""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from evencell.errors import InputError
from evencell_hil.commands.options import Jobs, ScenarioName, Seed, StudyTarget

_RANKINGS = ("time", "capacity")


def compare(
    scenario: ScenarioName,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results [default: out/SCENARIO-compare]."),
    ] = None,
    spread_mv: Annotated[
        int, typer.Option(min=1, max=500, metavar="MV", help="The goal: the true spread that ends a run.")
    ] = 10,
    sizes: Annotated[
        str,
        typer.Option(metavar="N,N,...", help="Numbers of cells for the scaling study of --by time, or none."),
    ] = "4,12,24,96",
    only: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="These equalizers alone, as in cidab,passive.")
    ] = None,
    sample_period_ms: Annotated[
        int | None,
        typer.Option(
            min=20, max=10_000, metavar="MS", help="For all firmware [default: as long as the cell allows]."
        ),
    ] = None,
    target: StudyTarget = "micropython",
    seed: Seed = None,
    jobs: Jobs = None,
    by: Annotated[
        str,
        typer.Option(
            metavar="time|capacity",
            help="Rank by the time to the goal, or by the capacity won back in the scenario's cycles.",
        ),
    ] = "time",
) -> None:
    """Run a scenario's pack through every equalizer, and compare time, loss, spread and parts.

    The five topologies run their firmware; five older schemes and a bleed resistor run as circuit models.
    Try `evencell-hil compare supercapacitors`, or `evencell-hil compare unequal-cells --by capacity`.

    Exit status: 0 all runs ended safely, 1 a violation or a broken run, 2 bad input, 3 link failure.
    """
    from evencell.files import unknown
    from evencell.safe_write import write_text
    from evencell_hil.compare.comparison import run_plan
    from evencell_hil.compare.cycling import cycling_baselines, run_cycling_plan
    from evencell_hil.compare.page import comparison_page
    from evencell_hil.compare.plan import NAMES, make_plan
    from evencell_hil.parallel import progress, resolve_parallel_target
    from evencell_hil.scenario import load_scenario
    from evencell_hil.tables import make_folder, write_csv, write_json

    if by not in _RANKINGS:
        raise InputError(f"--by: {unknown('ranking', by, _RANKINGS)}")
    by_time = by == "time"
    loaded = load_scenario(scenario, {} if seed is None else {"seed": seed})
    names = NAMES if only is None else _names(only, NAMES)
    scaling = _sizes(sizes) if by_time else []
    plan = make_plan(
        loaded, spread_mv, scaling, resolve_parallel_target(target), names, sample_period_ms, by_time
    )
    run = partial(run_plan, plan) if by_time else partial(run_cycling_plan, plan, cycling_baselines(plan))
    folder = out or Path("out") / f"{loaded.name}-compare"
    make_folder(folder)
    if loaded.fault or loaded.command:
        print("notice: a comparison leaves out the scenario's faults and commands", file=sys.stderr)
    with progress(loaded.name, len(plan.trials)) as advance:
        comparison = run(jobs, advance)

    print(comparison.setup(), comparison.table(), sep="\n\n", end="\n\n")
    if plan.scaling:
        print(comparison.scaling_setup(), comparison.scaling_table(), sep="\n\n", end="\n\n")
    for note in comparison.notes():
        print(note)
    write_csv(folder / "compare.csv", comparison.rows())
    write_json(folder / "compare.json", comparison.record())
    write_text(folder / "compare.html", comparison_page(comparison))
    print(f"{'FAIL' if comparison.exit_status else 'DONE'}  {folder / 'compare.html'}")
    raise typer.Exit(comparison.exit_status)


def _names(text: str, known: Sequence[str]) -> list[str]:
    from evencell.files import unknown

    wanted = [name.strip() for name in text.split(",")]
    for name in wanted:
        if name not in known:
            raise InputError(f"--only: {unknown('equalizer', name, known)}")
    return [name for name in known if name in wanted]


def _sizes(text: str) -> list[int]:
    from evencell_hil.compare.plan import MOST_CELLS

    try:
        sizes = [] if text == "none" else sorted({int(size) for size in text.split(",")})
    except ValueError:
        sizes = [0]
    if not all(2 <= size <= MOST_CELLS for size in sizes):
        raise InputError(
            f"--sizes: should be numbers from 2 to {MOST_CELLS} with commas, or none; not {text!r}"
        )
    return sizes
