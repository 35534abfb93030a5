"""evencell-hil sweep"""

from pathlib import Path
from typing import Annotated

import typer

from evencell.errors import InputError
from evencell_hil.commands.options import Jobs, ScenarioName, StudyTarget

_DEFAULT_SEEDS = 20
_MOST_FAILURES = 5


def sweep(
    scenario: ScenarioName,
    runs: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Seeds at each grid point [default: 20, or 1 with --set alone]."
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=WIDTH",
            help="Draw a pack or circuit value for each seed, unknown to the firmware: "
            "circuit.inductance_uh=10% or pack.initial_ocv_v=0.05. May be repeated.",
        ),
    ] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=A,B,...",
            help="Run at each value of a scenario key: circuit.inductance_uh=1,1.2,1.5 or "
            "policy=auto,published. Repeated, it makes a grid.",
        ),
    ] = None,
    worst: Annotated[
        str, typer.Option(metavar="FIGURE", help="What ranks the runs, after violations and failures.")
    ] = "true_spread_mv",
    replay: Annotated[
        int | None, typer.Option(min=1, metavar="RUN", help="Also print the command that replays this run.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results [default: out/SCENARIO-sweep].")
    ] = None,
    target: StudyTarget = "micropython",
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The first seed [default: the scenario's].")
    ] = None,
    jobs: Jobs = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Send the runs to a Dask scheduler: tcp://HOST:8786."),
    ] = None,
) -> None:
    """Run a scenario over many seeds, tolerances or parameter values, and find its worst case.

    After Ctrl-C or a kill, the same command resumes.
    Try `evencell-hil sweep supercapacitors --vary circuit.inductance_uh=10%`.

    Exit status: 0 every run passed, 1 otherwise, 2 bad input, 3 link failure.
    """
    from evencell.files import unknown
    from evencell.safe_write import write_text
    from evencell_hil.parallel import resolve_parallel_target
    from evencell_hil.sweep.case import FIGURES
    from evencell_hil.sweep.page import sweep_page
    from evencell_hil.sweep.results import Results
    from evencell_hil.sweep.runner import run_study
    from evencell_hil.sweep.study import Study
    from evencell_hil.sweep.variation import Spread, parse_grid
    from evencell_hil.tables import write_csv, write_json

    if worst not in FIGURES:
        raise InputError(f"--worst: {unknown('figure', worst, FIGURES)}")
    if jobs and cluster is not None:
        raise InputError("--jobs is for this machine's cores; leave it out with --cluster")
    grid, spreads = parse_grid(set_ or []), [Spread.parse(text) for text in vary or []]
    seed_count = runs or (1 if grid and not spreads else _DEFAULT_SEEDS)
    study = Study(scenario, grid, spreads, seed_count, seed, resolve_parallel_target(target))
    if replay and replay not in study.runs:
        raise InputError(f"--replay: this sweep has runs 1 to {len(study.runs)}, not {replay}")
    folder = out or Path("out") / f"{study.scenario.name}-sweep"
    results = Results(study, run_study(study, folder, jobs, cluster), worst)

    def replay_command(run: int) -> str:
        case = study.case(run)
        return case.replay_command(case.save(folder))

    command = replay_command(results.worst_first[0]["run"])
    write_csv(folder / "runs.csv", results.rows)
    write_json(folder / "sweep.json", results.record(command))
    write_text(folder / "sweep.html", sweep_page(results, command))

    print(f"{results.setup()}\n{results.tally()}\n\n{results.percentile_table()}\n")
    if grid:
        print(f"{results.point_table()}\n")
    for row in results.failures[1:_MOST_FAILURES]:
        print(f"failed  {results.describe(row)}")
    print(f"worst   {results.describe(results.worst_first[0])}\nreplay  {command}")
    if replay:
        print(f"chosen  {results.describe(results.rows[replay - 1])}\nreplay  {replay_command(replay)}")
    print(f"{'FAIL' if results.failures else 'PASS'}  {folder / 'sweep.html'}")
    raise typer.Exit(results.exit_status)
