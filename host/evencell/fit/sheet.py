"""Reads the columns that matter from the tables of a tester's file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit import numbers
from evencell.fit.columns import ROLES, Column, plain_unit
from evencell.fit.header import MAX_LINE, MAX_PREAMBLE_LINES, Header, Layout, find_header, split_fields
from evencell.fit.makers import UNKNOWN, Maker
from evencell.fit.options import ReadOptions
from evencell.fit.pages import MAX_BYTES, Page, read_pages

__all__ = ["LOAD", "MAX_BYTES", "MAX_PREAMBLE_LINES", "MIN_ROWS", "Sheet", "read_sheet", "read_sheets"]

MIN_ROWS = 8
_AIDS = ("charge", "temperature", "clock", "state")  # a table is read even if these are blank or odd
_SUMMARY = re.compile("statis|summary", re.IGNORECASE)  # such a worksheet has a row for each cycle
_SERIES = Layout(("time", "voltage"), ("current", "counter", *_AIDS))


@dataclass(frozen=True)
class Purpose:
    """The sorts of table that are wanted, the most useful first."""

    layouts: tuple[Layout, ...]
    least_rows: int
    wanted: str


TEST = Purpose(
    (
        Layout(("frequency", "real", "imaginary"), ("voltage",)),
        Layout(("frequency", "magnitude", "phase"), ("voltage",)),
        _SERIES,
    ),
    MIN_ROWS,
    "time and voltage, or for frequency and impedance,",
)
LOAD = Purpose((Layout(("time", "current"), ("voltage", "clock", "state")),), 2, "time and current")


class _NoTableError(InputError):
    """One page of several may well hold something else."""


@dataclass(frozen=True)
class Sheet:
    """`values` holds each role's numbers as they are written, and `lines` each row's line number.

    `texts` holds the clock and the state, which are seldom needed. `table` names one of a file's several.
    """

    path: Path
    preamble: list[str]
    headings: list[str]
    columns: dict[str, Column]
    values: dict[str, Floats]
    lines: list[int]
    notes: list[str]
    texts: dict[str, list[str]] = field(default_factory=dict)
    maker: Maker = UNKNOWN
    table: str = ""

    @property
    def name(self) -> str:
        return f"{self.path.name}, {self.table}" if self.table else self.path.name

    def error(self, problem: str, row: int | np.integer | None = None) -> InputError:
        line = "" if row is None else f"line {self.lines[row]}: "
        return InputError(f"{self.path.parent / self.name}: {line}{problem}")


def read_sheet(path: Path, options: ReadOptions, purpose: Purpose = TEST) -> Sheet:
    """The file's only table."""
    sheet, *others = read_sheets(path, options, purpose)
    if others:
        names = ", ".join(item.table for item in (sheet, *others))
        raise InputError(f"{path}: holds several tables ({names[:200]}); save the one you want by itself")
    return sheet


def read_sheets(path: Path, options: ReadOptions, purpose: Purpose = TEST) -> list[Sheet]:
    pages = read_pages(path)
    wanted = [page for page in pages if not page.name or options.table.lower() in page.name.lower()]
    if not wanted:
        names = ", ".join(page.name for page in pages)[:200] or "none"
        raise InputError(f"{path}: no table's name contains {options.table!r}; its tables: {names}")
    wanted = [page for page in wanted if not _SUMMARY.search(page.name)] or wanted
    sheets: list[Sheet] = []
    refusals = []
    for page in wanted:
        try:
            sheet = _read_page(path, page, options, purpose)
        except _NoTableError as refusal:
            refusals.append((len(page.lines), refusal))
            continue
        if page.may_continue and sheets and _continues(sheets[-1], sheet):
            sheet = _joined(sheets.pop(), sheet)
        sheets.append(sheet)
    if not sheets:
        raise max(refusals, key=lambda refusal: refusal[0])[1]
    return sheets if len(sheets) > 1 else [replace(sheets[0], table="")]


def _continues(before: Sheet, after: Sheet) -> bool:
    same = before.columns == after.columns and "time" in before.values
    return same and after.values["time"][0] >= before.values["time"][-1]


def _joined(before: Sheet, after: Sheet) -> Sheet:
    return replace(
        before,
        values={role: np.r_[values, after.values[role]] for role, values in before.values.items()},
        texts={role: texts + after.texts[role] for role, texts in before.texts.items()},
        lines=before.lines + after.lines,
        notes=[*before.notes, *after.notes, f"{after.table} is read as the rest of {before.table}"],
    )


