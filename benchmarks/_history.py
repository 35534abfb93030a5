"""Runs a bundled scenario, with changes, and keeps the pack's true state after each sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evencell_hil.bench import Bench
from evencell_hil.scenario import load_scenario
from evencell_hil.summary import Summary

Series = NDArray[np.float64]


@dataclass(frozen=True)
class History:
    summary: Summary
    time_s: Series
    ocv_v: Series  # a row for each sample
    soc: Series

    @property
    def sd_mv(self) -> Series:
        return np.asarray(1e3 * self.ocv_v.std(axis=1))

    @property
    def spread_mv(self) -> Series:
        return np.asarray(1e3 * np.ptp(self.ocv_v, axis=1))

    @property
    def module_v(self) -> Series:
        return np.asarray(self.ocv_v.reshape(len(self.time_s), self.summary["modules"], -1).sum(axis=2))

    @property
    def module_gap_mv(self) -> Series:
        return np.asarray(1e3 * np.ptp(self.module_v, axis=1))

    @property
    def soc_gap_pct(self) -> Series:
        return np.asarray(100 * np.ptp(self.soc, axis=1))

    def settled_s(self, series: Series, limit: float) -> float:
        """The time from which a series stays at or under a limit; infinite if it ends above."""
        above = np.flatnonzero(series > limit)
        return float(np.append(self.time_s, np.inf)[above[-1] + 1 if len(above) else 0])

    def sd_fall_mv_per_s(self, until_s: float) -> float:
        return float(self.sd_mv[0] - self.at(self.sd_mv, until_s)) / until_s

    def charge_efficiency(self, until_s: float) -> float:
        """The charge that cells gained over the charge that cells lost, in a resting pack of equal cells."""
        gained = np.array([self.at(cell, until_s) - cell[0] for cell in self.soc.T])
        return float(gained[gained > 0].sum() / -gained[gained < 0].sum())

    def at(self, series: Series, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, series))


def record(name: str, **changes: Any) -> History:
    """On the MicroPython target. A table in changes is merged into the scenario's."""
    rows = []
    with Bench(load_scenario(name, changes), "micropython") as bench:
        cells = bench.plant.cells
        summary = bench.run(lambda: rows.append((bench.time_s, cells.ocv_v.copy(), cells.soc.copy())))
    return History(summary, *(np.array(column) for column in zip(*rows, strict=True)))
