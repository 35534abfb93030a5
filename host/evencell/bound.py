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
_MOST_PEAK_A = 8.0  # as max_peak_ma; unequal groups that drive more at zero phase are never joined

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
    loaded = any(segment.current_a or segment.profile for segment in plant.spec.load)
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
            program.add_groups(module_phase_deg, cell_phase_deg)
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
        self._groups = plant.spec.pack.shape.groups
        # A group's column knows only its cells' mean voltage, so with groups their energy is pooled.
        shape = plant.spec.pack.shape
        self._pool = shape.group_of if shape.modules > 1 else range(shape.count)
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
        """A module moves charge between one pair of cells at a time, and then uses no other tank."""
        modules = self._plant.spec.pack.modules
        points = self._cell_points(1, phase_deg, voltages=3 if modules == 1 else 2)
        for module in range(modules):
            busy: Column = {("busy", module, tank): 1.0 for tank in ("within", "below", "above")}
            self._add_cells((2 * module, 2 * module + 1), points, busy, passes_along=False)

    def add_groups(self, phase_deg: float, cell_phase_deg: float) -> None:
        """A module's three tanks may all run at once. Among unequal groups, they may join single cells."""
        unequal = len({len(group) for group in self._groups}) > 1
        known: dict[tuple[int, ...], list[Point]] = {}
        for (lower, upper), busy in self._tanks():
            if unequal:
                points = self._cell_points(upper - lower, cell_phase_deg, voltages=2)
                self._add_cells((lower, upper), points, busy, passes_along=True)
            for giver, taker in ((lower, upper), (upper, lower)):
                kind = (upper - lower, len(self._groups[giver]), len(self._groups[taker]))
                if kind not in known:
                    known[kind] = self._group_points(giver, taker, phase_deg)
                self._add_whole_groups(giver, taker, known[kind], busy)

    def _tanks(self) -> Iterator[tuple[tuple[int, int], Column]]:
        modules = self._plant.spec.pack.modules
        for module in range(modules):
            yield (2 * module, 2 * module + 1), {("busy", module, "within"): 1.0}
            if module + 1 < modules:
                busy: Column = {("busy", module, "above"): 1.0, ("busy", module + 1, "below"): 1.0}
                yield (2 * module, 2 * module + 2), busy

    def _add_cells(
        self, ends: tuple[int, int], points: list[Point], busy: Column, passes_along: bool
    ) -> None:
        """Currents do not depend on which cells are paired, so a column is a cell's time as one end."""
        for (giver, taker), (index, point) in product((ends, ends[::-1]), enumerate(points)):
            source_v, target_v, out_a, in_a = point
            paired = ("paired", giver, taker, passes_along, index)
            for cell in self._groups[giver]:
                gives = {("charge", cell): -out_a, ("energy", self._pool[cell]): -out_a * source_v}
                taken = {("taken", cell): out_a} if giver & 1 or not passes_along else {}
                self._columns.append(dict([*busy.items(), *gives.items(), *taken.items(), (paired, 1)]))
            self._columns += [
                {("charge", cell): in_a, ("energy", self._pool[cell]): in_a * target_v, paired: -1}
                for cell in self._groups[taker]
            ]

    def _add_whole_groups(self, giver: int, taker: int, points: list[Point], busy: Column) -> None:
        sources, targets = self._groups[giver], self._groups[taker]
        for source_v, target_v, out_a, in_a in points:
            column = busy | {
                ("energy", giver): -len(sources) * out_a * source_v,
                ("energy", taker): len(targets) * in_a * target_v,
            }
            column |= {("charge", cell): -out_a for cell in sources}
            column |= {("charge", cell): in_a for cell in targets}
            if giver & 1:  # a lower group may only be passing charge along
                column |= {("taken", cell): out_a for cell in sources}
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
        energy_wh = [0.0] * (self._pool[-1] + 1)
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
            rows["energy", self._pool[index]][[width + index, bottom]] -= capacity_ah * middle_v
            energy_wh[self._pool[index]] += capacity_ah * (to_middle_v - middle_v * middle_soc)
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

    def _cell_points(self, port: int, phase_deg: float, voltages: int) -> list[Point]:
        """From a cell on port 0 to one on another port."""
        return list(
            self._operating_points({end: self._groups[end][:1] for end in (0, port)}, phase_deg, voltages)
        )

    def _group_points(self, giver: int, taker: int, phase_deg: float) -> list[Point]:
        sizes = len(self._groups[giver]), len(self._groups[taker])
        plate = self._plant.nameplate()
        inductance_nh = plate["inductance_nh" if abs(giver - taker) == 1 else "module_inductance_nh"]
        gap_v = abs(sizes[0] - sizes[1]) * self._range_v[0]
        if gap_v / (8e-9 * plate["frequency_hz"] * inductance_nh) > _MOST_PEAK_A:
            return []
        # The phase is that for groups of six; smaller ones may use more, for the same current.
        ends = {end: self._groups[end] for end in (giver, taker)}
        return list(self._operating_points(ends, min(60, phase_deg * 6 / min(sizes)), voltages=2))

    def _operating_points(self, ends: dict[int, range], phase_deg: float, voltages: int) -> Iterator[Point]:
        """Cell voltages and currents at the giving and the taking end, given the cells on those two ports."""
        converter = self._plant.converter
        frequency_hz = self._plant.nameplate()["frequency_hz"]
        lines, legs = [0] * len(converter.banks), list[Leg | None]([None] * len(converter.banks))
        for (port, cells), lead_deg in zip(ends.items(), (phase_deg, 0.0), strict=True):
            lines[port] = converter.banks[port].word_joining(cells.start, cells.stop)
            legs[port] = Leg(frequency_hz, lead_deg, dead_time_ns=0)
        wires, (sources, targets) = Wires(tuple(lines), tuple(legs)), ends.values()
        levels_v = np.linspace(*self._range_v, voltages).tolist()
        for source_v, target_v, ohm in product(levels_v, levels_v, self._range_ohm):
            cell_v = np.full(converter.cell_count, target_v)
            cell_v[sources] = source_v
            cell_a = converter.steady(wires, cell_v, ohm).cell_a
            yield source_v, target_v, -float(cell_a[sources[0]]), float(cell_a[targets[0]])