def _read_page(path: Path, page: Page, options: ReadOptions, purpose: Purpose) -> Sheet:
    where = f"{path}, {page.name}" if page.name else str(path)
    if sum(map(bool, page.lines)) < purpose.least_rows:
        raise _NoTableError(f"{where}: empty, or too short; at least {purpose.least_rows} rows are needed")
    header = find_header(page.lines, purpose.layouts, options.columns)
    if header and "frequency" in header.columns and not _sweeps(where, page, header):
        header = find_header(page.lines, (_SERIES,), options.columns) or header
    if header is None:
        raise _NoTableError(
            f"{where}: found no table with headings for {purpose.wanted} in the first {MAX_PREAMBLE_LINES} "
            f"lines; name them with --column ROLE=HEADING or ROLE=NUMBER (roles: {', '.join(ROLES)})"
        )
    columns, lines, texts = _texts(where, page, header)
    values = _parse(where, lines, texts, columns, options)
    complete = ~np.isnan([column for role, column in values.items() if role not in _AIDS]).any(axis=0)
    if complete.sum() < purpose.least_rows:
        raise _NoTableError(
            f"{where}: {complete.sum()} complete rows of numbers; at least {purpose.least_rows} are needed"
        )
    rows, lacking = np.flatnonzero(complete).tolist(), np.array(lines)[~complete]
    return Sheet(
        path,
        page.lines[: max(header.start - 1, 0)],
        header.headings,
        columns,
        {role: column[complete] for role, column in values.items()},
        [lines[row] for row in rows],
        [f"rows left out for a missing value: {len(lacking)}, from line {line}" for line in lacking[:1]],
        {role: [column[row] for row in rows] for role, column in texts.items() if role not in values},
        header.maker,
        page.name,
    )


def _sweeps(where: str, page: Page, header: Header) -> bool:
    """Some testers write impedance columns whatever the test."""
    index = header.columns["frequency"][0].index
    written = (text for _, fields in _rows(where, page.lines, header) for text in fields[index : index + 1])
    return any(re.match(r"[+0.,]*[1-9]", text) for text in written)


def _texts(
    where: str, page: Page, header: Header
) -> tuple[dict[str, Column], list[int], dict[str, list[str]]]:
    """The columns with their units, and the line number and each role's text of every row of numbers."""
    columns = {role: _only(where, role, found) for role, found in header.columns.items()}
    measured = [place for place, role in enumerate(columns) if role not in _AIDS]
    rows: dict[int, list[str]] = {}
    for number, fields in _rows(where, page.lines, header):
        row = [fields[column.index] if column.index < len(fields) else "" for column in columns.values()]
        if any(numbers.starts_as_number(row[place]) for place in measured):
            rows[number] = row
        elif not rows:  # a row of units under the headings
            columns = {
                role: replace(column, unit=column.unit or plain_unit(text))
                for (role, column), text in zip(columns.items(), row, strict=True)
            }
    texts = {role: [row[place] for row in rows.values()] for place, role in enumerate(columns)}
    if any(map(numbers.is_clock, texts.get("time", [])[:MIN_ROWS])):
        columns["time"] = replace(columns["time"], unit="s")
    return columns, list(rows), texts


def _only(where: str, role: str, columns: list[Column]) -> Column:
    one_time_in_several_units = role == "time" and len({column.unit for column in columns}) == len(columns)
    if len(columns) > 1 and role not in _AIDS and not one_time_in_several_units:
        choices = " and ".join(f"{column.index + 1} ({column.heading})" for column in columns)
        raise _NoTableError(
            f"{where}: columns {choices} could each be the {role}; choose with --column {role}=NUMBER"
        )
    return max(columns, key=lambda column: bool(column.unit))


def _rows(where: str, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    width, maker = len(header.headings), header.maker
    indent = len(list(takewhile(lambda heading: not heading, header.headings)))
    for number, line in enumerate(lines[header.start :], start=header.start + 1):
        if maker.table_ends and re.match(maker.table_ends, line, re.IGNORECASE):
            return
        if len(line) > MAX_LINE:
            raise InputError(f"{where}: line {number} is longer than the limit of {MAX_LINE} characters")
        fields = split_fields(line, header.separator)
        # A single blank heading stands over row numbers, not over an outer layer.
        if line.startswith("# ") or (maker.layered and indent > 1 and any(fields[:indent])):
            continue
        if any(fields[width:]) and numbers.starts_as_number(fields[0]):
            raise InputError(
                f"{where}: line {number} has {len(fields)} fields under {width} headings; "
                "numbers with commas need quotes or another separator"
            )
        yield number, fields


def _parse(
    where: str,
    lines: list[int],
    texts: dict[str, list[str]],
    columns: dict[str, Column],
    options: ReadOptions,
) -> dict[str, Floats]:
    numeric = {role: column for role, column in texts.items() if role not in ("clock", "state")}
    decimal = options.decimal or numbers.decimal_mark(
        chain.from_iterable(zip(*numeric.values(), strict=True))
    )
    if decimal is None:
        raise InputError(
            f"{where}: its commas could mark decimals or thousands; add --decimal comma or point"
        )
    values = {}
    for role, column in numeric.items():
        try:
            values[role] = numbers.parse_column(column, decimal)
        except numbers.NotANumberError as error:
            if role not in _AIDS:
                raise InputError(
                    f"{where}: line {lines[error.row]}: {column[error.row][:40]!r} under "
                    f"{columns[role].heading!r} is not a number with a decimal {decimal}"
                ) from error
            values[role] = np.full(len(column), np.nan)
    return values
