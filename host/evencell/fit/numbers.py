"""Reads numbers as testers and spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from evencell.cells.curves import Floats
from evencell.fit import times
from evencell.fit.options import Decimal

_SAMPLE = 8
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMERIC = re.compile(r"[-+\u2212]?[\d.,][\d.,'\u2019\s]*(?:[eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_SPACING = str.maketrans({"\u2212": "-", **dict.fromkeys(" \u00a0\u202f'\u2019")})


class NotANumberError(ValueError):
    def __init__(self, row: int) -> None:
        self.row = row


def starts_as_number(text: str) -> bool:
    return bool(_NUMERIC.match(text))


def is_clock(text: str) -> bool:
    """Whether a time is written as h:mm:ss or as a date, and so needs no unit."""
    return times.is_time(text)


def decimal_mark(texts: Iterable[str]) -> Decimal | None:
    """The mark that the first telling number uses. None if every comma could also group thousands."""
    commas = False
    for text in filter(_NUMERIC.fullmatch, texts):
        if "." in text and "," in text:
            return "point" if text.rfind(".") > text.rfind(",") else "comma"
        if "." in text and not _GROUPED["."].fullmatch(text):
            return "point"
        if "," in text and not _GROUPED[","].fullmatch(text):
            return "comma"
        commas = commas or "," in text
    return None if commas else "point"


def parse_column(texts: list[str], decimal: Decimal) -> Floats:
    """The values, with NaN for those that are missing."""
    is_timed = any(map(is_clock, texts[:_SAMPLE]))
    values = times.read_times(texts) if is_timed else np.full(len(texts), np.nan)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        try:
            values[row] = _parse(texts[row], decimal)
        except ValueError as error:
            raise NotANumberError(row) from error
    if np.isinf(values).any():
        raise NotANumberError(int(np.isinf(values).argmax()))
    return values


def _parse(text: str, decimal: Decimal) -> float:
    mark, grouping = (".", ",") if decimal == "point" else (",", ".")
    whole, _, fraction = text.partition(mark)
    if grouping in whole and _GROUPED[grouping].fullmatch(whole):
        text = f"{whole.replace(grouping, '')}{mark}{fraction}"
    if grouping not in text:
        try:
            return float(text.replace(mark, "."))
        except ValueError:
            if _NUMERIC.fullmatch(text):
                return float(text.translate(_SPACING).replace(mark, "."))
    if text.lower() in _MISSING:
        return math.nan
    raise ValueError(text)
