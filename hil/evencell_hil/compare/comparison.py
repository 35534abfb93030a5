"""Carries out a plan, and sets its results in rows and tables."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from evencell.errors import LinkError
from evencell_hil.compare.plan import RAMP_GOALS, Field, Plan
from evencell_hil.compare.trial import Result, Trial, run_trial
from evencell_hil.parallel import explain, run_on_cores
from evencell_hil.report.page import duration, number
from evencell_hil.tables import Grid

Row = dict[str, Any]

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Comparison:
    plan: Plan
    results: dict[Trial, Result]
    link_lost: bool

    @property
    def exit_status(self) -> int:
        """A slow equalizer is a finding; a violation or a broken run is a failure."""
        failed = any(result.outcome in ("violation", "error") for result in self.results.values())
        return LinkError.exit_status if self.link_lost else int(failed)

    def ranked(self) -> list[tuple[Trial, Result]]:
        """Those that reach the goal, fastest first; then the others, closest first."""

        def rank(trial: Trial) -> tuple[bool, bool, float | None]:
            result = self.results[trial]
            reached = result.outcome == "reached"
            return not reached, result.outcome == "error", result.time_s if reached else result.spread_mv or 0

        return [(trial, self.results[trial]) for trial in sorted(self.plan.main.trials, key=rank)]

    def rows(self) -> list[Row]:
        return [self._row(trial) for trial, _ in self.ranked()]

    def scaling_rows(self) -> list[Row]:
        return [self._row(trial) for field in self.plan.scaling for trial in field.trials]

    def record(self) -> dict[str, Any]:
        plan, scenario = self.plan, self.plan.main.scenario
        return {
            "version": FORMAT_VERSION,
            "scenario": scenario.name,
            "goal_mv": plan.goal_mv,
            "target": plan.target,
            **scenario.model_dump(include={"seed", "policy", "sample_period_ms", "duration_s"}),
            "results": self.rows(),
            "left_out": plan.main.left_out,
            "scaling": self.scaling_rows(),
        }

    def setup(self) -> str:
        return self._setup(f"until the true spread is {self.plan.goal_mv} mV or")

    def _setup(self, task: str) -> str:
        plan, scenario = self.plan, self.plan.main.scenario
        return (
            f"{plan.main.cell_count} x {scenario.pack.cell}, seed {scenario.seed}, "
            f"{task} for {duration(scenario.duration_s)}. "
            f"Firmware: {scenario.policy} policy on {plan.target}, every {scenario.sample_period_ms} ms."
        )

    def scaling_setup(self) -> str:
        plan = self.plan
        return (
            f"Equal cells at rest that rise by {RAMP_GOALS * plan.goal_mv} mV along the string, "
            f"for up to {duration(plan.scaling[0].scenario.duration_s)}. A dash: it does not suit."
        )

    def table(self) -> Grid:
        header = "Equalizer", "Run as", "Outcome", "Time", "Lost, Wh", "Spread, mV", "Parts"
        rows = []
        for trial, result in self.ranked():
            pack = trial.scenario.pack
            run_as = f"firmware, {pack.shape}" if trial.has_firmware else "model"
            figures = (
                shown(result.time_s, duration),
                shown(result.energy_lost_wh, number),
                shown(result.spread_mv, "{:.1f}".format),
            )
            rows.append((trial.name, run_as, result.outcome, *figures, str(sum(trial.parts))))
        return Grid(header, rows, range(3, 7))

    def scaling_table(self) -> Grid:
        def entry(field: Field, name: str) -> tuple[str, str]:
            for trial in field.trials:
                if trial.name == name:
                    result = self.results[trial]
                    time = shown(result.time_s, duration) if result.outcome == "reached" else result.outcome
                    return time, str(sum(trial.parts))
            return "-", "-"

        fields = self.plan.scaling
        header = ["Equalizer", *(text for field in fields for text in (f"{field.cell_count} cells", "parts"))]
        rows = [
            [name, *(text for field in fields for text in entry(field, name))] for name in self.plan.names
        ]
        return Grid(header, rows, range(1, len(header)))

    def notes(self) -> list[str]:
        """Who was left out, and what went wrong."""
        reasons: dict[str, str] = {}
        for field in (self.plan.main, *self.plan.scaling):
            reasons = field.left_out | reasons
        where = dict.fromkeys(reasons, " of some sizes") | dict.fromkeys(self.plan.main.left_out, "")
        return [f"{name} is left out{where[name]}: {why}" for name, why in reasons.items()] + [
            f"{trial.name}, {trial.scenario.pack.cell_count} cells: {self.results[trial].detail}"
            for trial in self.plan.trials
            if self.results[trial].detail
        ]

    def _row(self, trial: Trial) -> Row:
        result, pack = self.results[trial], trial.scenario.pack
        return {
            "equalizer": trial.name,
            "run_as": "firmware" if trial.has_firmware else "model",
            "cells": pack.cell_count,
            "modules": pack.modules if trial.has_firmware else None,
            "outcome": result.outcome,
            "time_s": result.time_s,
            "energy_lost_wh": result.energy_lost_wh,
            "true_spread_mv": result.spread_mv,
            "parts": sum(trial.parts),
            **trial.parts._asdict(),
            "detail": result.detail,
        }


def run_plan(plan: Plan, jobs: int | None, on_progress: Callable[[], object]) -> Comparison:
    return Comparison(plan, *run_trials(run_trial, plan, jobs, on_progress))


def run_trials(
    run: Callable[[Trial], Result], plan: Plan, jobs: int | None, on_progress: Callable[[], object]
) -> tuple[dict[Trial, Result], bool]:
    """Each trial's result, and whether a link was lost."""
    results, link_lost = {}, False
    # The longest first, so that no core is left with one of them at the end.
    trials = sorted(plan.trials, key=lambda trial: (not trial.has_firmware, -trial.scenario.duration_s))
    with closing(run_on_cores(run, trials, jobs)) as finished:
        for trial, result in finished:
            link_lost |= isinstance(result, LinkError)
            results[trial] = result if isinstance(result, Result) else Result("error", detail=explain(result))
            on_progress()
    return results, link_lost


def shown(value: float | None, as_text: Callable[[float], str]) -> str:
    return "-" if value is None else as_text(value)
