"""Seeded packs of unequal cells, and what each delivers cycle by cycle."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from evencell.cells import load_cell
from evencell.fit.options import ReadOptions
from evencell.fit.profile import read_profile
from evencell.plant.recording import Recording
from evencell_hil.bench import Bench
from evencell_hil.scenario import LONGEST_SAMPLE_PERIOD_MS, MAX_DURATION_S, Scenario, make_scenario
from evencell_hil.won_back import Baseline, find_baselines

US06 = Path(__file__).resolve().parents[2] / "shared" / "data" / "panasonic-18650pf" / "us06.csv"
FIRST_JUDGED = 3  # the cycle from which the targets hold

# Each cell's voltage limits. Even seeds are lithium-ion, and odd ones LFP.
_CELLS = (("ncr18650pf", 2.8, 4.2), ("a123-lfp", 2.5, 3.55))
_CAPACITIES = 0.75, 1.05
_RATES = 0.1, 0.5  # in capacities an hour, drawn evenly on a logarithmic scale
_RESISTANCE_TOLERANCE = 0.3
_REST_S = 600  # after each charge and discharge, for every second pair of seeds
_SHALLOW_SOC = 0.4, 0.7
_DRIVE_RATE = 1 / 3
_LAP_S = 603  # of the recording: the schedule's ten minutes, and the tester's pause
_DRIVE_PERIOD_MS = 1000  # the schedule changes once a second
_NOMINAL = 1024  # the firmware's unit of capacity
_PATIENCE = 5  # times the hours that a cycle should take
_TURN = 0.06  # of a charge: the firmware knows that a cycle is over once the next has begun


@dataclass(frozen=True)
class Case:
    seed: int
    policy: Literal["auto", "published"] = "auto"
    use: Literal["full", "shallow", "drive"] = "full"
    topology: str = "cidab"
    modules: int = 1
    cycles: int = FIRST_JUDGED

    @property
    def cell(self) -> str:
        return _CELLS[self.seed % 2][0]

    @property
    def rests(self) -> bool:
        return bool(self.seed // 2 % 2)

    @property
    def rate(self) -> float:
        drawn = np.exp(np.random.default_rng([self.seed, 1]).uniform(*np.log(_RATES)))
        return _DRIVE_RATE if self.use == "drive" else float(drawn)


class Outcome(NamedTuple):
    case: Case
    delivered_ah: list[float]  # in each cycle that went from limit to limit
    baseline: Baseline | None
    # The worst cell's, after two cycles: as the firmware gives it, and as a share of the pack's mean.
    capacity_errors_pct: tuple[float, float]
    lost_wh: float
    troubles: list[str]

    @property
    def shares_pct(self) -> list[float]:
        shares = (self.baseline.won_back_pct(ah) for ah in self.delivered_ah) if self.baseline else ()
        return [share for share in shares if share is not None]


def scenario_keys(case: Case, folder: Path) -> dict[str, Any]:
    """The first cycle begins with a charge from half full. A drive cycle's file goes into the folder."""
    cell, empty_v, full_v = _CELLS[case.seed % 2]
    capacities = np.random.default_rng([case.seed, 2]).uniform(*_CAPACITIES, 12 * case.modules)
    current_a = case.rate * load_cell(cell).capacity_ah
    charge: dict[str, Any] = {"current_a": current_a, "cell_limit_v": full_v, "at_limit": "end"}
    discharge: dict[str, Any] = {"current_a": -current_a, "cell_limit_v": empty_v, "at_limit": "end"}
    soc, period_ms = 0.5, LONGEST_SAMPLE_PERIOD_MS
    if case.use == "shallow":
        soc = _SHALLOW_SOC[0]
        charge["duration_s"] = discharge["duration_s"] = (
            np.ptp(_SHALLOW_SOC) * capacities.mean() / case.rate * 3600
        )
    elif case.use == "drive":
        (folder / "us06.csv").write_text(_lap().as_csv())
        discharge |= {"current_a": 0.0, "profile": "us06.csv", "profile_scale": current_a, "loop": True}
        period_ms = _DRIVE_PERIOD_MS
    rest = [{"duration_s": _REST_S}] if case.rests else []
    load: list[dict[str, Any]] = [charge, *rest, discharge, *rest]
    return {
        "topology": case.topology,
        "policy": case.policy,
        "seed": case.seed,
        "duration_s": min(MAX_DURATION_S, _PATIENCE * case.cycles * 2 / case.rate * 3600),
        "stop_when_balanced": False,
        "sample_period_ms": period_ms,
        "longest_step_s": period_ms / 1000,
        "real_parts": True,
        "pack": {
            "cell": cell,
            "cells_per_module": [12] * case.modules,
            "initial_soc": soc,
            "capacity_scale": capacities.tolist(),
            "resistance_tolerance": _RESISTANCE_TOLERANCE,
        },
        "load": [*load[:-1], load[-1] | {"repeat": case.cycles}],
    }


def _lap() -> Recording:
    """One lap of US06 as its mean over each second, scaled to a mean discharge of 1 A."""
    profile = read_profile(US06, ReadOptions())
    charge_as = np.append(0, np.cumsum(profile.current_a[:-1] * np.diff(profile.time_s)))
    current_a = np.diff(np.interp(np.arange(_LAP_S + 1), profile.time_s, charge_as))
    ends_us = tuple(second * 1_000_000 for second in range(1, _LAP_S + 1))
    return Recording(ends_us, tuple((current_a / -current_a.mean()).tolist()))


def run_case(case: Case) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        return _run(case, make_scenario(scenario_keys(case, Path(folder)), Path(folder) / "case.toml"))


def _run(case: Case, scenario: Scenario) -> Outcome:
    with Bench(scenario, "cpython") as bench:
        plant = bench.plant

        def play(cycles: int) -> bool:
            def is_over() -> bool:
                return plant.segments_played >= cycles * len(scenario.load)

            return (
                bench.run_until(lambda: is_over() or bench.history.latched, scenario.duration_s) and is_over()
            )

        bench.command("start")
        play(2)
        bench.run_for(_TURN / case.rate * 3600)
        errors_pct = _capacity_errors_pct(bench)
        troubles = [] if play(case.cycles) else ["unfinished"]
        troubles += sorted({*bench.faults, *(violation.name for violation in bench.violations)})
    whole = [cycle for cycle in plant.cycles if cycle.emptied_by is not None]
    # With no equalizer every cycle between the limits is like the first, so one is enough.
    baseline = next(iter(find_baselines(scenario, case.seed, whole[:1]).values()), None)
    delivered_ah = [cycle.delivered_ah for cycle in whole]
    return Outcome(case, delivered_ah, baseline, errors_pct, plant.energy_lost_wh, troubles)


def _capacity_errors_pct(bench: Bench) -> tuple[float, float]:
    device: Any = bench.device
    learner, plant = device.link.channel.runtime.console.app.learner, bench.plant
    true_ah = plant.cells.capacity_as / 3600
    learnt_ah = np.array([learner.capacity(cell)[0] for cell in range(len(true_ah))]) / _NOMINAL
    learnt_ah *= plant.told_cell.capacity_ah
    ratios = learnt_ah / true_ah
    common = learnt_ah.mean() / true_ah.mean()
    return 100 * float(np.abs(ratios - 1).max()), 100 * float(np.abs(ratios / common - 1).max())
