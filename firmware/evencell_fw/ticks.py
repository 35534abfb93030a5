"""Microsecond tick arithmetic that wraps as a board's counter does, on every interpreter."""

MASK = 0x3FFFFFFF
_HALF = 0x20000000


def add(ticks: int, delta_us: int) -> int:
    """The tick count delta_us (0 to 8 minutes) later."""
    # Subtracting first keeps the sum a small int, so that nothing is allocated.
    return (ticks - MASK - 1 + delta_us) & MASK


def diff(later: int, earlier: int) -> int:
    """Signed microseconds from earlier to later; valid within 8 minutes."""
    return (((later - earlier) & MASK) ^ _HALF) - _HALF
