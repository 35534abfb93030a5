"""The physical faults that can be injected into a plant."""

from typing import Literal, NamedTuple

from evencell.errors import InputError
from evencell.files import unknown
from evencell.plant.matrix import line_of
from evencell.plant.spec import PlantSpec
from evencell.plant.topologies import TOPOLOGIES


class FaultKind(NamedTuple):
    summary: str
    cell: Literal["cell", "tap", "module"] | None = None  # what `cell` picks; a tap is the one below it
    everywhere: bool = False  # without `cell` it strikes the whole pack, not the default cell
    unit: str | None = None  # of `value`, where it takes one
    limits: tuple[float, float] = (0, 0)  # of `value`
    needs_matrix: bool = False
    miswiring: bool = False  # a builder's mistake, for `evencell commission` to find
    only: str | None = None  # the one topology that has the part

    @property
    def topologies(self) -> tuple[str, ...]:
        if self.only:
            return (self.only,)
        return tuple(name for name, kind in TOPOLOGIES.items() if kind.has_matrix or not self.needs_matrix)


FAULT_KINDS = {
    "open-tap": FaultKind("A tap wire breaks: its readings float and it carries nothing", "tap"),
    "sensor-frozen": FaultKind("Voltage readings stop changing", "cell", everywhere=True),
    "sensor-corrupt": FaultKind("A module's readings fail their checksum", "module"),
    "sensor-implausible": FaultKind("A channel reads what no cell can have", "cell", False, "V", (0, 6.5)),
    "overcurrent": FaultKind("The converter trips the comparator as soon as it runs"),
    "software-overcurrent": FaultKind(
        "The running converter draws extra current, under the comparator's level",
        "module",
        False,
        "A",
        (0, 100),
    ),
    "converter-dead": FaultKind("The converter moves no charge"),
    "converter-leak": FaultKind("The converter draws current even when off", "module", False, "A", (0, 100)),
    "stuck-switch": FaultKind("A tap's switch welds closed", "tap", needs_matrix=True),
    "bus-sense-dead": FaultKind("The bus comparator never reads live", needs_matrix=True),
    "cell-leak": FaultKind("A cell loses charge inside itself", "cell", False, "A", (0, 100)),
    "overvoltage": FaultKind("A cell's voltage jumps above its limit", "cell", False, "V", (0, 6.5)),
    "undervoltage": FaultKind("A cell's voltage drops below its limit", "cell", False, "V", (-1, 6.5)),
    "overtemperature": FaultKind("A module overheats", "module", False, "degC", (-100, 300)),
    "undertemperature": FaultKind("A module gets too cold", "module", False, "degC", (-100, 300)),
    "swapped-legs": FaultKind(
        "A module's legs get each other's gate signals", "module", miswiring=True, only="cidab"
    ),
    "reversed-sensor": FaultKind("A converter's current sensor is wired backwards", "module", miswiring=True),
    "reversed-string-sensor": FaultKind("The string's current sensor is wired backwards", miswiring=True),
    "swapped-taps": FaultKind(
        "A sense wire changes places with a higher one", "tap", False, "taps up", (1, 12), miswiring=True
    ),
    "dead-switch": FaultKind(
        "A switch never closes",
        "tap",
        False,
        "as a line of its bank",
        (1, 18),
        needs_matrix=True,
        miswiring=True,
    ),
    "wrong-inductor": FaultKind(
        "A module's inductor has another value",
        "module",
        False,
        "times",
        (0.1, 10),
        miswiring=True,
        only="cidab",
    ),
}
DEFAULT_CELL = 2  # the lowest that has a neighbour below it, and that every pack has


def check_fault(spec: PlantSpec, name: str, cell: int | None = None, value: float | None = None) -> None:
    """Refuse a fault that cannot be injected into this plant. The message begins with the key at fault."""
    if name not in FAULT_KINDS:
        raise InputError(f"kind: {unknown('fault', name, FAULT_KINDS)}")
    kind = FAULT_KINDS[name]
    if spec.topology not in kind.topologies:
        lacks = "no such part" if kind.only else "no matrix"
        raise InputError(f"kind: {spec.topology} has {lacks}; {name} suits {', '.join(kind.topologies)}")
    # The top tap has no cell above it, and only a break can be placed there.
    last = spec.pack.cell_count + (name == "open-tap")
    if cell is not None and not 1 <= cell <= last:
        raise InputError(f"cell: should be 1 to {last}, not {cell}")
    if value is not None and kind.unit is None:
        raise InputError(f"value: {name} takes none")
    if value is not None and not kind.limits[0] <= value <= kind.limits[1]:
        raise InputError(
            f"value: should be {kind.limits[0]:g} to {kind.limits[1]:g} {kind.unit}, not {value:g}"
        )
    if name in ("swapped-taps", "dead-switch"):
        _check_place(spec, name, (cell or DEFAULT_CELL) - 1, value or 1)


def _check_place(spec: PlantSpec, name: str, index: int, value: float) -> None:
    """These two faults count their value along the cell's module, or along its bank."""
    shape = spec.pack.shape
    if name == "swapped-taps":
        most = shape.cells[shape.module_of[index]].stop - index
    else:
        banks = spec.converter().banks
        most = len(banks[line_of(banks, index)[0]].lines)
    if value % 1 or value > most:
        raise InputError(f"value: should be a whole number from 1 to {most} at this cell, not {value:g}")


def fault_index(name: str, cell: int | None) -> int | None:
    """The index from 0 of the cell that a fault strikes, or None for the whole pack."""
    kind = FAULT_KINDS[name]
    if kind.cell is None or (cell is None and kind.everywhere):
        return None
    return (cell or DEFAULT_CELL) - 1
