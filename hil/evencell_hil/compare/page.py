"""compare.html"""

import math
from collections.abc import Callable

from evencell_hil.compare.comparison import Comparison, Row
from evencell_hil.compare.cycling import CyclingComparison
from evencell_hil.compare.parts import Parts
from evencell_hil.compare.plan import NAMES
from evencell_hil.compare.schemes import SCHEMES
from evencell_hil.report.axes import Axis, linear_axis, log_axis
from evencell_hil.report.charts import Bar, Series, bar_chart, legend, line_chart, palette
from evencell_hil.report.markup import Html, element
from evencell_hil.report.page import banner, duration, number, page, section, side_by_side, table


def comparison_page(comparison: Comparison) -> str:
    scenario = comparison.plan.main.scenario
    return page(
        f"{scenario.name}: equalizers compared",
        ". ".join(filter(None, [scenario.description.rstrip("."), comparison.setup()])),
        banner("bad", "Failed", "A run broke off or had a violation: see the notes under the results.")
        if comparison.exit_status
        else "",
        *(_by_capacity(comparison) if isinstance(comparison, CyclingComparison) else _by_time(comparison)),
        _parts(comparison.rows()),
        _assumptions(comparison),
    )


def _results(comparison: Comparison, caption: str) -> Html:
    notes = (element("p", note) for note in comparison.notes())
    return section("Results", caption, table(*comparison.table()), *notes)


def _by_capacity(comparison: CyclingComparison) -> list[str]:
    rows = [
        row for row in comparison.rows() if row["outcome"] == "cycled" and row["won_back_pct"] is not None
    ]
    results = _results(
        comparison,
        "Each one's last full cycle, and how far it comes from no equalizer (0 %) towards equal cells of the "
        "same mean (100 %). The energy lost is that of the whole run.",
    )
    if not rows:
        return [results]
    best = rows[0]
    verdict = banner(
        "plain",
        f"{best['equalizer']} wins back {best['won_back_pct']:z.0f} %",
        f"It delivers {number(best['delivered_ah'], 'Ah')}, where no equalizer gives "
        f"{number(best['off_ah'])} and equal cells {number(best['equal_ah'])}.",
    )
    return [
        "" if comparison.exit_status else verdict,
        results,
        side_by_side(
            _bars("Capacity won back", rows, "won_back_pct", "{:z.0f} %".format, most_first=True),
            _bars("Energy lost", rows, "energy_lost_wh", lambda wh: number(wh, "Wh")),
        ),
    ]


def _by_time(comparison: Comparison) -> list[str]:
    reached = [row for row in comparison.rows() if row["outcome"] == "reached"]
    return [
        "" if comparison.exit_status else _verdict(comparison, reached),
        _results(
            comparison,
            "Every run ends when the plant's true spread first meets the goal; the figures are from then.",
        ),
        _spreads(comparison),
        side_by_side(
            _bars("Time to the goal", reached, "time_s", duration),
            _bars("Energy lost on the way", reached, "energy_lost_wh", lambda wh: number(wh, "Wh")),
        )
        if reached
        else "",
        _scaling(comparison) if comparison.plan.scaling else "",
    ]


def _colour(name: str) -> str:
    return palette(NAMES.index(name))


def _verdict(comparison: Comparison, reached: list[Row]) -> Html:
    headline = f"{len(reached)} of {len(comparison.plan.main.trials)} reach {comparison.plan.goal_mv} mV"
    if not reached:
        return banner("warn", headline, "Allow a longer duration_s, or a wider --spread-mv.")
    fastest, thriftiest, simplest = (
        min(reached, key=lambda row: row[key])["equalizer"] for key in ("time_s", "energy_lost_wh", "parts")
    )
    return banner(
        "plain", headline, f"Fastest: {fastest}. Least loss: {thriftiest}. Fewest parts: {simplest}."
    )


def _spreads(comparison: Comparison) -> Html:
    series = [
        Series(
            trial.name,
            [time_s / 60 for time_s, _ in result.curve],
            [spread_mv for _, spread_mv in result.curve],
            _colour(trial.name),
            dashed=not trial.has_firmware,
        )
        for trial, result in comparison.ranked()
        if result.curve
    ]
    results = [result for _, result in comparison.ranked()]
    ends_min = [result.time_s / 60 for result in results if result.time_s]
    chart = line_chart(
        log_axis("Time, min", [min(ends_min, default=1) / 10, *ends_min]),
        linear_axis("Spread, mV", [0, *(point[1] for result in results for point in result.curve)]),
        series,
        height=340,
    )
    keys = legend([(line.name, line.colour) for line in series])
    return section("True spread", "Solid: firmware in closed loop. Dashed: circuit models.", chart, keys)


def _bars(
    title: str, rows: list[Row], key: str, as_text: Callable[[float], str], most_first: bool = False
) -> Html:
    bars = [
        Bar(row["equalizer"], row[key], as_text(row[key]), _colour(row["equalizer"]))
        for row in sorted(rows, key=lambda row: row[key], reverse=most_first)
    ]
    return section(title, "", bar_chart(bars))


def _scaling(comparison: Comparison) -> Html:
    names, rows = comparison.plan.names, comparison.scaling_rows()
    sizes = [field.cell_count for field in comparison.plan.scaling]
    ticks = tuple((float(size), str(size)) for size in sizes)
    x = Axis("Cells", sizes[0] / 1.1, sizes[-1] * 1.1, ticks, logarithmic=True)

    def chart(title: str, key: str, scale: float = 1) -> Html:
        known = {
            (row["equalizer"], row["cells"]): row[key] * scale
            for row in rows
            if key == "parts" or row["outcome"] == "reached"
        }
        series = [
            Series(
                name,
                sizes,
                [known.get((name, size), math.nan) for size in sizes],
                _colour(name),
                dashed=name in SCHEMES,
                dots=True,
            )
            for name in names
        ]
        return element("div", line_chart(x, log_axis(title, list(known.values())), series))

    return section(
        "Scaling",
        comparison.scaling_setup(),
        side_by_side(
            chart("Time to the goal, min", "time_s", 1 / 60),
            chart("Energy lost, mWh", "energy_lost_wh", 1e3),
            chart("Parts", "parts"),
            element("div", legend([(name, _colour(name)) for name in names]), style="align-self:center"),
        ),
        table(*comparison.scaling_table()),
    )


def _parts(rows: list[Row]) -> Html:
    header = ["Equalizer", "MOSFETs", *(kind.capitalize() for kind in Parts._fields[1:])]
    counts = ([row["equalizer"], *(str(row[kind] or "") for kind in Parts._fields)] for row in rows)
    caption = "The power stage alone. A bidirectional switch is two MOSFETs."
    return section("Parts", caption, table(header, counts, range(1, len(header))))


def _assumptions(comparison: Comparison) -> Html:
    rows = [(name, SCHEMES[name].assumptions()) for name in comparison.plan.names if name in SCHEMES]
    caption = (
        f"{comparison.plan.main.scenario.topology} has the scenario's circuit, and the other topologies "
        "their published prototypes'. The models' controllers know every true voltage, which favours them."
    )
    return section("Assumptions", caption, table(("Model", "Circuit"), rows) if rows else "")
