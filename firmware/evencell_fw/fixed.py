"""Shares as integers. A board keeps floats on the heap and rounds them to single precision."""

ONE = 1024


def share_of(value: int, share: int) -> int:
    """Rounded to the nearest."""
    return value * share + (ONE >> 1) >> 10


def clamp(value: int, least: int, most: int) -> int:
    return least if value < least else most if value > most else value


def median(values: list[int]) -> int:
    """Sorts the list."""
    values.sort()
    return values[len(values) >> 1] + values[len(values) - 1 >> 1] >> 1
