"""Runs the bundled demo on the MicroPython target, and draws docs/images/demo.png for the manual."""

import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from evencell_hil.bench import run_scenario
from evencell_hil.report import write_report
from evencell_hil.report.results import SLICES, Results, read_results
from evencell_hil.scenario import load_scenario

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"


def draw(results: Results) -> Figure:
    summary, trace = results.summary, results.trace
    hours, cells = trace.time_s / 3600, trace.ocv_v.shape[1]
    figure = Figure(figsize=(9, 6), layout="constrained")
    voltages, spread, timeline = figure.subplots(3, 1, sharex=True, height_ratios=(2, 1, 1.2))
    figure.suptitle(
        f"{cells} simulated cells, firmware on MicroPython: true spread from "
        f"{summary['initial_spread_mv']:.0f} to {summary['true_spread_mv']:.1f} mV in {hours[-1]:.1f} h"
    )

    voltages.plot(hours, trace.ocv_v, linewidth=1.3)
    voltages.set_ylabel("Open-circuit voltage, V")

    estimate = results.estimate[results.estimate[:, 1] > 0]
    spread.semilogy(hours, trace.spread_mv, label="true")
    spread.semilogy(estimate[:, 0] / 3600, estimate[:, 1], "--", label="firmware's estimate")
    spread.set_ylabel("Spread, mV")
    spread.yaxis.set_major_formatter("{x:g}")
    spread.legend(loc="lower left", frameon=False, ncols=2)

    current_a = trace.slice_currents_a()
    most_a = np.abs(current_a).max()
    edges = np.linspace(0, hours[-1], SLICES + 1), np.arange(cells + 1) + 0.5
    mesh = timeline.pcolormesh(*edges, current_a, cmap="RdBu", vmin=-most_a, vmax=most_a)
    timeline.set(xlabel="Time, h", ylabel="Cell", yticks=range(1, cells + 1, 2))
    figure.colorbar(mesh, label="Equalizer current, A", pad=0.01, aspect=10)

    for axes in (voltages, spread):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        summary = run_scenario(load_scenario("demo"), "micropython", out=folder)
        if not summary["passed"] or summary["target"] != "micropython":
            raise SystemExit("the demo did not pass on MicroPython, so the picture stays as it is")
        began_s = time.process_time()
        size = write_report(folder).stat().st_size
        print(f"report.html: {size / 1000:.0f} kB in {time.process_time() - began_s:.2f} s of CPU time")
        PICTURE.parent.mkdir(exist_ok=True)
        draw(read_results(folder)).savefig(PICTURE, dpi=110, metadata={"Software": None})
    print(f"demo: true spread {summary['true_spread_mv']:.1f} mV after {summary['time_s'] / 3600:.2f} h")


if __name__ == "__main__":
    main()
