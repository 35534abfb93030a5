"""Reads durations, times of day and dates, in the spellings of testers and spreadsheets."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from evencell.cells.curves import Floats

_DAY_S = 86400
_TIME = r"(\d+):(\d\d?):(\d\d?(?:[.,]\d+|:\d{3})?)(?:\s*([ap])\.?m\.?)?"
_DURATION = re.compile(rf"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[-. ]\s*))?{_TIME}", re.IGNORECASE)
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")  # without the fraction, it could as well be hours
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]")
_DATED = re.compile(r"(\w{1,9})[-/. ]+(\w{1,9})[-/., ]+(\d{1,4})[, T]+(\d+:.*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_time(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_DURATION, _MINUTES, _DATED)) or bool(_ISO.match(text))


def seconds(text: str, day_first: bool = False) -> float:
    """A duration, or a date as the time since 1970. Raises ValueError for anything else."""
    if duration := _DURATION.fullmatch(text):
        days, hours, minutes, rest, half = duration.groups("")
        hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        return (float(days or 0) * 24 + hour) * 3600 + int(minutes) * 60 + float(re.sub("[,:]", ".", rest))
    if short := _MINUTES.fullmatch(text):
        return float(short[1]) * 60 + float(short[2].replace(",", "."))
    if _ISO.match(text) and not text.lower().endswith("m"):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if dated := _DATED.fullmatch(text):
        return _midnight_s(dated[1], dated[2], dated[3], day_first) + seconds(dated[4])
    raise ValueError(text)


def read_times(texts: list[str]) -> Floats:
    """Seconds, with NaN for what is no time.

    Of the two readings of 01/02/2024 it takes the one that all rows allow, and then the one in which the
    test is shorter: in the other, each midnight lasts a month.
    """
    readings = [
        np.array([_seconds_or_nan(text, day_first) for text in texts]) for day_first in _orders(texts)
    ]
    time_s = min(readings, key=lambda time_s: (np.isnan(time_s).sum(), np.nansum(np.abs(np.diff(time_s)))))
    if not (time_s >= _DAY_S).any():  # times of day
        time_s[1:] += _DAY_S * np.cumsum(np.diff(time_s) < 3600 - _DAY_S)
    return time_s


def _orders(texts: list[str]) -> tuple[bool, ...]:
    return (False, True) if any(_DATED.fullmatch(t) and not _ISO.match(t) for t in texts[:100]) else (False,)


def _seconds_or_nan(text: str, day_first: bool) -> float:
    try:
        return seconds(text, day_first)
    except (ValueError, OverflowError):
        return math.nan


@lru_cache(maxsize=16)
def _midnight_s(first: str, second: str, third: str, day_first: bool) -> float:
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and not first.isalpha()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    return datetime(int(year) + 2000 * (len(year) <= 2), number, int(day), tzinfo=UTC).timestamp()
