"""One equalizer on one pack, until the true spread is down to the goal."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from evencell.plant.cells import CellBank
from evencell_hil.bench import Bench
from evencell_hil.compare.model_run import ModelRun
from evencell_hil.compare.parts import Parts
from evencell_hil.compare.schemes import SCHEMES
from evencell_hil.scenario import Scenario

Outcome = Literal["reached", "timeout", "stopped short", "fault", "cell limit", "violation", "error"]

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
        if bench.violations:
            return judge.result("violation", f"{bench.violations[0].name}: {bench.violations[0].detail}")
        faults = ", ".join(dict.fromkeys(bench.faults))
        if bench.state == "fault":
            return judge.result("fault", faults)
        return judge.result("stopped short" if bench.state == "balanced" else "timeout", faults)


def _run_model(trial: Trial) -> Result:
    scenario = trial.scenario
    plant = scenario.make_plant(scenario.seed)
    cells = plant.cells
    run = ModelRun(SCHEMES[trial.name], cells, scenario.load, trial.goal_mv * 1e-3 / 2, plant.recordings)
    judge = _Judge(cells, trial.goal_mv)
    while not judge.reached and run.time_s < scenario.duration_s:
        run.step(scenario.duration_s)
        judge.observe(run.time_s, run.energy_lost_wh)
        if not run.within_limits:
            return judge.result("cell limit")
    return judge.result("timeout")
