"""The least time, and the least charge, in which the dual active bridge can balance a resting pack.

A linear program shares out time among all transfers so that every cell ends within the threshold. The
converter's currents change with the voltages and resistances that it sees, so the program may use any
operating point in the pack's range. Each cell's energy must still match its charge, which stops it from
running a whole transfer at voltages that the cell has only for a moment.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from evencell.cells import curves
from evencell.plant import Leg, Plant, Wires
from evencell.plant.converter import Vector

_ROUNDS = 3  # the window's width depends on where it lies, so the program is solved again from its answer

Column = dict[tuple[object, ...], float]
Point = tuple[float, float, float, float]


@dataclass(frozen=True)
class Bound:
    time_s: float
    charge_ah: float  # taken out of cells; the quickest schedule need not be the one that moves least


def time_bound(
    plant: Plant, threshold_mv: float = 10, cell_phase_deg: float = 60, module_phase_deg: float = 12
) -> Bound | None:
    """The bound from the plant's present state.

    One module has transfers between single cells only; several also have those between whole groups. None
    where the program does not apply: other topologies, a load, or cells with hysteresis, whose voltage does
    not fix their charge.
    """
    loaded = any(segment.current_a for segment in plant.spec.load)
    if plant.spec.topology != "cidab" or loaded or plant.cell.hysteresis_curve_v.any():
        return None
    threshold_v = threshold_mv * 1e-3
    if np.ptp(plant.cells.ocv_v) <= threshold_v:
        return Bound(0.0, 0.0)
    bottom_soc = float(np.average(plant.cells.soc, weights=plant.cells.capacity_as))
    for _ in range(_ROUNDS):
        program = _Program(plant, bottom_soc, threshold_v)
        program.add_pairs(cell_phase_deg)
        if plant.spec.pack.modules > 1:
            program.add_groups(module_phase_deg)
        quickest = program.solve(least_charge=False)
        if quickest is None:
            return None
        time_h, bottom_soc = quickest
    thriftiest = program.solve(least_charge=True)
    return Bound(time_h * 3600, thriftiest[0]) if thriftiest else None


class _Program:
    """Columns are durations in hours. Rows are named by keys, and hold one coefficient for each column."""

    def __init__(self, plant: Plant, bottom_soc: float, threshold_v: float) -> None:
        self._plant = plant
        cell, cells = plant.cell, plant.cells
        self._size = plant.spec.pack.cells_per_module // 2
        # A group's column knows only its cells' mean voltage, so with groups their energy is pooled.
        self._pooled = 1 if plant.spec.pack.modules == 1 else self._size
        self._columns: list[Column] = []
        self._bottom_soc = bottom_soc
        nearby_v = cell.ocv(bottom_soc) + threshold_v * np.linspace(-1, 1, 9)
        self._width_soc = float(np.max(cell.soc(nearby_v + threshold_v) - cell.soc(nearby_v)))
        self._range_v = min(cells.ocv_v.min(), nearby_v[0]), max(cells.ocv_v.max(), nearby_v[-1])

        # From the series resistance alone, as a transfer starts, to every pair's as well.
        lowest_soc, highest_soc = cell.soc(self._range_v)
        soc = np.linspace(lowest_soc, highest_soc, 20)
        scale = cells.resistance_ohm / curves.at(cell.series_curve_ohm, cells.soc)
        series_ohm = curves.at(cell.series_curve_ohm, soc)
        settled_ohm = series_ohm + sum(curves.at(curve, soc) for curve in cell.rc_curves_ohm)
        taps_ohm = 2e-3 * plant.spec.pack.tap_resistance_mohm
        self._range_ohm = scale.min() * series_ohm.min(), scale.max() * settled_ohm.max() + taps_ohm

    def add_pairs(self, phase_deg: float) -> None:
        """Currents do not depend on which cells are paired, so a column is a cell's time as one end."""
        size, modules = self._size, self._plant.spec.pack.modules
        points = list(self._operating_points(1, 1, phase_deg, voltages=3 if modules == 1 else 2))
        for giver, offset, point in product(range(2 * modules), range(size), range(len(points))):
            source_v, target_v, out_a, in_a = points[point]
            source, target = giver * size + offset, (giver ^ 1) * size + offset
            gives: Column = {("busy", giver // 2, tank): 1.0 for tank in ("within", "below", "above")}
            gives["charge", source], gives["taken", source] = -out_a, out_a
            gives["energy", source // self._pooled] = -out_a * source_v
            takes: Column = {("charge", target): in_a, ("energy", target // self._pooled): in_a * target_v}
            gives["paired", giver, point], takes["paired", giver, point] = 1, -1
            self._columns += gives, takes

    def add_groups(self, phase_deg: float) -> None:
        """A module's three tanks may all run at once, but not while it moves charge between cells."""
        size, modules = self._size, self._plant.spec.pack.modules
        # The phase is that for groups of six; smaller ones may use more, for the same current.
        within, between = (
            list(self._operating_points(port, size, min(60, phase_deg * 6 / size), voltages=2))
            for port in (1, 2)
        )
        for module in range(modules):
            self._add_tank((2 * module, 2 * module + 1), within, {("busy", module, "within"): 1.0})
            if module + 1 < modules:
                busy: Column = {("busy", module, "above"): 1.0, ("busy", module + 1, "below"): 1.0}
                self._add_tank((2 * module, 2 * module + 2), between, busy)

    def _add_tank(self, groups: tuple[int, int], points: list[Point], busy: Column) -> None:
        size = self._size
        for (giver, taker), (source_v, target_v, out_a, in_a) in product((groups, groups[::-1]), points):
            column = busy | {
                ("energy", giver): -size * out_a * source_v,
                ("energy", taker): size * in_a * target_v,
            }
            for offset in range(size):
                column["charge", giver * size + offset] = -out_a
                column["charge", taker * size + offset] = in_a
                if giver & 1:  # a lower group may only be passing charge along
                    column["taken", giver * size + offset] = out_a
            self._columns.append(column)

    def solve(self, least_charge: bool) -> tuple[float, float] | None:
        """The least hours or ampere-hours, and the bottom of the window; None where there is no way."""
        from scipy.optimize import linprog  # slow to import, and most runs have no bound

        cell, cells = self._plant.cell, self._plant.cells
        count, width = len(cells.soc), len(self._columns)
        rows: dict[tuple[object, ...], Vector] = {}
        # After the durations: each cell's place above the window's bottom, the charge taken from each,
        # that bottom, and the whole time.
        taken, bottom, total = width + count, width + 2 * count, width + 2 * count + 1
        for index, column in enumerate(self._columns):
            for key, value in column.items():
                if key not in rows:
                    rows[key] = np.zeros(total + 1)
                rows[key][index] = value

        equal = [(row, 0.0) for key, row in rows.items() if key[0] == "paired"]
        at_most_zero = [row for key, row in rows.items() if key[0] == "busy"]
        for row in at_most_zero:
            row[total] = -1
        energy_wh = [0.0] * (count // self._pooled)
        middle_soc = self._bottom_soc + self._width_soc / 2
        middle_v = float(cell.ocv(middle_soc))
        for index, (soc, capacity_ah) in enumerate(zip(cells.soc, cells.capacity_as / 3600, strict=True)):
            # What is taken from a cell is at least its net loss, and at least what it gives as a source.
            for row in (-rows["charge", index], rows["taken", index]):
                row[taken + index] = -1
                at_most_zero.append(row)
            rows["charge", index][[width + index, bottom]] = -capacity_ah
            equal.append((rows["charge", index], -capacity_ah * soc))
            # The energy to the window's middle, and from there at the middle's voltage.
            to_middle_v = float(cell.energy_j(middle_soc) - cell.energy_j(soc)) / 3600 / cell.capacity_ah
            rows["energy", index // self._pooled][[width + index, bottom]] -= capacity_ah * middle_v
            energy_wh[index // self._pooled] += capacity_ah * (to_middle_v - middle_v * middle_soc)
        equal += [(rows["energy", pool], wh) for pool, wh in enumerate(energy_wh)]

        cost = np.zeros(total + 1)
        cost[slice(taken, bottom) if least_charge else total] = 1
        limits = (
            [(0, None)] * width
            + [(0, self._width_soc)] * count
            + [(0, None)] * count
            + [(None, None), (0, None)]
        )
        result = linprog(
            cost,
            at_most_zero,
            np.zeros(len(at_most_zero)),
            [row for row, _ in equal],
            [value for _, value in equal],
            limits,
        )
        if not result.success or result.x is None:
            return None
        return float(cost @ result.x), float(result.x[bottom])

    def _operating_points(self, port: int, cells: int, phase_deg: float, voltages: int) -> Iterator[Point]:
        """Cell voltages at the giving and the taking end, and their currents, from port 0 to another."""
        converter, size = self._plant.converter, self._size
        frequency_hz = self._plant.nameplate()["frequency_hz"]
        lines, legs = [0] * len(converter.banks), list[Leg | None]([None] * len(converter.banks))
        for end, lead_deg in ((0, phase_deg), (port, 0.0)):
            lines[end] = converter.banks[end].word_joining(end * size, end * size + cells)
            legs[end] = Leg(frequency_hz, lead_deg, dead_time_ns=0)
        wires = Wires(tuple(lines), tuple(legs))
        levels_v = np.linspace(*self._range_v, voltages).tolist()
        for source_v, target_v, ohm in product(levels_v, levels_v, self._range_ohm):
            cell_v = np.full(converter.cell_count, target_v)
            cell_v[:size] = source_v
            cell_a = converter.steady(wires, cell_v, ohm).cell_a
            yield source_v, target_v, -float(cell_a[0]), float(cell_a[port * size])
