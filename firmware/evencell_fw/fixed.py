"""Shares as integers. A board keeps floats on the heap and rounds them to single precision."""

ONE = 1024
PERCENT = 10  # near enough, for the sizes of errors


def share_of(value: int, share: int) -> int:
    """Rounded to the nearest."""
    return value * share + (ONE >> 1) >> 10
