"""Plans transfers between single cells of a module's two groups.

All cells must end in a window. Each direction between the groups has to carry what its giving group has
above the window, or what its taking group lacks below it, whichever is more. So the time depends only on
where the window lies, and once it lies best, serving the greatest need first loses nothing.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

LONGEST_PPM = 125_000  # the most that is moved without a fresh look
_BLIND_PPM = 60_000  # a cell in this much doubt is on a plateau


def _remainder(doubt_ppm: int) -> int:
    """A need must exceed its whole doubt to be taken up, and is then served down to this part of it."""
    return doubt_ppm * 7 >> 4


def worth_moving(need_ppm: int, doubt_ppm: int, window_ppm: int) -> int:
    """The part of an estimated need to act on. The window absorbs a small doubt."""
    amount_ppm = need_ppm - _remainder(max(0, doubt_ppm - window_ppm))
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


def place_window(charges: "Sequence[int]", window: int, efficiency: int) -> "Generator[None, None, int]":
    """The bottom of the window that takes the least moving. The cost is convex, so bisection finds it."""
    size, spread = len(charges) >> 1, max(charges) - min(charges)
    lower, upper = charges[:size], charges[size:]
    highest = sum(charges) // len(charges)
    lowest = highest - window - (spread * (128 - efficiency) >> 8)
    step = 1 + (max(window, spread >> 3) >> 5)
    while highest - lowest > step:
        yield
        middle = lowest + highest >> 1
        here = _cost(lower, upper, middle, window, efficiency)
        yield
        if _cost(lower, upper, middle + (step >> 1) + 1, window, efficiency) < here:
            lowest = middle + 1
        else:
            highest = middle
    return lowest + highest >> 1


class PairPlanner:
    """One module's planner. Charges are in ppm; efficiency is charge in over charge out, in 128ths."""

    def __init__(self) -> None:
        self._serving = -1  # the cell whose need the last transfer served
        self._turn = 0

    def plan(
        self, charges: "Sequence[int]", doubts: "Sequence[int]", window: int, efficiency: int
    ) -> "Generator[None, None, tuple[int, int, int] | None]":
        """The source, the target and the source's charge; None if no need exceeds its doubt.

        Yields between slices of work.
        """
        mean_doubt = sum(doubts) // len(doubts)
        noise = min(2 * min(doubts), window >> 4)  # chasing it would only put off the final rest
        if max(charges) - min(charges) <= window + max(noise, _remainder(mean_doubt)):
            return None
        bottom = yield from place_window(charges, window, efficiency)
        yield
        top = bottom + window
        # A cell that is known far better than the rest is still only as sure of its need as they are.
        cell, sure, shared_doubt = 0, 0, mean_doubt - min(doubts)
        for index, charge in enumerate(charges):
            doubt = doubts[index] + shared_doubt
            if index == self._serving and doubt > 2 * window:
                doubt = _remainder(doubt)
            excess = max(charge - top, bottom - charge) - doubt
            if excess > sure:
                cell, sure = index, excess
        if not sure:
            return None
        yield
        self._serving = cell
        gives = charges[cell] > top
        need = charges[cell] - top if gives else bottom - charges[cell]
        ratio = efficiency if gives else 16384 // efficiency  # the partner's charge for 128 of the cell's
        partner, allowed = self._find_partner(charges, doubts, cell, bottom, window, ratio)
        amount = min(worth_moving(need, doubts[cell] + shared_doubt, window), allowed * 128 // ratio)
        return (cell, partner, amount) if gives else (partner, cell, amount * ratio >> 7)

    def _find_partner(
        self,
        charges: "Sequence[int]",
        doubts: "Sequence[int]",
        cell: int,
        bottom: int,
        window: int,
        ratio: int,
    ) -> tuple[int, int]:
        """The cell of the other group to pair with, and how much its charge may change."""
        size, top = len(charges) >> 1, bottom + window
        gives, first = charges[cell] > top, size if cell < size else 0
        own, other = charges[size - first : 2 * size - first], charges[first : first + size]
        partner = first + other.index(min(other) if gives else max(other))
        room = top - charges[partner] if gives else charges[partner] - bottom
        if doubts[partner] > max(_BLIND_PPM, room - window):
            # Charge parked on a plateau could not be found again, so all take a little in turn.
            self._turn = (self._turn + 1) % size
            return first + self._turn, 1 + (window >> 1)

        # Beyond its own need, the partner may take what its group must take anyway: into the window, and
        # past it by as much as the other direction will take back.
        own_needs, other_needs = _needs(own, bottom, top), _needs(other, bottom, top)
        spare = max(0, (own_needs[not gives] * ratio >> 7) - other_needs[gives])
        returned = max(0, own_needs[gives] * 128 // ratio - other_needs[not gives])
        gap = abs(charges[cell] - charges[partner])
        allowed = min(max(0, room - window) + spare, room + returned, gap)
        return partner, max(worth_moving(allowed, 0, window), gap >> 4, 1 + (window >> 3))
