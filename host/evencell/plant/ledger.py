"""Where charge and energy went over a whole run."""

from collections import defaultdict

import numpy as np

from evencell.plant.cells import CellBank
from evencell.plant.converter import Flow, Vector

_LEAST_THROUGHPUT = 1.0  # As or J: keeps an idle run's rounding from looking like a large share


class Ledger:
    """Each loss is summed from its own element's current, so the balances are checks that can fail."""

    def __init__(self, cells: CellBank) -> None:
        self.equalizer_as: Vector = np.zeros_like(cells.soc)
        self.losses_j: defaultdict[str, float] = defaultdict(float)
        self.in_cells_j = 0.0  # what the equalizer's currents lose between OCV and terminals
        self._cells = cells
        self._initial_soc = cells.soc.copy()
        self._initial_j = cells.stored_energy_j()
        self._taken_as: Vector = np.zeros_like(cells.soc)
        self._outside_as: Vector = np.zeros_like(cells.soc)
        self._string_as = 0.0
        self._outside_j = 0.0
        self._through_as = 0.0
        self._through_j = 0.0

    @property
    def moved_as(self) -> float:
        return abs(float(self._taken_as.sum()))

    def add_equalizer(self, flow: Flow, terminal_v: Vector, dt_s: float) -> None:
        charge_as = flow.cell_a * dt_s
        self.equalizer_as += charge_as
        self.in_cells_j += charge_as.dot(terminal_v) - charge_as.dot(self._cells.ocv_v)
        taken_as = np.minimum(charge_as, 0.0, out=charge_as)
        self._taken_as += taken_as
        self._through_j -= taken_as.dot(terminal_v)
        for name, watts in flow.losses_w.items():
            self.losses_j[name] += watts * dt_s

    def add_string(self, charge_as: float, string_v: float) -> None:
        self._string_as += charge_as
        self._through_as += abs(charge_as)
        self._outside_j += charge_as * string_v
        self._through_j += abs(charge_as * string_v)

    def add_cell_faults(self, leaked_as: Vector, energy_j: float) -> None:
        """Count what injected faults take out of the cells themselves."""
        self._outside_as -= leaked_as
        self._outside_j -= energy_j

    def charge_error(self) -> float:
        """The charge that is unaccounted for, as a share of all that flowed."""
        cells = self._cells
        gained_as = (cells.soc - self._initial_soc) * cells.capacity_as + cells.self_discharge_as
        error_as = gained_as - self.equalizer_as - self._string_as - self._outside_as
        return float(np.abs(error_as).sum()) / max(self.moved_as + self._through_as, _LEAST_THROUGHPUT)

    def energy_error(self) -> float:
        """The energy that is unaccounted for, as a share of all that flowed."""
        cells = self._cells
        lost_j = sum(self.losses_j.values()) + cells.heat_j + cells.self_discharge_j
        error_j = cells.stored_energy_j() - self._initial_j + lost_j - self._outside_j
        return float(abs(error_j) / max(self._through_j, _LEAST_THROUGHPUT))
