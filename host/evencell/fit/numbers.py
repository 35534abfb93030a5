"""Reads numbers and times as testers and spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from evencell.cells.curves import Floats
from evencell.fit.options import Decimal

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMERIC = re.compile(r"[-+\u2212]?[\d.,][\d.,'\u2019\s]*(?:[eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_SPACING = str.maketrans({"\u2212": "-", **dict.fromkeys(" \u00a0\u202f'\u2019")})
_DURATION = re.compile(r"(?:(\d+)[d ]+)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]")


class NotANumberError(ValueError):
    def __init__(self, row: int) -> None:
        self.row = row


def starts_as_number(text: str) -> bool:
    return bool(_NUMERIC.match(text))


def is_clock(text: str) -> bool:
    """Whether a time is written as h:mm:ss or as an ISO date, and so needs no unit."""
    return bool(_DURATION.fullmatch(text) or _DATE.match(text))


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
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            values[row] = _parse(text, decimal)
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
    if duration := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in duration.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if _DATE.match(text):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    raise ValueError(text)
