"""Finds the table in a tester's text file, and reads the columns that matter."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.files import read_text
from evencell.fit import numbers
from evencell.fit.columns import ROLES, Column, plain_unit, recognize
from evencell.fit.options import ReadOptions

MAX_BYTES = 64 << 20
MAX_PREAMBLE_LINES = 500
MIN_ROWS = 8
_MAX_LINE = 10_000
_SEPARATORS = ("\t", ";", ",", "|", " ")
_BETWEEN_WORDS = re.compile(r"\s+(?![\s(\[])")

# The roles that each sort of table needs, and those that it uses where it has them.
_LAYOUTS = (
    (("frequency", "real", "imaginary"), ("voltage",)),
    (("frequency", "magnitude", "phase"), ("voltage",)),
    (("time", "voltage"), ("current", "charge")),
)


@dataclass(frozen=True)
class Sheet:
    """`values` holds each role's numbers as they are written, and `lines` each row's line number."""

    path: Path
    preamble: list[str]
    headings: list[str]
    columns: dict[str, Column]
    values: dict[str, Floats]
    lines: list[int]
    notes: list[str]


def read_sheet(path: Path, options: ReadOptions, load: bool = False) -> Sheet:
    # Latin-1 decodes any code page's bytes, and only the headings and numbers need to come out right.
    lines = read_text(path, MAX_BYTES, "latin-1").rstrip("\x1a\x00").split("\n")
    start, separator, columns = _find_header(path, lines, options, load)
    headings = _fields(lines[start], separator)
    rows: dict[int, list[str]] = {}
    for number, fields in _rows(path, lines, start, separator):
        texts = [fields[column.index] if column.index < len(fields) else "" for column in columns.values()]
        if any(map(numbers.starts_as_number, texts)):
            rows[number] = texts
        elif not rows:  # a row of units under the headings
            columns = {
                role: replace(column, unit=column.unit or plain_unit(text))
                for (role, column), text in zip(columns.items(), texts, strict=True)
            }
    if "time" in columns and rows and numbers.is_clock(next(iter(rows.values()))[0]):
        columns["time"] = replace(columns["time"], unit="s")

    values = _parse(path, rows, columns, options)
    for role in {"charge"} & values.keys():
        if np.isnan(values[role]).any():
            del values[role], columns[role]
    complete = ~np.isnan(np.array(list(values.values()))).any(axis=0)
    if complete.sum() < (2 if load else MIN_ROWS):
        raise InputError(
            f"{path}: {complete.sum()} complete rows of numbers; a fit needs at least {MIN_ROWS}"
        )
    row_lines = np.array(list(rows))
    lacking = row_lines[~complete]
    notes = [f"rows left out for a missing value: {len(lacking)}, from line {line}" for line in lacking[:1]]
    values = {role: column[complete] for role, column in values.items()}
    return Sheet(path, lines[:start], headings, columns, values, row_lines[complete].tolist(), notes)


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        fields = _BETWEEN_WORDS.split(line.strip())
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    return [field.strip() for field in fields]


def _find_header(
    path: Path, lines: list[str], options: ReadOptions, load: bool
) -> tuple[int, str, dict[str, Column]]:
    if sum(map(bool, lines)) <= (2 if load else MIN_ROWS):
        raise InputError(f"{path}: empty, or too short; a fit needs headings and at least {MIN_ROWS} rows")
    if lines[0].startswith(("PK\x03\x04", "MATLAB")):
        raise InputError(f"{path}: a workbook or MATLAB file; export it as CSV")
    for start, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        for separator in _SEPARATORS:
            if separator not in line or len(line) > _MAX_LINE:
                continue
            headings = _fields(line, separator)
            found = recognize(headings, options.columns)
            for needed, optional in ((("time", "current"), ("voltage",)),) if load else _LAYOUTS:
                if found.keys() >= set(needed) and _heads_numbers(lines, start, separator, needed, options):
                    roles = [role for role in needed + optional if role in found]
                    return start, separator, {role: _only(path, role, found[role]) for role in roles}
    raise InputError(
        f"{path}: found no table with headings for time and voltage, or for frequency and impedance, in the "
        f"first {MAX_PREAMBLE_LINES} lines; name them with --column ROLE=HEADING (roles: {', '.join(ROLES)})"
    )


def _heads_numbers(
    lines: list[str], start: int, separator: str, needed: tuple[str, ...], options: ReadOptions
) -> bool:
    """Tells headings from a line of the preamble that happens to mention time and voltage."""
    filled = (line[:_MAX_LINE] for line in lines[start : start + 20] if line.strip(separator + " "))
    headings, *below = (_fields(line, separator) for line in filled)
    if any(re.fullmatch(r"[-+.,\d]+", text) for text in headings):
        return False
    index = recognize(headings, options.columns)[needed[1]][0].index
    for fields in below[:3]:
        if len(fields) > max(index, len(headings) // 2) and numbers.starts_as_number(fields[index]):
            return True
        if recognize(fields, {}).keys() >= set(needed):
            break
    return False


def _only(path: Path, role: str, columns: list[Column]) -> Column:
    if len(columns) > 1 and role != "charge":
        choices = " and ".join(f"{column.index + 1} ({column.heading})" for column in columns)
        raise InputError(
            f"{path}: columns {choices} could each be the {role}; choose with --column {role}=NUMBER"
        )
    return columns[0]


def _rows(path: Path, lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    width = len(_fields(lines[start], separator))
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        if len(line) > _MAX_LINE:
            raise InputError(f"{path}: line {number} is longer than the limit of {_MAX_LINE} characters")
        if line.startswith("# "):
            continue
        fields = _fields(line, separator)
        if any(fields[width:]) and numbers.starts_as_number(fields[0]):
            raise InputError(
                f"{path}: line {number} has {len(fields)} fields under {width} headings; "
                "numbers with commas need quotes or another separator"
            )
        yield number, fields


def _parse(
    path: Path, rows: dict[int, list[str]], columns: dict[str, Column], options: ReadOptions
) -> dict[str, Floats]:
    decimal = options.decimal or numbers.decimal_mark(chain.from_iterable(rows.values()))
    if decimal is None:
        raise InputError(f"{path}: its commas could mark decimals or thousands; add --decimal comma or point")
    values = {}
    for place, (role, column) in enumerate(columns.items()):
        texts = [row[place] for row in rows.values()]
        try:
            values[role] = numbers.parse_column(texts, decimal)
        except numbers.NotANumberError as error:
            raise InputError(
                f"{path}: line {list(rows)[error.row]}: {texts[error.row][:40]!r} under {column.heading!r} "
                f"is not a number with a decimal {decimal}"
            ) from error
    return values
