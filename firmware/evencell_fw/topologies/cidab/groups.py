"""Plans transfers between whole groups: within each module, and from each module to the next."""

from ...auto.amounts import worth_moving
from ...curve import FULL_PPM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

_END_PPM = 40_000  # no cell is taken nearer to empty or full than this, unless another is there already
_LEAST_PARTS = 4  # with room for less than this part of what is wanted, single cells must move first


def plan_groups(
    charges: "Sequence[int]", doubts: "Sequence[int]", size: int, window: int, tolerance: int, always: bool
) -> "Generator[None, None, list[int] | None]":
    """The charge that each cell of each group should give (or take, if negative); None if none is worth it.

    Modules are brought within tolerance of their common level, and a module's cells are meant to end within
    window. A module's two groups are left to the transfers between cells unless they lie well apart, the
    modules are moving anyway, or always is set. Yields between slices of work.
    """
    levels, module_doubts, gaps, extremes = [], [], [], []
    apart = False
    for first in range(0, len(charges), 2 * size):
        yield
        lower, upper = charges[first : first + size], charges[first + size : first + 2 * size]
        ends = min(lower), max(lower), min(upper), max(upper)
        extremes += [ends[:2], ends[2:]]
        doubt = sum(doubts[first : first + 2 * size]) // (2 * size)
        module_doubts.append(doubt)
        # Once a module is level, what counts is where its window lies, not where its cells lie in it.
        level_already = max(ends) - min(ends) < 2 * window
        levels.append(
            max(ends) + min(ends) >> 1 if level_already else (sum(lower) + sum(upper)) // (2 * size)
        )
        gap = (sum(lower) - sum(upper)) // size
        clear = max(ends[0] - ends[3], ends[2] - ends[1])
        if always:
            apart = apart or abs(gap) > window + 2 * doubt
        elif clear > max(abs(gap) >> 1, 2 * (window + doubt)):
            apart = True
            if len(charges) == 2 * size:
                gap = clear - window if gap > 0 else window - clear  # more would have to be moved back
        gaps.append(0 if level_already and not always else gap >> 1)
    yield
    target, doubt = sum(levels) // len(levels), sum(module_doubts) // len(levels)
    if not apart and max(levels) - min(levels) <= tolerance + 2 * doubt:
        return None

    surpluses = []
    for level, gap in zip(levels, gaps):
        surpluses += [level - target + gap, level - target - gap]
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
