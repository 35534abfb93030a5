"""A cell file in the making."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evencell.cells import Cell
from evencell.cells.curves import Floats
from evencell.cells.schema import VERSION, CellFile
from evencell.errors import InputError
from evencell.files import validate
from evencell.fit.options import FitOptions

_CURRENTS = ("self_discharge_a", "max_current_a", "max_charge_current_a")


@dataclass(frozen=True)
class Resistances:
    """Curves over state of charge: the series resistance, and each RC pair's by its time constant."""

    series_ohm: Floats
    pair_ohm: dict[float, Floats]


def significant(values: ArrayLike, digits: int = 4) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.atleast_1d(values)]


def resized(cell: CellFile, capacity_ah: float) -> CellFile:
    """A battery as if made of more or fewer of the same in parallel."""
    if not cell.battery:
        raise InputError(f"--capacity-ah resizes a battery, but {cell.name} is a capacitor")
    ratio, content = capacity_ah / cell.battery.capacity_ah, cell.model_dump(exclude_unset=True)
    content["battery"]["capacity_ah"] = capacity_ah
    content["series_ohm"] = significant(np.divide(cell.series_ohm, ratio))
    for pair in content.get("rc", []):
        pair["resistance_ohm"] = significant(np.divide(pair["resistance_ohm"], ratio))
    for table in (content, content["limits"]):
        table |= {key: significant(table[key] * ratio, 2)[0] for key in _CURRENTS if table.get(key)}
    content["source"] = f"{cell.source}\nResized from {cell.battery.capacity_ah:g} Ah."
    return validate(CellFile, content, f"{cell.name} at --capacity-ah {capacity_ah:g}")


@dataclass
class Draft:
    """Starts as the base cell, if there is one. What was not measured is listed in `assumed`."""

    options: FitOptions
    content: dict[str, Any] = field(init=False)
    assumed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        base = self.options.base
        self.content = base.model_dump(exclude_unset=True) if base else {}
        self.content |= {"version": VERSION, "name": self.options.name}
        self.content["limits"] = {**self.content.get("limits", {}), **self.options.limits}

    def set_resistances(self, resistances: Resistances) -> None:
        if self.content.pop("temperature", None):
            self.notes.append("the base cell's variation with temperature went with its resistances")
        least_ohm = 1e-3 * resistances.series_ohm.min()
        self.content["series_ohm"] = significant(resistances.series_ohm)
        self.content["rc"] = [
            {
                "tau_s": significant(tau_s)[0],
                "resistance_ohm": significant(np.where(curve > least_ohm, curve, 0)),
            }
            for tau_s, curve in sorted(resistances.pair_ohm.items())
            if curve.max() > least_ohm
        ]

    def assume(self, self_discharge_a: float, **limits: float) -> None:
        """Fill in what no test measures, unless a flag or the base cell has given it."""
        lacking = [key for key in limits if key not in self.content["limits"]]
        self.content["limits"] = limits | self.content["limits"]
        if "self_discharge_a" not in self.content:
            self.content["self_discharge_a"] = significant(self_discharge_a, 2)[0]
            lacking.append("self_discharge_a")
        self.assumed += lacking

    def file(self) -> CellFile:
        try:
            return validate(CellFile, self.content, "the fitted cell")
        except InputError as error:
            raise InputError(
                f"{str(error).splitlines()[0]}; a unit or a flag may be wrong, or rows missing"
            ) from error

    def cell(self) -> Cell:
        return Cell.from_file(self.file())
