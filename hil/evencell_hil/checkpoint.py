"""Remembers the state of our own objects, so that they can be put back."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

# What a tuple or a frozen dataclass holds is taken to be as fixed as it is.
_FIXED = frozenset({type(None), bool, int, float, str, bytes, tuple, frozenset, np.float64})


class Checkpoint:
    """Of everything that can be reached from root, but for instances of the classes in `skip`.

    Restoring is in place, so that references to the objects and their arrays stay good.
    """

    def __init__(self, root: object, skip: tuple[type, ...] = ()) -> None:
        self._collections: list[tuple[Any, Any]] = []  # each with a copy of what it held
        self._arrays: list[tuple[Any, Any]] = []
        self._generators: list[tuple[np.random.Generator, Any]] = []
        pending: list[Any] = [root]
        seen: set[int] = set()
        while pending:
            item = pending.pop()
            if id(item) not in seen:
                seen.add(id(item))
                pending += [part for part in self._keep(item, skip) if type(part) not in _FIXED]

    def restore(self) -> None:
        for collection, content in self._collections:
            collection.clear()
            (collection.extend if isinstance(collection, list | deque) else collection.update)(content)
        for array, values in self._arrays:
            array[...] = values
        for generator, state in self._generators:
            generator.bit_generator.state = state

    def _keep(self, item: Any, skip: tuple[type, ...]) -> Any:
        """Copy one object's own state; return the objects that it refers to."""
        kind = type(item)
        if kind is np.ndarray:
            if item.flags.writeable:
                self._arrays.append((item, item.copy()))
        elif kind in (list, set, deque):
            self._collections.append((item, item.copy()))
            return item
        elif kind in (dict, defaultdict):
            self._collections.append((item, item.copy()))
            return item.values()
        elif kind is np.random.Generator:
            self._generators.append((item, item.bit_generator.state))
        elif kind.__module__.startswith("evencell"):
            if hasattr(item, "__dict__") and not issubclass(kind, skip):
                return self._keep(vars(item), skip)
        elif issubclass(kind, Iterator):
            raise TypeError(f"cannot put back {item!r}")
        return ()
