"""Reads a run's files, thinned to what a chart can show. Memory does not grow with the run's length."""

import csv
import json
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from evencell.errors import InputError
from evencell.shape import Shape
from evencell_hil.report.axes import Floats

SLICES = 480  # of the run's time

_NUMBERS_AT_ONCE = 200_000
_FIRST_EVENTS, _LAST_EVENTS = 150, 50


class Trace(NamedTuple):
    """Each slice of time keeps its extremes, in the order of its trend. Each cell has a column."""

    time_s: Floats
    string_a: Floats
    spread_mv: Floats
    ocv_v: Floats
    soc: Floats
    terminal_v: Floats
    charge_as: Floats  # that the equalizer has put into each cell so far; exact at each time

    def slice_currents_a(self) -> Floats:
        """The equalizer's mean current, with a row for each cell and a column for each slice."""
        edges_s = np.linspace(0, self.time_s[-1] or 1, SLICES + 1)
        charge_as = np.array([np.interp(edges_s, self.time_s, column) for column in self.charge_as.T])
        return np.diff(charge_as) / float(edges_s[1])


class Event(NamedTuple):
    time_s: float
    kind: str
    detail: str


@dataclass
class Excerpt:
    """The first and the last of many events."""

    first: list[Event] = field(default_factory=list)
    last: deque[Event] = field(default_factory=lambda: deque(maxlen=_LAST_EVENTS))
    count: int = 0

    def add(self, event: Event) -> None:
        self.count += 1
        (self.first if len(self.first) < _FIRST_EVENTS else self.last).append(event)


class Results(NamedTuple):
    summary: dict[str, Any]
    trace: Trace
    estimate: Floats  # rows of time_s and the firmware's spread_mv
    events: Excerpt
    selections: Excerpt
    soc_estimate: Floats = np.empty((0, 2))  # rows of time_s and the firmware's soc_pct


def read_results(directory: Path) -> Results:
    try:
        summary = json.loads((directory / "summary.json").read_text(encoding="utf-8"))
        end_s, cells = summary["time_s"], Shape.from_keys(summary).count
        trace = _read_trace(directory / "trace.csv", cells, end_s)
        spread, soc = (
            _read_estimate(directory / "estimate.csv", name, end_s) for name in ("spread_mv", "soc_pct")
        )
        return Results(summary, trace, spread, *_read_events(directory / "events.csv"), soc)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{directory} does not hold the files of a run: {error}") from error


def _read_trace(path: Path, cells: int, end_s: float) -> Trace:
    names = [f"{name}_{cell}" for name in ("ocv", "soc", "v", "ieq") for cell in range(1, cells + 1)]
    kept, first, last = np.empty((0, 3 + 4 * cells)), None, np.zeros((1, 3 + 4 * cells))
    for rows in _chunks(path, ["time_s", "string_a", *names]):
        rows = np.insert(rows, 2, 1e3 * np.ptp(rows[:, 2 : 2 + cells], axis=1), axis=1)
        steps_s = np.diff(rows[:, :1], axis=0, prepend=last[:, :1])
        rows[:, -cells:] = last[:, -cells:] + np.cumsum(rows[:, -cells:] * steps_s, axis=0)
        first, last = rows[:1].copy() if first is None else first, rows[-1:].copy()
        kept = _thin(np.vstack([kept, rows]), end_s, exact_from=-cells)
    if first is None:
        raise ValueError(f"{path.name} has no rows")
    kept = np.vstack([first, kept, last])
    return Trace(kept[:, 0], kept[:, 1], kept[:, 2], *np.split(kept[:, 3:], 4, axis=1))


def _read_estimate(path: Path, name: str, end_s: float) -> Floats:
    """Time and one column, where the firmware gave it. The first release wrote no soc_pct."""
    kept = np.empty((0, 2))
    with path.open(encoding="utf-8") as file:
        has_column = name in file.readline()
    for rows in _chunks(path, ["time_s", name]) if has_column else ():
        if len(known := rows[np.isfinite(rows[:, 1])]):
            kept = _thin(np.vstack([kept, known]), end_s)
    return kept


def _chunks(path: Path, names: list[str]) -> Iterator[Floats]:
    with path.open(encoding="utf-8") as file:
        header = file.readline().strip().split(",")
        columns = [header.index(name) for name in names]
        while lines := list(islice(file, max(1, _NUMBERS_AT_ONCE // len(header)))):
            yield np.loadtxt(lines, delimiter=",", usecols=columns, ndmin=2)


def _thin(rows: Floats, end_s: float, exact_from: int | None = None) -> Floats:
    """Two rows for each slice. Column 0 is time; it and the columns from exact_from keep their end values."""
    slices = (rows[:, 0] * SLICES / (end_s or 1)).astype(int)
    starts = np.flatnonzero(np.diff(slices, prepend=-1))
    first, last = rows[starts], rows[np.append(starts[1:], len(rows)) - 1]
    low, high = np.minimum.reduceat(rows, starts), np.maximum.reduceat(rows, starts)
    rising, span = last >= first, np.s_[:, 1:exact_from]
    first[span], last[span] = np.where(rising, low, high)[span], np.where(rising, high, low)[span]
    return np.stack([first, last], axis=1).reshape(-1, rows.shape[1])


def _read_events(path: Path) -> tuple[Excerpt, Excerpt]:
    events, selections = Excerpt(), Excerpt()
    with path.open(encoding="utf-8", newline="") as file:
        for time_s, kind, detail in islice(csv.reader(file), 1, None):
            (selections if kind == "selection" else events).add(Event(float(time_s), kind, detail))
    return events, selections
