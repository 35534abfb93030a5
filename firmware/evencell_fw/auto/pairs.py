"""Plans transfers between single cells of a module's two groups.

All cells must end in a window. Each direction between the groups has to carry what its giving group has
above the window, or what its taking group lacks below it, whichever is more. So the time depends only on
where the window lies, and once it lies best, serving the greatest need first loses nothing.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

    Amounts = tuple[int, int, int, int]

LONGEST_PPM = 125_000  # the most that is moved without a fresh look
_LEFT_EIGHTHS = 3  # a need must exceed its whole doubt to be taken up, and is then served down to this share


def worth_moving(need_ppm: int, doubt_ppm: int, window_ppm: int) -> int:
    """The part of an estimated need to act on. The window absorbs a small doubt; some of the rest is left."""
    amount_ppm = need_ppm - (max(0, doubt_ppm - window_ppm) * _LEFT_EIGHTHS >> 3)
    if amount_ppm > window_ppm:
        amount_ppm -= amount_ppm - window_ppm >> 3  # a cell's capacity may be less than nominal
    return min(amount_ppm, LONGEST_PPM)


def _needs(group: "Sequence[int]", bottom: int, top: int) -> tuple[int, int]:
    """What a group has above the window, and what it lacks below."""
    surplus = deficit = 0
    for charge in group:
        if charge > top:
            surplus += charge - top
        elif charge < bottom:
            deficit += bottom - charge
    return surplus, deficit


def _cost(lower: "Sequence[int]", upper: "Sequence[int]", bottom: int, window: int, efficiency: int) -> int:
    """The charge to move for a window, plus a penalty where the groups' totals would end outside it."""
    lower_surplus, lower_deficit = _needs(lower, bottom, bottom + window)
    upper_surplus, upper_deficit = _needs(upper, bottom, bottom + window)
    up = max(lower_surplus, upper_deficit * 128 // efficiency)
    down = max(upper_surplus, lower_deficit * 128 // efficiency)
    room = len(lower) * window >> 1
    middle = len(lower) * bottom + room
    lower_miss = abs(sum(lower) - up + (down * efficiency >> 7) - middle) - room
    upper_miss = abs(sum(upper) - down + (up * efficiency >> 7) - middle) - room
    return up + down + 4 * (max(0, lower_miss) + max(0, upper_miss))


def plan_pair(
    charges: "Sequence[int]", doubts: "Sequence[int]", window: int, efficiency: int, serving: int
) -> "Generator[None, None, Amounts | None]":
    """The cell served, the source, the target and the source's charge; None if no need exceeds its doubt.

    Charges are in ppm, and efficiency is charge in over charge out in 128ths. serving is the cell last served,
    or -1. Yields between slices of work.
    """
    count = len(charges)
    spread, mean_doubt = max(charges) - min(charges), sum(doubts) // count
    if spread <= window + (mean_doubt if serving < 0 else mean_doubt * _LEFT_EIGHTHS >> 3):
        return None
    size = count >> 1
    groups = charges[:size], charges[size:]
    highest = sum(charges) // count
    bottom = highest - window - (spread * (128 - efficiency) >> 8)
    step = 1 + (max(window, spread >> 3) >> 5)
    while highest - bottom > step:
        yield
        middle = bottom + highest >> 1
        here = _cost(groups[0], groups[1], middle, window, efficiency)
        yield
        if _cost(groups[0], groups[1], middle + (step >> 1) + 1, window, efficiency) < here:
            bottom = middle + 1
        else:
            highest = middle
    yield
    bottom = bottom + highest >> 1
    top = bottom + window

    # A cell that is known far better than the rest is still only as sure of its need as they are.
    cell, sure, shared_doubt = 0, 0, mean_doubt - min(doubts)
    for index in range(count):
        doubt = doubts[index] + shared_doubt
        if index == serving and doubt > 2 * window:
            doubt = doubt * _LEFT_EIGHTHS >> 3
        excess = max(charges[index] - top, bottom - charges[index]) - doubt
        if excess > sure:
            cell, sure = index, excess
    if not sure:
        return None
    yield
    gives = charges[cell] > top
    need = charges[cell] - top if gives else bottom - charges[cell]
    own, other = groups[cell >= size], groups[cell < size]
    partner = other.index(min(other) if gives else max(other)) + (size if cell < size else 0)
    ratio = efficiency if gives else 16384 // efficiency  # the partner's charge for 128 of the cell's

    # Beyond its own need, the partner may take what its group must take anyway: into the window, and past
    # it by as much as the other direction will take back.
    own_needs, other_needs = _needs(own, bottom, top), _needs(other, bottom, top)
    spare = max(0, (own_needs[not gives] * ratio >> 7) - other_needs[gives])
    returned = max(0, own_needs[gives] * 128 // ratio - other_needs[not gives])
    room = top - charges[partner] if gives else charges[partner] - bottom
    allowed = min(max(0, room - window) + spare, room + returned, abs(charges[cell] - charges[partner]))
    amount = min(
        worth_moving(need, doubts[cell] + shared_doubt, window),
        max(worth_moving(allowed, 0, window) * 128 // ratio, need >> 3, min(need, window >> 3)),
    )
    return (cell, cell, partner, amount) if gives else (cell, partner, cell, amount * ratio >> 7)
