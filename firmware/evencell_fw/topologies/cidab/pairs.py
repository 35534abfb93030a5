"""Plans transfers between single cells of a module's two groups.

All cells must end in a window. Each direction between the groups has to carry what its giving group has
above the window, or what its taking group lacks below it, whichever is more. So the time depends only on
where the window lies, and once it lies best, serving the greatest need first loses nothing.
"""

from ...auto.amounts import remainder, worth_moving

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

LOSSLESS = 128  # efficiencies are charge in over charge out, on this scale

_BLIND_PPM = 60_000  # a cell in this much doubt is on a plateau
_MISS_PENALTY = 4  # charge that leaves a group outside the window must be moved again, more than once
_PLACES = 32  # the window is placed to within this part of its width, or of an eighth of the spread
_NOISE_PARTS = 16  # noise may widen the window by this part of it
# However little room a partner has, a transfer moves this part of their gap and of the window.
_LEAST_GAP_PARTS = 16
_LEAST_WINDOW_PARTS = 8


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
    up = max(lower_surplus, upper_deficit * LOSSLESS // efficiency)
    down = max(upper_surplus, lower_deficit * LOSSLESS // efficiency)
    lower_miss = _miss(sum(lower) - up + down * efficiency // LOSSLESS, len(lower), bottom, window)
    upper_miss = _miss(sum(upper) - down + up * efficiency // LOSSLESS, len(upper), bottom, window)
    return up + down + _MISS_PENALTY * (lower_miss + upper_miss)


def _miss(total: int, cells: int, bottom: int, window: int) -> int:
    """How far a group's total lies outside what its cells can hold within the window."""
    room = cells * window >> 1
    return max(0, abs(total - cells * bottom - room) - room)


def place_window(charges: "Sequence[int]", window: int, efficiency: int) -> "Generator[None, None, int]":
    """The bottom of the window that takes the least moving. The cost is convex, so bisection finds it."""
    size, spread = len(charges) >> 1, max(charges) - min(charges)
    lower, upper = charges[:size], charges[size:]
    highest = sum(charges) // len(charges)
    most_lost = spread * (LOSSLESS - efficiency) // (2 * LOSSLESS)
    lowest = highest - window - most_lost
    step = 1 + max(window, spread // 8) // _PLACES
    while highest - lowest > step:
        yield
        middle = lowest + highest >> 1
        here = _cost(lower, upper, middle, window, efficiency)
        if _cost(lower, upper, middle + (step >> 1) + 1, window, efficiency) < here:
            lowest = middle + 1
        else:
            highest = middle
    return lowest + highest >> 1


class PairPlanner:
    """One module's planner. Charges are in ppm."""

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
        noise = min(2 * min(doubts), window // _NOISE_PARTS)  # chasing it would only put off the final rest
        if max(charges) - min(charges) <= window + max(noise, remainder(mean_doubt)):
            return None
        bottom = yield from place_window(charges, window, efficiency)
        yield
        top = bottom + window
        # A cell that is known far better than the rest is still only as sure of its need as they are.
        cell, sure, shared_doubt = 0, 0, mean_doubt - min(doubts)
        for index, charge in enumerate(charges):
            doubt = doubts[index] + shared_doubt
            if index == self._serving and doubt > 2 * window:
                doubt = remainder(doubt)
            excess = max(charge - top, bottom - charge) - doubt
            if excess > sure:
                cell, sure = index, excess
        if not sure:
            return None
        self._serving = cell
        gives = charges[cell] > top
        need = charges[cell] - top if gives else bottom - charges[cell]
        ratio = efficiency if gives else LOSSLESS**2 // efficiency  # the partner's charge over the cell's
        partner, allowed = self._find_partner(charges, doubts, cell, bottom, window, ratio)
        amount = min(worth_moving(need, doubts[cell] + shared_doubt, window), allowed * LOSSLESS // ratio)
        return (cell, partner, amount) if gives else (partner, cell, amount * ratio // LOSSLESS)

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
        own, other = (charges[:size], charges[size:]) if first else (charges[size:], charges[:size])
        partner = first + other.index(min(other) if gives else max(other))
        room = top - charges[partner] if gives else charges[partner] - bottom
        if doubts[partner] > max(_BLIND_PPM, room - window):
            # Charge parked on a plateau could not be found again, so all take a little in turn.
            self._turn = (self._turn + 1) % len(other)
            return first + self._turn, 1 + (window >> 1)

        # Beyond its own need, the partner may take what its group must take anyway: into the window, and
        # past it by as much as the other direction will take back.
        own_needs, other_needs = _needs(own, bottom, top), _needs(other, bottom, top)
        spare = max(0, (own_needs[not gives] * ratio // LOSSLESS) - other_needs[gives])
        returned = max(0, own_needs[gives] * LOSSLESS // ratio - other_needs[not gives])
        gap = abs(charges[cell] - charges[partner])
        allowed = min(max(0, room - window) + spare, room + returned, gap)
        least = max(gap // _LEAST_GAP_PARTS, 1 + window // _LEAST_WINDOW_PARTS)
        return partner, max(worth_moving(allowed, 0, window), least)
