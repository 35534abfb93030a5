"""Which output of the board reaches which switch line, and at which level that switch closes."""

import difflib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from evencell.boards.circuits import Line, banks, switch_lines
from evencell.boards.schema import BoardFile

SPARE = "spare"
OUTPUTS_ON_A_CHIP = 8
_LONGEST_HINT = 4


class Output(NamedTuple):
    line: Line | None  # None where it is spare
    active_low: bool = False


def outputs(file: BoardFile) -> list[Output]:
    """From QA of the first 74HC595, or from the first of `matrix.lines`."""
    if file.matrix is None:
        return []
    lines = {_plain(line.name): line for line in switch_lines(file)}
    order = [_plain(name) for name in file.matrix.order or lines]
    low = lines if file.matrix.active_low == "all" else {_plain(name) for name in file.matrix.active_low}
    return [Output(lines.get(name), name in low) for name in order]


def places(file: BoardFile) -> list[list[int]]:
    """The number of the output, from 0, for each line of each bank."""
    place = {output.line: number for number, output in enumerate(outputs(file))}
    return [[place[line] for line in bank] for bank in banks(file)]


def is_standard(file: BoardFile) -> bool:
    """Whether the lines are all active high, in the firmware's own order, and in banks of one width."""
    alike = len({len(bank) for bank in banks(file)}) <= 1
    return alike and outputs(file) == [Output(line) for line in switch_lines(file)]


def where(file: BoardFile, place: int) -> str:
    """As an engineer finds an output on the board."""
    if file.matrix and file.matrix.lines:
        return file.matrix.lines[place]
    return f"74HC595 {place // OUTPUTS_ON_A_CHIP + 1} {chip_pin(place)}"


def chip_pin(place: int) -> str:
    return f"Q{'ABCDEFGH'[place % OUTPUTS_ON_A_CHIP]}"


def problems(file: BoardFile) -> Iterator[str]:
    matrix, names = file.matrix, [line.name for line in switch_lines(file)]
    if matrix is None:
        return
    if matrix.order is not None:
        yield from _order_problems(matrix.order, names, may_skip=not matrix.lines)
    if not matrix.active_low:
        return
    if matrix.active_low != "all":
        yield from _unknown_names("matrix.active_low", matrix.active_low, names)
    if matrix.lines:
        yield (
            "matrix.active_low: a Pico pulls its pins down from power-up, and a trip drives them low, which "
            "would close these switches and short cells; put an inverter in each such line"
        )
    elif not matrix.pulled_up:
        yield (
            "matrix.active_low: the 74HC595 outputs float from power-up and after a trip, which could close "
            "these switches and short cells; give each line a pull-up to the 74HC595's own supply, power "
            "its driver's input from that supply too, and then set pulled_up = true"
        )


def _order_problems(order: list[str], names: list[str], may_skip: bool) -> Iterator[str]:
    if unknown := list(_unknown_names("matrix.order", order, names + [SPARE] * may_skip)):
        yield from unknown
        return
    times = Counter(map(_plain, order))
    for name in names:
        if times[_plain(name)] > 1:
            yield f"matrix.order: lists {name!r} {times[_plain(name)]} times"
    if missing := [name for name in names if not times[_plain(name)]]:
        more = f" and {len(missing) - _LONGEST_HINT} more" * (len(missing) > _LONGEST_HINT)
        yield f"matrix.order: lacks {', '.join(map(repr, missing[:_LONGEST_HINT]))}{more}"


def _unknown_names(key: str, given: list[str], names: list[str]) -> Iterator[str]:
    known = {_plain(name): name for name in names}
    for number, name in enumerate(given, 1):
        if _plain(name) not in known:
            (nearest,) = difflib.get_close_matches(_plain(name), known, n=1, cutoff=0)
            yield (
                f"{key}[{number}]: this pack has no switch {name!r} (did you mean {known[nearest]!r}?); "
                "use the names on the wiring page"
            )


def _plain(name: str) -> str:
    return " ".join(name.lower().split())
