"""The pack to design for, and the imbalance that a balancing time refers to."""

from dataclasses import dataclass
from typing import Self

from evencell.cells import Cell, load_cell
from evencell.errors import InputError
from evencell.files import validate
from evencell.plant import PlantSpec
from evencell.shape import Shape


@dataclass(frozen=True)
class Pack:
    """Cell 1 lies `gap` of its capacity below all the others, which stand at `soc`."""

    cell: Cell
    modules: int
    cells_per_module: int | list[int]
    full_v: float  # the cell voltage at which parts are sized and stressed
    soc: float
    gap: float

    @classmethod
    def for_topology(
        cls,
        topology: str,
        cell: str | None = None,
        modules: int | None = None,
        cells_per_module: int | list[int] | None = None,
        capacity_ah: float | None = None,
        full_v: float | None = None,
        soc: float = 0.9,
        gap: float = 0.1,
    ) -> Self:
        """A pack that the topology can serve. What is not given is as in its published prototype."""
        keys = {
            "cell": cell,
            "modules": modules,
            "cells_per_module": cells_per_module,
            "capacity_ah": capacity_ah,
        }
        given = {key: value for key, value in keys.items() if value is not None}
        table = validate(PlantSpec, {"topology": topology, "pack": given}, "this design").pack
        loaded = load_cell(table.cell)
        if table.capacity_ah:
            loaded = loaded.with_capacity(table.capacity_ah)
        if full_v is None:
            # A fitted curve ends a little short of the charging voltage.
            full_v = min(round(float(loaded.ocv(1)), 1), loaded.max_v)
        return cls(loaded, table.modules, table.cells_per_module, full_v, soc, gap)

    def __post_init__(self) -> None:
        if not 0 < self.gap <= self.soc <= 1:
            raise InputError(
                f"the gap ({self.gap * 100:g} %) should be above 0 and at most the state of charge "
                f"({self.soc * 100:g} %), which is at most 100 %"
            )
        if not self.empty_v < self.full_v <= self.cell.max_v:
            raise InputError(
                f"the cell voltage should lie above {self.empty_v:.3g} V and at most at {self.cell.max_v:g} V"
                f" for {self.cell.name}, not {self.full_v:g} V"
            )

    @property
    def shape(self) -> Shape:
        return Shape.of(self.modules, self.cells_per_module)

    @property
    def cells(self) -> int:
        return self.shape.count

    @property
    def module_v(self) -> float:
        """Of the largest module."""
        return max(self.shape.sizes) * self.full_v

    @property
    def empty_v(self) -> float:
        return float(self.cell.ocv(0))

    @property
    def high_v(self) -> float:
        return float(self.cell.ocv(self.soc))

    @property
    def low_v(self) -> float:
        return float(self.cell.ocv(self.soc - self.gap))

    @property
    def start_module_v(self) -> float:
        return self.low_v + (self.shape.sizes[0] - 1) * self.high_v

    @property
    def gap_as(self) -> float:
        return self.gap * self.cell.capacity_ah * 3600

    @property
    def resistance_ohm(self) -> float:
        """A cell's resistance to a steady current."""
        curves = (self.cell.series_curve_ohm, *self.cell.rc_curves_ohm)
        return sum(float(curve[round(self.soc * (len(curve) - 1))]) for curve in curves)
