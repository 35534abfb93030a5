"""The packs and settings under which board_budget.py looks for the slowest step."""

from typing import Any, NamedTuple

import numpy as np

from evencell.boards import load_board

BOARDS = (
    "pico-cidab-24",
    "pico-cidab-48",
    "pico-ps-scc-30",
    "pico-ivd-vm-18",
    "pico-multiplexed-5",
    "pico-two-stage-88",
)
SMALL_CAPACITY_AH = 0.05  # transfers end within seconds, and the estimator never rests

# These take the most cuts of the phase, and whole groups then need another cut at almost every review.
_CUT_CELLS = "mode cell cell_phase_deg 90 max_current_ma 1000"
_CUT_GROUPS = "mode module module_phase_deg 90"
_OFTEN = "decision_period_ms 1300"  # decisions then meet every part of the other cycles


class Trial(NamedTuple):
    policy: str
    name: str
    settings: str  # as the console's `set` takes them
    duration_s: float  # from when the converter runs


def scenario_keys(board: str, capacity_ah: float) -> dict[str, Any]:
    config = load_board(board).config()
    topology, modules, size = config["topology"], config["modules"], config["cells_per_module"]
    pack: dict[str, Any] = {"modules": modules, "cells_per_module": size}
    soc = np.random.default_rng(1).uniform(0.3, 0.8, modules * size)
    if topology == "cidab":
        # The first module's few transfers are soon over, so that some end while others begin.
        soc[:size] = 0.6
        soc[[2, 4, 9]] += 0.012, -0.008, -0.015
        pack["capacity_ah"] = capacity_ah
    return {"topology": topology, "pack": pack | {"initial_soc": soc.round(3).tolist()}}


def trials(topology: str, modules: int) -> list[Trial]:
    """A trial of 12 s or more includes the tally of charge that supervision makes every 10 s."""
    if topology != "cidab":
        return [Trial("auto", "defaults", "", 12), Trial("published", "defaults", "", 3)]
    planning_s = 3 * modules
    return [
        Trial("auto", "cells", "mode cell", max(12, planning_s)),
        Trial("auto", "cells, phase cut", _CUT_CELLS, planning_s),
        Trial("auto", "groups, phase cut", _CUT_GROUPS, 3),
        Trial("published", "cells, phase cut", f"{_CUT_CELLS} {_OFTEN}", 3),
        Trial("published", "groups, phase cut", f"{_CUT_GROUPS} {_OFTEN}", 4),
    ]
