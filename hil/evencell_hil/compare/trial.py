"""One equalizer on one pack: until the true spread is down to the goal, or through the load's cycles."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from evencell.plant import Plant
from evencell.plant.cells import CellBank
from evencell.plant.cycles import Cycle
from evencell_hil.bench import Bench
from evencell_hil.compare.model_run import ModelRun
from evencell_hil.compare.parts import Parts
from evencell_hil.compare.schemes import SCHEMES
from evencell_hil.scenario import Scenario

Outcome = Literal[
    "reached", "timeout", "stopped short", "fault", "cell limit", "violation", "error", "cycled"
]

_CURVE_POINTS = 200


@dataclass(frozen=True, eq=False)
class Trial:
    name: str  # of a topology, or of an older scheme
    scenario: Scenario
    parts: Parts
    goal_mv: int
    target: str

    @property
    def has_firmware(self) -> bool:
        return self.name not in SCHEMES


@dataclass(frozen=True)
class Result:
    """The figures at the instant when the trial ended."""

    outcome: Outcome
    time_s: float | None = None
    energy_lost_wh: float | None = None
    spread_mv: float | None = None
    detail: str = ""
    curve: list[tuple[float, float]] = field(default_factory=list)  # seconds and spread
    cycles: list[Cycle] = field(default_factory=list)


class _Judge:
    """The one criterion. It watches the plant, and asks no equalizer for its opinion."""

    def __init__(self, cells: CellBank, goal_mv: int) -> None:
        self._ocv_v, self._goal_mv = cells.ocv_v, goal_mv
        self._curve: list[tuple[float, float]] = []
        self._gap_s = 0.0
        self._last = self._before = (0.0, 0.0, 0.0)
        self.observe(0.0, 0.0)

    def observe(self, time_s: float, lost_wh: float) -> None:
        spread_mv = 1e3 * float(self._ocv_v.max() - self._ocv_v.min())
        self._before, self._last = self._last, (time_s, lost_wh, spread_mv)
        self.reached = spread_mv <= self._goal_mv
        if not self.reached and (not self._curve or time_s - self._curve[-1][0] >= self._gap_s):
            self._curve.append((round(time_s, 3), round(spread_mv, 3)))
            if len(self._curve) > 2 * _CURVE_POINTS:
                self._curve, self._gap_s = self._curve[::2], time_s / _CURVE_POINTS

    def result(self, otherwise: Outcome, detail: str = "") -> Result:
        figures = np.array(self._last)
        if self.reached and figures[0]:
            # Back to where the goal was crossed, so that no step length counts against anyone.
            step = figures - self._before
            figures -= step * (figures[2] - self._goal_mv) / step[2]
        time_s, lost_wh, spread_mv = (float(f"{figure:.6g}") for figure in figures)
        outcome = "reached" if self.reached and otherwise != "violation" else otherwise
        return Result(outcome, time_s, lost_wh, spread_mv, detail, [*self._curve, (time_s, spread_mv)])


def run_trial(trial: Trial) -> Result:
    return _run_firmware(trial) if trial.has_firmware else _run_model(trial)


def _run_firmware(trial: Trial) -> Result:
    scenario = trial.scenario
    with Bench(scenario, trial.target) as bench:
        judge = _Judge(bench.plant.cells, trial.goal_mv)

        def is_over() -> bool:
            judge.observe(bench.time_s, bench.plant.energy_lost_wh)
            # Under a load the pack may drift, and the firmware take it up again.
            return judge.reached or bench.history.latched or (bench.state == "balanced" and not scenario.load)

        if not judge.reached:
            bench.command("start")
            bench.run_until(is_over, scenario.duration_s)
        return judge.result(*_ending(bench, "stopped short" if bench.state == "balanced" else "timeout"))


def _ending(bench: Bench, otherwise: Outcome) -> tuple[Outcome, str]:
    if bench.violations:
        return "violation", f"{bench.violations[0].name}: {bench.violations[0].detail}"
    return "fault" if bench.state == "fault" else otherwise, ", ".join(dict.fromkeys(bench.faults))


def _model(trial: Trial) -> ModelRun:
    scenario = trial.scenario
    plant, band_v = scenario.make_plant(scenario.seed), trial.goal_mv * 1e-3 / 2
    return ModelRun(
        SCHEMES[trial.name], plant.cells, scenario.load, band_v, plant.recordings, scenario.longest_step_s
    )


def _run_model(trial: Trial) -> Result:
    scenario, run = trial.scenario, _model(trial)
    judge = _Judge(run.cells, trial.goal_mv)
    while not judge.reached and run.time_s < scenario.duration_s:
        run.step(scenario.duration_s)
        judge.observe(run.time_s, run.energy_lost_wh)
        if not run.within_limits:
            return judge.result("cell limit")
    return judge.result("timeout")


def run_cycles(trial: Trial) -> Result:
    """Until the load is over, whatever the spread."""
    duration_s = trial.scenario.duration_s
    if trial.has_firmware:
        with Bench(trial.scenario, trial.target) as bench:
            bench.command("start")
            bench.run_until(lambda: bench.plant.load_is_over or bench.history.latched, duration_s)
        return _cycled(bench.plant, bench.time_s, *_ending(bench, "cycled"))
    run = _model(trial)
    while run.within_limits and not run.load_is_over and run.time_s < duration_s:
        run.step(duration_s)
    return _cycled(run, run.time_s, "cycled" if run.within_limits else "cell limit")


def _cycled(run: Plant | ModelRun, time_s: float, outcome: Outcome, detail: str = "") -> Result:
    figures = time_s, run.energy_lost_wh, 1e3 * np.ptp(run.cells.ocv_v)
    time_s, lost_wh, spread_mv = (float(f"{figure:.6g}") for figure in figures)
    return Result(outcome, time_s, lost_wh, spread_mv, detail, cycles=run.cycles)
