"""For each topology, the transfers that between them use every switch, and what each should do."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, product

from evencell.boards.circuits import Line, banks_of
from evencell.shape import Shape

# In degrees, from the least current up.
_CELL_PHASES = (2, 4, 8, 15, 30, 60)
_GROUP_PHASES = (-1, -2, -4, -8)  # from Y to X, as the current that a larger Y drives by itself
_PULSE_PHASES = (15, 30, 60, 90)
_ONLY_PHASE = (0,)  # these circuits set their own current


@dataclass(frozen=True)
class Trial:
    selection: tuple[int, ...]  # what `select` takes
    title: str
    module: int  # whose sensor reads it, from 0
    phases_deg: tuple[int, ...]
    parts: frozenset[str]  # it moves no charge if one of these fails
    giver: range = range(0)  # the cell that falls furthest is among these; none if no cell is watched
    taker: range = range(0)
    second_module: int | None = None  # whose sensor reads it too
    one_sided: bool = False  # the sensor reads the same if the charge never arrives


@dataclass(frozen=True)
class Trials:
    needed: list[Trial]  # the first for each module is a plain transfer within it
    spare: list[Trial]  # to tell the parts of a failed one apart

    def first_of(self, module: int) -> Trial:
        return next(trial for trial in self.needed if trial.module == module)


def trials_for(topology: str, shape: Shape) -> Trials:
    banks = banks_of(topology, shape)
    match topology:
        case "cidab":
            return _cidab(shape, banks)
        case "multiplexed":
            return _multiplexed(shape.count, banks[0])
        case "two-stage":
            return Trials(needed := list(_two_stage(shape, banks)), needed)
        case _:
            return Trials([_multiplier(module, cells) for module, cells in enumerate(shape.cells)], [])


def _one(cell: int) -> range:
    return range(cell, cell + 1)


def _cidab(shape: Shape, banks: list[list[Line]]) -> Trials:
    groups = shape.groups

    def switches(port: int, cell: int) -> set[str]:
        bank, place = banks[port], cell - groups[port].start
        return {bank[place].name, bank[place + 1].name, bank[-1 if place % 2 else -2].name}

    def converter(module: int) -> str:
        return f"module {module + 1}'s legs, tank or current sensor"

    def pair(ports: tuple[int, int], source: int, target: int) -> Trial:
        module, far = ports[0] // 2, ports[1] // 2
        path = converter(module) if far == module else f"the tank between modules {module + 1} and {far + 1}"
        parts = frozenset({path, *switches(ports[0], source), *switches(ports[1], target)})
        title = f"cell {source + 1} to cell {target + 1}"
        return Trial(
            (source + 1, target + 1), title, module, _CELL_PHASES, parts, _one(source), _one(target), far
        )

    def whole(module: int) -> Trial:
        parts = {bank[line].name for bank in banks[2 * module : 2 * module + 2] for line in (0, -3, -2)}
        title = f"the whole groups of module {module + 1}"
        return Trial((module + 1,), title, module, _GROUP_PHASES, frozenset({converter(module), *parts}))

    needed, spare = [], []
    for module in range(shape.modules):
        ports = 2 * module, 2 * module + 1
        lower, upper = groups[ports[0]], groups[ports[1]]
        needed += [pair(ports, lower[at % len(lower)], target) for at, target in enumerate(upper)]
        spare += [*(pair(ports, *cells) for cells in product(lower, upper)), whole(module)]
        if len(lower) % 2 == 0 or len(upper) % 2 == 0:  # only then is there an SM
            needed.append(whole(module))
    for port in range(2, len(groups), 2):
        needed.append(pair((port - 2, port), groups[port - 2][0], groups[port][0]))
    return Trials(needed, spare)


def _multiplexed(count: int, lines: list[Line]) -> Trials:
    def pair(source: int, target: int) -> Trial:
        primary = count + 1
        secondary = primary + 1 + 2 * ((source ^ target) & 1) + target % 2
        names = {lines[line].name for line in (source, source + 1, target, target + 1, primary, secondary)}
        parts = frozenset({"the transformer or its current sensor", *names})
        title = f"cell {source + 1} to cell {target + 1}"
        return Trial(
            (source + 1, target + 1),
            title,
            0,
            _PULSE_PHASES,
            parts,
            _one(source),
            _one(target),
            one_sided=True,
        )

    every = [pair(*cells) for cells in permutations(range(count), 2)]
    needed = [pair(cell, (cell + 1) % count) for cell in range(count)]
    for trial in every:
        if trial.parts.difference(*(each.parts for each in needed)):
            needed.append(trial)
    return Trials(needed, every)


def _two_stage(shape: Shape, banks: list[list[Line]]) -> Iterator[Trial]:
    for module, (cells, lines) in enumerate(zip(shape.cells, banks, strict=True)):
        stages = {"the first stage", f"module {module + 1}'s second stage or current sensor"}
        for cell, line in zip(cells, lines, strict=True):
            parts = frozenset({line.name, *stages})
            yield Trial(
                (cell + 1,), f"the string to cell {cell + 1}", module, _ONLY_PHASE, parts, taker=_one(cell)
            )


def _multiplier(module: int, cells: range) -> Trial:
    parts = frozenset({f"module {module + 1}'s leg, multiplier or current sensor"})
    return Trial((module + 1,), f"module {module + 1}'s multiplier", module, _ONLY_PHASE, parts, giver=cells)
