"""The packs that a topology can serve, and the likeliest way to divide a number of cells for it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from evencell.shape import MAX_CELLS_PER_MODULE, MAX_MODULES, Shape


class Prototype(NamedTuple):
    """The published pack, and the shapes that the circuit allows."""

    cell: str
    modules: int
    cells_per_module: int
    allowed_modules: Sequence[int] = range(1, MAX_MODULES + 1)
    allowed_cells_per_module: Sequence[int] = range(2, MAX_CELLS_PER_MODULE + 1)
    allows_unequal: bool = False
    preferred_cells_per_module: Sequence[int] = ()  # chosen before any other size, in this order

    def objection(self, shape: Shape) -> tuple[str, str] | None:
        """Why the circuit cannot serve a pack: the key at fault, and words to follow the topology's name."""
        if shape.modules not in self.allowed_modules:
            return "modules", f"allows {_choices(self.allowed_modules)}, not {shape.modules}"
        for size in shape.sizes:
            if size not in self.allowed_cells_per_module:
                return "cells_per_module", f"allows {_choices(self.allowed_cells_per_module)}, not {size}"
        if not (shape.is_equal or self.allows_unequal):
            return (
                "cells_per_module",
                f"brings its modules to one voltage, so they must be equal, not {shape}",
            )
        return None

    def shapes(self, count: int) -> Iterator[Shape]:
        """The ways to divide cells, likeliest first: equal modules, and then the fewest unequal ones."""
        first = (self.cells_per_module, *self.preferred_cells_per_module)
        for size in dict.fromkeys((*first, *reversed(self.allowed_cells_per_module))):
            if count % size == 0 and count // size in self.allowed_modules:
                yield Shape.split(count, count // size)
        for modules in self.allowed_modules:
            if count % modules and not self.objection(shape := Shape.split(count, modules)):
                yield shape


def allowed_shapes(prototype: Prototype) -> str:
    modules, cells = _choices(prototype.allowed_modules), _choices(prototype.allowed_cells_per_module)
    alike = len(prototype.allowed_modules) > 1 and not prototype.allows_unequal
    return f"{modules} {'equal ' * alike}module(s) of {cells} cells"


def _choices(allowed: Sequence[int]) -> str:
    return f"only {allowed[0]}" if len(allowed) == 1 else f"{allowed[0]} to {allowed[-1]}"
