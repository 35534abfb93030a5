"""The figures of a run, as summary.json holds them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from evencell.plant import Plant
from evencell_fw.fault_table import LATCHES, TABLE
from evencell_hil.safety import Violation
from evencell_hil.scenario import Scenario
from evencell_hil.won_back import Baseline, cycle_figures

Summary = dict[str, Any]

_MAX_FAULTS = 1000
_ROWS = {row[0]: row for row in TABLE}


class History:
    """What the bench has seen of the firmware during a run."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.state = "stopped"
        self.faults: list[dict[str, Any]] = []
        self.warnings: list[dict[str, Any]] = []
        self.latched = False
        self.recovers = False  # `recovery auto` has been set, so even a fault that latches may pass
        self.balanced_at_s: float | None = None
        self.injected_at_s: float | None = None
        self.error: str | None = None  # why the run broke off
        self.link_lost = False
        self.initial_spread_mv = 1e3 * float(np.ptp(plant.cells.ocv_v))

    def enter(self, state: str) -> None:
        self.state = state
        self.latched &= state == "fault"
        if state == "balanced" and self.balanced_at_s is None:
            self.balanced_at_s = self.plant.time_us / 1e6

    def note_injection(self) -> None:
        if self.injected_at_s is None:
            self.injected_at_s = self.plant.time_us / 1e6

    def note_fault(self, notice: str) -> str:
        """Record a notice such as "open-tap tap 3 at 31.000 s of boot 1"; return it without the time."""
        detail = notice.rpartition(" at ")[0] or notice
        name, *rest = detail.split()
        fault: dict[str, Any] = {"name": name, "at_s": self.plant.time_us / 1e6, "detail": detail}
        if name in _ROWS and _ROWS[name][3]:
            fault[rest[0]] = int(rest[1])
        self.latched |= name not in _ROWS or bool(_ROWS[name][2] & LATCHES)
        if len(self.faults) < _MAX_FAULTS:
            self.faults.append(fault)
        return detail

    def note_warning(self, notice: str) -> str:
        """Record a notice such as "cell-leak cell 3 40 mA at 1.000 s of boot 1"; return it less the time."""
        detail = notice.rpartition(" at ")[0]
        if len(self.warnings) < _MAX_FAULTS:
            self.warnings.append(
                {"name": detail.split()[0], "at_s": self.plant.time_us / 1e6, "detail": detail}
            )
        return detail


def summarise(
    scenario: Scenario,
    history: History,
    violations: list[Violation],
    baselines: dict[int | None, Baseline] | None = None,
    **run: Any,
) -> Summary:
    plant, pack = history.plant, scenario.pack
    ocv_mv = 1e3 * plant.cells.ocv_v
    modules_mv = [ocv_mv[cells] for cells in pack.shape.cells]
    # Unequal modules are compared as if each were as large as the largest.
    module_gap_mv = np.ptp([each.mean() for each in modules_mv]) * max(pack.shape.sizes)
    group_gap_mv = max(abs((each - each[::-1])[: len(each) // 2].sum()) for each in modules_mv)
    outcome = history.state if history.state in ("balanced", "fault") else "timeout"
    summary = {
        "outcome": "fault" if history.link_lost else outcome,
        "passed": False,
        "scenario": scenario.name,
        "description": scenario.description,
        "topology": scenario.topology,
        "policy": scenario.settings.get("policy", scenario.policy),
        "cell": plant.cell.name,
        "modules": pack.modules,
        "cells_per_module": pack.cells_per_module,
        **run,
        "time_s": plant.time_us / 1e6,
        "balanced_at_s": history.balanced_at_s,
        "initial_spread_mv": _figure(history.initial_spread_mv),
        "true_spread_mv": _figure(np.ptp(ocv_mv)),
        "true_sd_mv": _figure(ocv_mv.std()),
        "soc_spread_pct": _figure(100 * np.ptp(plant.cells.soc)),
        "group_gap_mv": _figure(group_gap_mv),
        "module_gap_mv": _figure(module_gap_mv),
        "charge_moved_ah": _figure(plant.charge_moved_ah),
        "energy_lost_wh": _figure(plant.energy_lost_wh),
        "losses_wh": {name: _figure(loss) for name, loss in plant.losses_wh.items()},
        "stored_energy_wh": _figure(plant.cells.stored_energy_j() / 3600),
        "charge_balance_error": _figure(plant.charge_balance_error),
        "energy_balance_error": _figure(plant.energy_balance_error),
        "reselections": plant.reselections,
        "violations": [asdict(violation) for violation in violations],
        "faults": list(history.faults),
        "reaction_s": _reaction_s(history),
        "error": history.error,
        "warnings": list(history.warnings),
        **cycle_figures(plant.cycles, baselines or {}),
    }
    expectations = summary["expectations"] = scenario.expect.judge(summary)
    summary["passed"] = not violations and not history.error and all(item["met"] for item in expectations)
    return summary


def _reaction_s(history: History) -> float | None:
    """From the first injected fault to the first fault that the firmware named after it."""
    began_s = history.injected_at_s
    if began_s is None:
        return None
    return next(
        (round(fault["at_s"] - began_s, 6) for fault in history.faults if fault["at_s"] >= began_s), None
    )


def _figure(value: Any) -> float:
    return float(f"{value:.7g}")
