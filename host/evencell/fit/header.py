"""Finds where a page's table starts, how its fields are separated, and which column is which."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from evencell.fit import numbers
from evencell.fit.columns import Column, is_unit, recognize
from evencell.fit.makers import NO_HEADINGS, Maker, identify

MAX_PREAMBLE_LINES = 500
MAX_LINE = 10_000
_MAX_MESSAGE_LINES = 50  # between the headings and the first numbers
_SWEEP_ROWS = 8
_SEPARATORS = ("\t", ";", ",", "|", " ")
_BETWEEN_WORDS = re.compile(r"\s+(?![\s(\[])")
_NUMBER = re.compile(r"[-+]?[.,\d]+(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Layout:
    """The roles that a sort of table needs, and those that it uses where it has them."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]


@dataclass(frozen=True)
class Header:
    """`start` indexes the line after the headings. A role has several columns where they fit equally well."""

    maker: Maker
    layout: Layout
    start: int
    separator: str
    headings: list[str]
    columns: dict[str, list[Column]]


def split_fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        fields = _BETWEEN_WORDS.split(line.strip())
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    return [field.strip() for field in fields]


def find_header(lines: list[str], layouts: tuple[Layout, ...], chosen: Mapping[str, str]) -> Header | None:
    """Settings in a preamble can look like headings, so the line that names most columns and units wins."""
    maker = identify("\n".join(line[:MAX_LINE] for line in lines[:MAX_PREAMBLE_LINES]))
    marks = (n for mark in maker.table_follows for n, line in enumerate(lines) if re.match(mark, line, re.I))
    first = next(marks, 0)
    last = first + 2 if first else MAX_PREAMBLE_LINES
    found = [
        candidate
        for number in range(first, min(last, len(lines)))
        if (candidate := next(_candidates(lines, number, maker, layouts, chosen), None))
    ]

    def merit(candidate: tuple[Header, int]) -> tuple[int, int, int]:
        header, gap = candidate
        units = sum(is_unit(columns[0].unit) for columns in header.columns.values())
        return -layouts.index(header.layout), len(header.columns) + units, -gap if chosen else 0

    return max(found, key=merit)[0] if found else _without_headings(lines, layouts, chosen)


def _candidates(
    lines: list[str], number: int, maker: Maker, layouts: tuple[Layout, ...], chosen: Mapping[str, str]
) -> Iterator[tuple[Header, int]]:
    """The ways to read a line as headings, each with the count of lines between it and its numbers."""
    line, below = lines[number], lines[number + 1 : number + 1 + _MAX_MESSAGE_LINES]
    for separator in _SEPARATORS:
        if separator not in line or len(line) > MAX_LINE:
            continue
        headings = split_fields(line, separator)
        if _mostly_numbers(headings) or all(text[:1] in "[(" for text in headings):  # data, or units
            return
        found = recognize(headings, chosen, maker)
        for layout in layouts:
            if found.keys() >= set(layout.needed):
                columns = {role: found[role] for role in layout.needed + layout.optional if role in found}
                # Some makers space their headings out above numbers with another separator.
                for own in _SEPARATORS if separator == " " else (separator,):
                    header = Header(maker, layout, number + 1, own, headings, columns)
                    gap = _gap(header, below, same_width=own != separator)
                    if gap is not None:
                        yield header, gap


def _gap(header: Header, below: list[str], same_width: bool) -> int | None:
    index, width = header.columns[header.layout.needed[1]][0].index, len(header.headings)
    for gap, line in enumerate(below):
        fields = split_fields(line[:MAX_LINE], header.separator)
        wide = len(fields) == width if same_width else len(fields) > max(index, width // 2)
        if wide and numbers.starts_as_number(fields[index]):
            return gap
        if fields != header.headings and recognize(fields, {}, header.maker).keys() >= set(
            header.layout.needed
        ):
            break
    return None


def _mostly_numbers(fields: list[str]) -> bool:
    return 2 * sum(bool(_NUMBER.fullmatch(text)) for text in fields) >= sum(map(bool, fields))


def _without_headings(
    lines: list[str], layouts: tuple[Layout, ...], chosen: Mapping[str, str]
) -> Header | None:
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        for separator in _SEPARATORS:
            fields = split_fields(line[:MAX_LINE], separator)
            if len(fields) > 1 and any(fields) and _mostly_numbers(fields):
                headings = [f"column {index + 1}" for index in range(len(fields))]
                found = recognize(headings, chosen or _as_spectrum(lines[number:], separator))
                for layout in layouts:
                    if found.keys() >= set(layout.needed):
                        columns = {r: found[r] for r in layout.needed + layout.optional if r in found}
                        return Header(NO_HEADINGS, layout, number, separator, headings, columns)
    return None


def _as_spectrum(lines: list[str], separator: str) -> dict[str, str]:
    """Three columns, the first of which changes by the same factor in each row, can only be a sweep."""
    try:
        rows = [split_fields(line, separator) for line in lines[:_SWEEP_ROWS]]
        steps = [math.log(float(after) / float(before)) for (before, _, _), (after, _, _) in pairwise(rows)]
    except (ValueError, ZeroDivisionError):
        return {}
    is_sweep = all(abs(step) > 0.05 and math.isclose(step, steps[0], rel_tol=0.1) for step in steps)
    return {"frequency": "1", "real": "2", "imaginary": "3"} if is_sweep else {}
