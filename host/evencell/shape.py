"""How a string of cells divides into modules. Cells and modules count from 0 at the negative end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

MAX_MODULES = 8
MAX_CELLS_PER_MODULE = 12  # the inputs of one LTC6811


@dataclass(frozen=True)
class Shape:
    sizes: tuple[int, ...]

    @classmethod
    def of(cls, modules: int, cells_per_module: int | Sequence[int]) -> Self:
        return cls(
            (cells_per_module,) * modules if isinstance(cells_per_module, int) else tuple(cells_per_module)
        )

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        """From a run's summary or a firmware's configuration."""
        return cls.of(keys["modules"], keys["cells_per_module"])

    @classmethod
    def split(cls, count: int, modules: int) -> Self:
        """Modules as alike as can be, the larger ones lowest."""
        size, larger = divmod(count, modules)
        return cls((size + 1,) * larger + (size,) * (modules - larger))

    def __str__(self) -> str:
        return f"{self.modules} x {self.sizes[0]}" if self.is_equal else " + ".join(map(str, self.sizes))

    @property
    def modules(self) -> int:
        return len(self.sizes)

    @property
    def count(self) -> int:
        return sum(self.sizes)

    @property
    def is_equal(self) -> bool:
        return len(set(self.sizes)) == 1

    @property
    def cells_per_module(self) -> int | list[int]:
        """As files give it: one number where that will do."""
        return self.sizes[0] if self.is_equal else list(self.sizes)

    def as_keys(self) -> dict[str, Any]:
        return {"modules": self.modules, "cells_per_module": self.cells_per_module}

    @cached_property
    def cells(self) -> tuple[range, ...]:
        """Those of each module."""
        return tuple(range(sum(self.sizes[:m]), sum(self.sizes[: m + 1])) for m in range(self.modules))

    @cached_property
    def module_of(self) -> tuple[int, ...]:
        """That of each cell."""
        return tuple(module for module, cells in enumerate(self.cells) for _ in cells)

    @cached_property
    def groups(self) -> tuple[range, ...]:
        """The lower and the upper half of each module in turn. The upper takes an odd cell."""
        return tuple(half for each in self.cells for half in (each[: len(each) // 2], each[len(each) // 2 :]))

    @cached_property
    def group_of(self) -> tuple[int, ...]:
        """That of each cell."""
        return tuple(group for group, cells in enumerate(self.groups) for _ in cells)


def count_modules(table: Any) -> Any:
    """A [pack] table, with the modules that a list of sizes implies."""
    sizes = table.get("cells_per_module") if isinstance(table, dict) else None
    if not isinstance(sizes, list):
        return table
    if not 1 <= len(sizes) <= MAX_MODULES:
        raise ValueError(f"cells_per_module should list 1 to {MAX_MODULES} modules, not {len(sizes)}")
    if table.get("modules", len(sizes)) != len(sizes):
        raise ValueError(f"cells_per_module lists {len(sizes)} modules, but modules is {table['modules']!r}")
    return {"modules": len(sizes), **table}


def checked_sizes(value: Any, least: int) -> int | list[int]:
    """The value of a cells_per_module key. A list of equal sizes becomes that size."""
    sizes = value if isinstance(value, list) else [value]
    for size in sizes:
        if type(size) is not int:
            raise ValueError(f"should be a valid integer, or a list of them, not {repr(size)[:60]}")
        if size < least:
            raise ValueError(f"should be greater than or equal to {least}, not {size}")
        if size > MAX_CELLS_PER_MODULE:
            fewest = -(-size // MAX_CELLS_PER_MODULE)
            hint = f"; divide them, as in {list(Shape.split(size, min(fewest, MAX_MODULES)).sizes)}"
            raise ValueError(
                f"should be less than or equal to {MAX_CELLS_PER_MODULE}, not {size}"
                + hint * (len(sizes) == 1 and fewest <= MAX_MODULES)
            )
    return Shape(tuple(sizes)).cells_per_module
