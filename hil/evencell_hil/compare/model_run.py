"""Steps a pack under one of the older schemes, on the plant's cells, load and ledger."""

import numpy as np

from evencell.plant import Wires
from evencell.plant.cells import CellBank
from evencell.plant.converter import Flow
from evencell.plant.cycles import Cycle
from evencell.plant.ledger import Ledger
from evencell.plant.load import StringLoad
from evencell.plant.recording import Recording
from evencell.plant.spec import Load
from evencell_hil.compare.schemes.scheme import Cells, Scheme

_ALLOWED = Wires((), (), charge_allowed=True, discharge_allowed=True)
_SHORTEST_S, _LONGEST_S = 1e-3, 60.0
_MOST_SOC = 1e-3  # that a cell may move in a step
_MOST_CHANGE = 0.02  # of the currents from step to step, as a share of the largest
_LEAST_A = 1e-3
_GROWTH = 1.3
_LIMIT_MARGIN_V = 1e-3


class ModelRun:
    """Steps lengthen while the currents hold steady, so that days take seconds."""

    def __init__(
        self,
        scheme: Scheme,
        cells: CellBank,
        loads: list[Load],
        band_v: float,
        recordings: dict[Load, Recording] | None = None,
        longest_regulated_s: float = 1.0,
    ) -> None:
        self.cells = cells
        self.ledger = Ledger(cells)
        self.time_s = 0.0
        self._scheme, self._band_v = scheme, band_v
        self._longest_regulated_s = longest_regulated_s
        self._load = StringLoad(loads, cells, longest_regulated_s, recordings)
        self._pack_c = cells.temperature_c
        self._step_s = _SHORTEST_S
        self._cell_a = np.zeros_like(cells.soc)

    @property
    def energy_lost_wh(self) -> float:
        return float(sum(self.ledger.losses_j.values()) + self.ledger.in_cells_j) / 3600

    @property
    def cycles(self) -> list[Cycle]:
        return self._load.cycles

    @property
    def load_is_over(self) -> bool:
        return self._load.is_over

    @property
    def within_limits(self) -> bool:
        cell, ocv_v = self.cells.cell, self.cells.ocv_v
        return bool(
            cell.min_v - _LIMIT_MARGIN_V <= ocv_v.min() <= ocv_v.max() <= cell.max_v + _LIMIT_MARGIN_V
        )

    def step(self, end_s: float) -> None:
        cells, load, ohm = self.cells, self._load, self.cells.resistance_ohm
        time_us = round(self.time_s * 1e6)
        load.follow(time_us, _ALLOWED)
        cells.set_temperature(self._pack_c if load.ambient_c is None else load.ambient_c)
        if load.has_limit:
            self._step_s = min(self._step_s, self._longest_regulated_s)
            terminal_v = cells.emf_v + ohm * (load.current_a + self._cell_a)
            load.regulate(time_us, _ALLOWED, terminal_v, self._step_s)
        source_v = cells.emf_v + ohm * load.current_a
        cell_a, resistive_w, diode_w = self._scheme.transfer(Cells(source_v, ohm, cells.ocv_v, self._band_v))

        change = np.abs(cell_a - self._cell_a).max() / max(np.abs(cell_a).max(), _LEAST_A)
        soc_per_s = np.abs((cell_a + load.current_a) / cells.capacity_as).max()
        step_s = min(self._step_s * _MOST_CHANGE / max(change, _MOST_CHANGE / _GROWTH), _LONGEST_S)
        self._step_s = max(float(step_s / max(1, step_s * soc_per_s / _MOST_SOC)), _SHORTEST_S)
        self._cell_a = cell_a
        next_s = min(self.time_s + self._step_s, end_s, load.end_us / 1e6)
        dt_s = next_s - self.time_s

        # The cells count the heat of their mean current themselves; that of its ripple stays here.
        losses_w = {"resistance": resistive_w - float(ohm @ cell_a**2), "diodes": diode_w}
        terminal_v = source_v + ohm * cell_a
        self.ledger.add_equalizer(Flow(cell_a, [], losses_w, 0.0), terminal_v, dt_s)
        before_v = cells.emf_v.sum()
        cells.step(cell_a + load.current_a, dt_s)
        mean_v = float(terminal_v.sum() + (cells.emf_v.sum() - before_v) / 2)
        self.ledger.add_string(load.current_a * dt_s, mean_v)
        load.meter.add(time_us, round(next_s * 1e6), load.current_a * dt_s, mean_v)
        self.time_s = next_s
