"""Plans transfers between whole groups: within each module, and from each module to the next."""

from ...auto.amounts import worth_moving
from ...curve import FULL_PPM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

_END_PPM = 40_000  # no cell is taken nearer to empty or full than this, unless another is there already
_LEAST_PARTS = 4  # with room for less than this part of what is wanted, single cells must move first


def plan_groups(
    charges: "Sequence[int]",
    doubts: "Sequence[int]",
    groups: list[range],
    window: int,
    tolerance: int,
    always: bool,
) -> "Generator[None, None, list[int] | None]":
    """The charge that each cell of each group should give (or take, if negative); None if none is worth it.

    Modules are brought within tolerance of their common level, and a module's cells are meant to end within
    window. A module's two groups are left to the transfers between cells unless they lie well apart, the
    modules are moving anyway, or always is set. Yields between slices of work.
    """
    levels, module_doubts, gaps, extremes = [], [], [], []
    apart, total = False, 0
    for port in range(0, len(groups), 2):
        yield
        first, middle, end = groups[port].start, groups[port].stop, groups[port + 1].stop
        lower, upper, size = charges[first:middle], charges[middle:end], end - first
        ends = min(lower), max(lower), min(upper), max(upper)
        extremes += [ends[:2], ends[2:]]
        doubt = sum(doubts[first:end]) // size
        module_doubts.append(doubt)
        # Once a module is level, what counts is where its window lies, not where its cells lie in it.
        level_already = max(ends) - min(ends) < 2 * window
        level = max(ends) + min(ends) >> 1 if level_already else (sum(lower) + sum(upper)) // size
        levels += [level, level]
        total += level * size
        gap = (sum(lower) * len(upper) - sum(upper) * len(lower)) // (len(lower) * len(upper))
        clear = max(ends[0] - ends[3], ends[2] - ends[1])
        if always:
            apart = apart or abs(gap) > window + 2 * doubt
        elif clear > max(abs(gap) >> 1, 2 * (window + doubt)):
            apart = True
            if len(groups) == 2:
                gap = clear - window if gap > 0 else window - clear  # more would have to be moved back
        if level_already and not always:
            gap = 0
        gaps += [gap * len(upper) // size, -(gap * len(lower) // size)]  # the smaller group moves further
    yield
    target, doubt = total // len(charges), sum(module_doubts) // len(module_doubts)
    if not apart and max(levels) - min(levels) <= tolerance + 2 * doubt:
        return None

    surpluses = [level - target + gap for level, gap in zip(levels, gaps)]
    greatest = max(max(surpluses), -min(surpluses))
    wanted = amount = worth_moving(greatest, doubt, window)
    floor, ceiling = min(_END_PPM, min(charges)), max(FULL_PPM - _END_PPM, max(charges))
    for surplus, (lowest, highest) in zip(surpluses, extremes):
        room = lowest - floor if surplus > 0 else ceiling - highest
        if surplus:
            amount = min(amount, room * greatest // abs(surplus))
    if amount <= 0 or amount < wanted // _LEAST_PARTS:
        return None
    return [surplus * amount // greatest for surplus in surpluses]
