"""Runs the bundled scenario unequal-cells, and draws docs/images/cycling.png for the README."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evencell.plant import Plant
from evencell_hil.bench import Bench
from evencell_hil.scenario import load_scenario
from evencell_hil.won_back import plant_alone

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "cycling.png"
ROW_US = 60_000_000
OFF, ON, EQUAL = "#d55e00", "#0072b2", "#999999"


class Track:
    """Each cell's state of charge, in per cent, as a plant runs."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._rows: list[list[float]] = []

    def note(self) -> None:
        self._rows.append([self.plant.time_us / 1e6, *(100 * self.plant.cells.soc)])

    def draw_last_discharge(self, axes: Axes, title: str, colour: str) -> None:
        rows, cycle = np.array(self._rows), self.plant.cycles[-1]
        rows = rows[(rows[:, 0] >= cycle.start_s) & (rows[:, 0] <= cycle.end_s)]
        hours = (rows[:, 0] - cycle.start_s) / 3600
        axes.plot(hours, rows[:, 1:], color=colour, linewidth=1, alpha=0.7)
        axes.axvline(hours[-1], color="black", linewidth=0.8, linestyle=":")
        axes.text(hours[-1], 97, f"the first cell is empty \nafter {hours[-1]:.1f} h ", ha="right", va="top")
        axes.set(title=title, xlabel="Discharge at C/5, h", ylim=(0, 100))
        axes.spines[["top", "right"]].set_visible(False)


def draw(off: Track, on: Track, last: dict[str, float]) -> Figure:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    axes = figure.subplot_mosaic([["off", "on"], ["bars", "bars"]], height_ratios=(3, 1))
    figure.suptitle(
        "Twelve simulated cells of 78 to 103 % capacity deliver "
        f"{100 * (last['delivered_ah'] / last['off_ah'] - 1):.0f} % more"
    )
    axes["on"].sharex(axes["off"])
    off.draw_last_discharge(axes["off"], "Equalizer off", OFF)
    on.draw_last_discharge(axes["on"], "Evencell, fourth cycle", ON)
    axes["off"].set_ylabel("Each cell's charge, %")

    amounts_ah = last["equal_ah"], last["delivered_ah"], last["off_ah"]
    notes = "", f": {last['won_back_pct']:.0f} % of the loss won back", ""
    bars = axes["bars"].barh(("Equal cells", "Evencell", "Off"), amounts_ah, color=(EQUAL, ON, OFF))
    labels = [f"{ah:.2f} Ah{note}" for ah, note in zip(amounts_ah, notes, strict=True)]
    axes["bars"].bar_label(bars, labels, padding=4)
    axes["bars"].set(xticks=[], xlim=(0, 1.45 * max(amounts_ah)))
    axes["bars"].spines[["top", "right", "bottom"]].set_visible(False)
    return figure


def main() -> None:
    scenario = load_scenario("unequal-cells")
    with Bench(scenario, "cpython") as bench:
        on = Track(bench.plant)
        summary = bench.run(on.note)
    if not summary["passed"]:
        raise SystemExit("unequal-cells did not pass, so the picture stays as it is")
    off = Track(plant_alone(scenario, scenario.seed))
    while not off.plant.load_is_over:
        off.plant.advance_to(off.plant.time_us + ROW_US)
        off.note()
    draw(off, on, summary["cycles"][-1]).savefig(PICTURE, dpi=100, metadata={"Software": None})
    print("unequal-cells, won back:", ", ".join(f"{cycle['won_back_pct']} %" for cycle in summary["cycles"]))


if __name__ == "__main__":
    main()
