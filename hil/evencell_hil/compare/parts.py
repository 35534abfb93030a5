"""Counts the parts of a power stage."""

from typing import NamedTuple

from evencell.design import Pack, design_for_current


class Parts(NamedTuple):
    """Without gate drivers, sensing and control. A bidirectional switch is two MOSFETs."""

    mosfets: int = 0
    diodes: int = 0
    inductors: int = 0
    transformers: int = 0
    capacitors: int = 0
    resistors: int = 0


def topology_parts(topology: str, modules: int, cells_per_module: int | list[int]) -> Parts:
    """As `evencell design` counts them."""
    pack = Pack.for_topology(topology, modules=modules, cells_per_module=cells_per_module)
    rows = design_for_current(topology, pack).rows
    keys = (f"{kind.removesuffix('s')}_count" for kind in Parts._fields)
    return Parts(*(round(rows[key].value) if key in rows else 0 for key in keys))
