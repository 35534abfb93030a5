"""sweep.html"""

import numpy as np

from evencell_hil.report.axes import linear_axis
from evencell_hil.report.charts import Series, legend, line_chart, palette
from evencell_hil.report.markup import Html, element
from evencell_hil.report.page import banner, page, section, side_by_side, table
from evencell_hil.sweep.case import BROKEN, FIGURES
from evencell_hil.sweep.results import HEADLINE_FIGURES, Results, values_of

_MOST_LINES = 12
_MOST_DOTS = 1000
_MOST_FAILURES = 100


def sweep_page(results: Results, replay: str) -> str:
    study = results.study
    figures = list(dict.fromkeys((*HEADLINE_FIGURES, results.worst_by, "charge_moved_ah")))[:4]
    numeric = [
        key for key, values in study.grid.items() if all(type(each) in (int, float) for each in values)
    ]
    drawn = [key for spread in study.spreads if (key := f"drawn {spread.key}") in results.rows[0]]
    return page(
        f"{study.scenario.name}: sweep",
        ". ".join(filter(None, [study.scenario.description.rstrip("."), results.setup()])),
        banner("bad", "Failed", results.tally())
        if results.failures
        else banner("good", "Passed", results.tally()),
        section(
            "Worst case", results.describe(results.worst_first[0]), element("p", element("code", replay))
        ),
        _failures(results) if results.failures else "",
        section("Percentiles", "Of the runs that came to an end.", table(*results.percentile_table())),
        section("Grid", "", table(*results.point_table())) if study.grid else "",
        _distributions(results, figures) if len(study.seeds) > 1 else "",
        *(_influence(results, key, figures[:2]) for key in (*numeric, *drawn)),
    )


def _failures(results: Results) -> Html:
    rows = [
        (str(row["run"]), str(row["seed"]), row["outcome"], row["problem"])
        for row in results.failures[:_MOST_FAILURES]
    ]
    caption = f"The worst {len(rows)}; runs.csv has all. Add --replay RUN to the sweep for one's command."
    return section("Failures", caption, table(("Run", "Seed", "Outcome", "Problem"), rows, (0, 1)))


def _distributions(results: Results, figures: list[str]) -> Html:
    study = results.study
    groups = {"all runs": results.rows}
    if 1 < len(study.points) <= _MOST_LINES:
        groups = {point.label: rows for point, rows in zip(study.points, results.rows_by_point, strict=True)}
    ranks = np.linspace(0, 100, 201)

    def chart(figure: str) -> Html:
        series = [
            Series(name, np.percentile(values, ranks, method="inverted_cdf"), ranks, palette(index))
            for index, (name, rows) in enumerate(groups.items())
            if (values := values_of(rows, figure))
        ]
        x = linear_axis(FIGURES[figure], values_of(results.rows, figure))
        return element("div", line_chart(x, linear_axis("Runs at or below, %", ranks), series, height=200))

    keys = legend([(name, palette(index)) for index, name in enumerate(groups)]) if len(groups) > 1 else ""
    return section("Distributions", "", side_by_side(*map(chart, figures)), keys)


def _influence(results: Results, key: str, figures: list[str]) -> Html:
    rows = [row for row in results.rows if row["outcome"] not in BROKEN]
    x = linear_axis(key, [row[key] for row in rows])
    kinds = (("passed", True, palette(0)), ("failed", False, "var(--bad)"))

    def chart(figure: str) -> Html:
        series = []
        for name, passed, colour in kinds:
            points = [(row[key], row[figure]) for row in rows if row["passed"] == passed][:_MOST_DOTS]
            if points:
                # A gap after every point leaves dots and no line.
                apart = np.insert(np.array(points, dtype=float), range(1, len(points)), np.nan, axis=0)
                series.append(Series(name, apart[:, 0], apart[:, 1], colour, dots=True))
        y = linear_axis(FIGURES[figure], values_of(rows, figure))
        return element("div", line_chart(x, y, series, height=200))

    keys = legend([(name, colour) for name, _, colour in kinds]) if results.failures else ""
    title = f"Influence of {key.removeprefix('drawn ')}"
    return section(title, "A dot for each run.", side_by_side(*map(chart, figures)), keys)
