"""How much of an estimated need is safe to act on. Charges are in ppm of a cell."""

from ..fixed import ONE, share_of

LONGEST_PPM = 125_000  # the most that is moved without a fresh look

_REMAINDER = ONE * 7 // 16  # of the doubt, which is a bound that errors seldom come near
_HELD_BACK = ONE // 8  # of a large amount, as the cell's capacity may be that far under nominal


def remainder(doubt_ppm: int) -> int:
    """A need must exceed its whole doubt to be taken up, and is then served down to this part of it."""
    return share_of(doubt_ppm, _REMAINDER)


def worth_moving(need_ppm: int, doubt_ppm: int, window_ppm: int) -> int:
    """The part of an estimated need to act on. The window absorbs a small doubt."""
    amount_ppm = need_ppm - remainder(max(0, doubt_ppm - window_ppm))
    if amount_ppm > window_ppm:
        amount_ppm -= share_of(amount_ppm - window_ppm, _HELD_BACK)
    return min(amount_ppm, LONGEST_PPM)
