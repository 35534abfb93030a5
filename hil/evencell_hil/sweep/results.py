"""A finished sweep's rows, percentiles and worst case."""

from collections import Counter
from typing import Any

import numpy as np

from evencell.errors import LinkError
from evencell_hil.report.page import number
from evencell_hil.sweep.case import BROKEN, FIGURES, Record
from evencell_hil.sweep.journal import FORMAT_VERSION
from evencell_hil.sweep.study import Study
from evencell_hil.tables import Grid

PERCENTILES = {"min": 0, "p5": 5, "p50": 50, "p95": 95, "max": 100}
HEADLINE_FIGURES = ("time_s", "true_spread_mv", "energy_lost_wh")


def values_of(rows: list[Record], figure: str) -> list[float]:
    return [row[figure] for row in rows if row["outcome"] not in BROKEN]


def percentiles(rows: list[Record], figure: str) -> dict[str, float | None]:
    values = values_of(rows, figure)
    return {
        name: float(f"{np.percentile(values, rank):.7g}") if values else None
        for name, rank in PERCENTILES.items()
    }


class Results:
    def __init__(self, study: Study, records: dict[int, Record], worst_by: str) -> None:
        self.study, self.worst_by = study, worst_by
        self.rows = [
            {
                "run": run,
                "seed": study.seed(run),
                **study.point(run).values,
                **self._drawn(run),
                **records[run],
            }
            for run in study.runs
        ]
        count = len(study.points)
        self.rows_by_point = [self.rows[index::count] for index in range(count)]
        self.worst_first = sorted(
            self.rows,
            key=lambda row: (bool(row["violations"]), not row["passed"], row[worst_by] or 0),
            reverse=True,
        )
        self.failures = [row for row in self.worst_first if not row["passed"]]

    @property
    def exit_status(self) -> int:
        link_lost = any(row["outcome"] == "link lost" for row in self.failures)
        return LinkError.exit_status if link_lost else int(bool(self.failures))

    def setup(self) -> str:
        study, seeds = self.study, self.study.seeds
        facts = [f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"]
        facts += [f"at {len(study.points)} grid points"] if study.grid else []
        facts += [f"varying {', '.join(map(str, study.spreads))}"] if study.spreads else []
        return f"On {study.target}, {', '.join(facts)}"

    def tally(self) -> str:
        outcomes = Counter(row["outcome"] for row in self.rows).most_common()
        counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes)
        return f"{len(self.rows) - len(self.failures)} of {len(self.rows)} runs passed: {counts}"

    def describe(self, row: Record) -> str:
        where = filter(None, [f"run {row['run']}", f"seed {row['seed']}", self.study.point(row["run"]).label])
        shown = () if row["outcome"] in BROKEN else dict.fromkeys((self.worst_by, *HEADLINE_FIGURES))
        facts = ", ".join([row["outcome"], *(f"{figure} {row[figure]:g}" for figure in shown)])
        return f"{', '.join(where)}: {facts}" + (f"; {row['problem']}" if row["problem"] else "")

    def percentile_table(self) -> Grid:
        rows = [
            (title, *map(_shown, percentiles(self.rows, figure).values()))
            for figure, title in FIGURES.items()
        ]
        return Grid(("All runs", *PERCENTILES), rows, range(1, len(PERCENTILES) + 1))

    def point_table(self) -> Grid:
        several = len(self.study.seeds) > 1
        header = [*self.study.grid, "Passed"]
        for figure in HEADLINE_FIGURES:
            header += [f"{FIGURES[figure]}: p50", "max"] if several else [FIGURES[figure]]
        lines = []
        for point, rows in zip(self.study.points, self.rows_by_point, strict=True):
            line = [*map(str, point.values.values()), f"{sum(row['passed'] for row in rows)} of {len(rows)}"]
            for figure in HEADLINE_FIGURES:
                ranks = percentiles(rows, figure)
                line += [_shown(ranks[name]) for name in (("p50", "max") if several else ("p50",))]
            lines.append(line)
        return Grid(header, lines, range(len(self.study.grid), len(header)))

    def record(self, replay: str) -> dict[str, Any]:
        def statistics(rows: list[Record]) -> dict[str, Any]:
            ranks = {figure: percentiles(rows, figure) for figure in FIGURES}
            return {"runs": len(rows), "passed": sum(row["passed"] for row in rows), "percentiles": ranks}

        points = zip(self.study.points, self.rows_by_point, strict=True)
        return {
            "version": FORMAT_VERSION,
            "scenario": self.study.scenario.name,
            "target": self.study.target,
            "vary": list(map(str, self.study.spreads)),
            **statistics(self.rows),
            "points": [{"set": point.values, **statistics(rows)} for point, rows in points],
            "worst": {**self.worst_first[0], "replay": replay},
        }

    def _drawn(self, run: int) -> dict[str, float]:
        """A column for each number, under another name than the grid's, which may set the same key."""
        columns: dict[str, float] = {}
        for key, value in self.study.drawn(run).items():
            if isinstance(value, list):
                columns |= {f"drawn {key}[{cell}]": each for cell, each in enumerate(value, 1)}
            else:
                columns[f"drawn {key}"] = value
        return columns


def _shown(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if value.is_integer() else number(value)
