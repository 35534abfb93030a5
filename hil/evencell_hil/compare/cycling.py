"""Ranks equalizers by the capacity that they win back, in the last of a scenario's full cycles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from evencell.errors import InputError
from evencell_hil.compare.comparison import Comparison, Row, run_trials, shown
from evencell_hil.compare.plan import Plan
from evencell_hil.compare.trial import Result, Trial, run_cycles
from evencell_hil.report.page import number
from evencell_hil.tables import Grid
from evencell_hil.won_back import Baseline, cycle_row, find_baselines, plant_alone


@dataclass(frozen=True)
class CyclingComparison(Comparison):
    baselines: dict[int | None, Baseline]

    def ranked(self) -> list[tuple[Trial, Result]]:
        """Those that get through, by their share; then the others."""

        def rank(trial: Trial) -> tuple[bool, bool, float]:
            share_pct = self._row(trial)["won_back_pct"]
            return self.results[trial].outcome != "cycled", share_pct is None, -(share_pct or 0)

        return [(trial, self.results[trial]) for trial in sorted(self.plan.main.trials, key=rank)]

    def record(self) -> dict[str, Any]:
        return super().record() | {"by": "capacity"}

    def setup(self) -> str:
        return self._setup("cycling")

    def table(self) -> Grid:
        header = "Equalizer", "Run as", "Outcome", "Cycle", "Ah", "Wh", "Won back, %", "Lost, Wh", "Parts"
        rows = [
            (
                row["equalizer"],
                row["run_as"],
                row["outcome"],
                shown(row["cycle"], str),
                shown(row["delivered_ah"], number),
                shown(row["delivered_wh"], number),
                shown(row["won_back_pct"], "{:z.0f}".format),
                shown(row["energy_lost_wh"], number),
                str(row["parts"]),
            )
            for row in self.rows()
        ]
        return Grid(header, rows, range(3, len(header)))

    def _row(self, trial: Trial) -> Row:
        cycles = self.results[trial].cycles
        whole = [
            (count, cycle) for count, cycle in enumerate(cycles, 1) if cycle.emptied_by in self.baselines
        ]
        count, last = whole[-1] if whole else (None, None)
        figures = cycle_row(last, self.baselines[last.emptied_by]) if last else {}
        keys = "delivered_ah", "delivered_wh", "off_ah", "equal_ah", "won_back_pct"
        return super()._row(trial) | {"cycle": count} | {key: figures.get(key) for key in keys}


def cycling_baselines(plan: Plan) -> dict[int | None, Baseline]:
    """Refuses a scenario in which there is nothing to win back."""
    scenario = plan.main.scenario
    alone = plant_alone(scenario, scenario.seed)
    alone.advance_to(round(scenario.duration_s * 1e6))
    baselines = find_baselines(scenario, scenario.seed, alone.cycles)
    if not baselines:
        raise InputError(
            f"{scenario.source}: --by capacity needs a [[load]] that charges to a cell_limit_v and then "
            "discharges to another, within duration_s; `evencell-hil list unequal-cells` prints an example"
        )
    if all(baseline.won_back_pct(baseline.off_ah) is None for baseline in baselines.values()):
        raise InputError(f"{scenario.source}: the pack already delivers what equal cells would")
    return baselines


def run_cycling_plan(
    plan: Plan, baselines: dict[int | None, Baseline], jobs: int | None, on_progress: Callable[[], object]
) -> CyclingComparison:
    return CyclingComparison(plan, *run_trials(run_cycles, plan, jobs, on_progress), baselines)
