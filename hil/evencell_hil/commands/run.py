"""evencell-hil run"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evencell.errors import LinkError
from evencell.shape import Shape
from evencell_hil.commands.options import ScenarioName, Seed

if TYPE_CHECKING:
    from evencell_hil.bench import Bench
    from evencell_hil.summary import Summary

_REDRAW_S = 0.2
_MOST_CYCLES = 6  # that are printed: the last


def run(
    scenario: ScenarioName,
    target: Annotated[
        str,
        typer.Option(
            "--target",
            metavar="TARGET",
            help="micropython, cpython, pico-emulator, pyboard-emulator, a serial port or a URL.",
        ),
    ] = "micropython",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results [default: out/SCENARIO].")
    ] = None,
    seed: Seed = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Keep to the wall clock, and report the link's timing.")
    ] = False,
) -> None:
    """Run a scenario against the firmware, and write its summary, trace, waveforms and report.

    Exit status: 0 no violation and all expectations met, 1 otherwise, 2 bad input, 3 link failure.
    """
    from evencell_hil.bench import Bench
    from evencell_hil.scenario import load_scenario
    from evencell_hil.targets import EMULATORS

    loaded = load_scenario(scenario)
    if target in EMULATORS:
        from evencell_hil.emulator.device import check_scenario

        check_scenario(loaded, real_time, target)
    folder = out or Path("out") / loaded.name
    bench = Bench(loaded, target, seed, folder, real_time)
    try:
        with bench, _progress_bar(bench) as on_progress:
            summary = bench.run(on_progress, every_sample=False)
    except LinkError as error:
        raise LinkError(f"{error}\nthe first {bench.time_s:g} s of the run are in {folder}") from error
    _print_summary(summary)
    print(f"{'PASS' if summary['passed'] else 'FAIL'}  {folder / 'report.html'}")
    raise typer.Exit(0 if summary["passed"] else 1)


@contextmanager
def _progress_bar(bench: "Bench") -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[status]}", markup=False),
    )
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(bench.scenario.name, total=bench.scenario.duration_s, status="")
        drawn_at = 0.0

        def update() -> None:
            nonlocal drawn_at
            if time.monotonic() - drawn_at > _REDRAW_S:
                drawn_at = time.monotonic()
                status = f"{_duration(bench.time_s)}  {bench.state}  {bench.device.spread_mv:.1f} mV"
                bar.update(task, completed=bench.time_s, status=status, refresh=True)

        yield update


def _print_summary(summary: "Summary") -> None:
    cells = Shape.from_keys(summary).count
    estimate = summary["estimated_spread_mv"]
    lines = [
        ("run", f"{summary['topology']}, {summary['policy']} policy, {cells} x {summary['cell']}"),
        ("outcome", f"{summary['outcome']} after {_duration(summary['time_s'])}"),
        ("target", f"{summary['target']}, {summary['wall_s']:.1f} s of wall time"),
        (
            "spread",
            f"true {summary['true_spread_mv']:.1f} mV (from {summary['initial_spread_mv']:.1f})"
            + ("" if estimate is None else f", firmware's estimate {estimate:.1f} mV"),
        ),
    ]
    if summary["modules"] > 1:
        lines.append(
            ("gaps", f"groups {summary['group_gap_mv']:.1f} mV, modules {summary['module_gap_mv']:.1f} mV")
        )
    lines.append(
        (
            "moved",
            f"{summary['charge_moved_ah']:.3f} Ah in {summary['reselections']} selections, "
            f"losing {summary['energy_lost_wh']:.3f} Wh",
        )
    )
    lines += [("cycle", _cycle_line(*item)) for item in list(enumerate(summary["cycles"], 1))[-_MOST_CYCLES:]]
    lines += [("timing", f"{name} {value:g}") for name, value in summary.get("timing", {}).items()]
    lines += [("fault", f"{fault['detail']} at {fault['at_s']:g} s") for fault in summary["faults"]]
    lines += [
        ("violation", f"{item['name']} at {item['at_s']:g} s: {item['detail']}")
        for item in summary["violations"]
    ] or [("violations", "none")]
    lines += [
        ("unmet", f"{item['name']} = {item['expected']}, but got {item['actual']}")
        for item in summary["expectations"]
        if not item["met"]
    ]
    for label, text in lines:
        print(f"{label:<12}{text}")


def _cycle_line(count: int, cycle: dict[str, Any]) -> str:
    line = f"{count} delivered {cycle['delivered_ah']:.3f} Ah, {cycle['delivered_wh']:.2f} Wh"
    if cycle["won_back_pct"] is None:
        return line
    return (
        f"{line}: {cycle['won_back_pct']:z.0f} % won back "
        f"(off {cycle['off_ah']:.3f} Ah, equal cells {cycle['equal_ah']:.3f})"
    )


def _duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 3600 else f"{seconds / 3600:.2f} h"
