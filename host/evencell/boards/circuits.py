"""The legs and switch lines that a topology needs wired, in the order in which the firmware drives them."""

from typing import NamedTuple

from evencell.boards.schema import BoardFile
from evencell.shape import Shape


class Line(NamedTuple):
    """One switch input."""

    name: str
    joins: str


def leg_names(file: BoardFile) -> list[str]:
    modules = [f"module {number}" for number in range(1, file.pack.modules + 1)]
    match file.topology:
        case "cidab":
            return [f"{module} leg {group}" for module in modules for group in "XY"]
        case "ps-scc" | "ivd-vm":
            return [f"{module} leg" for module in modules]
        case "two-stage":
            return [*(f"{module} second stage" for module in modules), "first stage"]
        case "multiplexed":
            return []


def banks(file: BoardFile) -> list[list[Line]]:
    return banks_of(file.topology, file.pack.shape)


def banks_of(topology: str, shape: Shape) -> list[list[Line]]:
    """Each bank's lines. Tap N lies below cell N of the pack."""
    match topology:
        case "cidab":
            return [
                _group(f"module {index // 2 + 1} {'XY'[index % 2]}", cells.start + 1, len(cells))
                for index, cells in enumerate(shape.groups)
            ]
        case "two-stage":
            return [
                [
                    Line(
                        f"cell {cell}, both switches", f"taps {cell} and {cell + 1} to second stage {module}"
                    )
                    for cell in range(cells.start + 1, cells.stop + 1)
                ]
                for module, cells in enumerate(shape.cells, 1)
            ]
        case "multiplexed":
            return [_multiplexer(shape.count)]
        case _:
            return []


def switch_lines(file: BoardFile) -> list[Line]:
    return [line for bank in banks(file) for line in bank]


def _taps(prefix: str, first_cell: int, cells: int) -> list[Line]:
    return [
        Line(f"{prefix}S{index + 1}", f"tap {first_cell + index} to bus {'AB'[index % 2]}")
        for index in range(cells + 1)
    ]


def _group(name: str, first_cell: int, cells: int) -> list[Line]:
    top_to_b = [] if cells % 2 else [Line(f"{name} SM", f"tap {first_cell + cells} to bus B")]
    return [
        *_taps(f"{name} ", first_cell, cells),
        *top_to_b,  # an odd group's top tap reaches bus B already
        Line(f"{name} odd pair", "bus A to port -, bus B to port +"),
        Line(f"{name} even pair", "bus A to port +, bus B to port -"),
    ]


def _multiplexer(cells: int) -> list[Line]:
    return [
        *_taps("", 1, cells),
        Line("primary switch", "the primary across the buses"),
        *(
            Line(
                f"{winding} secondary, {parity} switch",
                f"that winding to the buses, to charge an {parity} cell",
            )
            for winding in ("inverted", "upright")
            for parity in ("odd", "even")
        ),
    ]


def ltc6811_channels(file: BoardFile, module: int = 0) -> list[int]:
    """The input of each of a module's cells. By default they share the two halves, which convert together."""
    cells, given = file.pack.shape.sizes[module], file.ltc6811.channels
    if given is None:
        return [*range(1, 1 + (cells + 1) // 2), *range(7, 7 + cells // 2)]
    for_each = [each for each in given if isinstance(each, list)]
    return for_each[module] if for_each else [each for each in given if isinstance(each, int)]
