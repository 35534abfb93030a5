"""The charts of a run's report."""

import math

import numpy as np

from evencell.shape import Shape
from evencell_hil.report import charts
from evencell_hil.report.axes import Axis, Floats, linear_axis, log_axis, time_axis
from evencell_hil.report.charts import Bar, Mark, Series, palette
from evencell_hil.report.markup import Html, join
from evencell_hil.report.page import duration, number, section, side_by_side
from evencell_hil.report.results import Results

_MOST_MARKS = 20
_MOST_CELL_LABELS = 12
_LEAST_SPREAD_MV = 0.1
_LEAST_CURRENT_A = 1e-3
_LOGARITHMIC_FROM = 20  # times between the widest and the narrowest spread
_SMALL = 190


class Plots:
    def __init__(self, results: Results) -> None:
        self._results, self._trace, self._summary = results, results.trace, results.summary
        self._shape = Shape.from_keys(self._summary)
        self._time = time_axis(self._summary["time_s"])
        kinds = (("violations", "var(--bad)"), ("faults", "var(--ink)"))
        self._marks = [
            Mark(item["at_s"], f"{item['name']} at {duration(item['at_s'])}", colour)
            for kind, colour in kinds
            for item in self._summary[kind][:_MOST_MARKS]
        ]
        self._mark_keys = [(kind[:-1], colour) for kind, colour in kinds if self._summary[kind]]

    def sections(self) -> Html:
        trace = self._trace
        ocv = self._cell_chart("Volts", trace.ocv_v, 0.01, 300)
        return join(
            section("Open-circuit voltages", "The plant's truth. Point at a line to name its cell.", *ocv),
            self._spread(),
            self._timeline(),
            side_by_side(
                section(
                    "Terminal voltages", "", self._cell_chart("Volts", trace.terminal_v, 0.01, _SMALL)[0]
                ),
                self._charge(),
            ),
            side_by_side(self._losses(), self._load()),
        )

    def _charge(self) -> Html:
        time_s, soc_pct = self._results.soc_estimate.T
        believed = (
            [Series("firmware's estimate", time_s, soc_pct, "var(--ink)", dashed=True)] if len(time_s) else []
        )
        chart, _ = self._cell_chart("Per cent", 100 * self._trace.soc, 1, _SMALL, *believed)
        return section("State of charge", "Dashed: the firmware's, for the pack." if believed else "", chart)

    def _cell_chart(
        self, title: str, values: Floats, least_span: float, height: int, *more: Series
    ) -> tuple[Html, Html]:
        """A line for each cell, and its key. A pack of several modules has a colour for each module."""
        several = self._shape.modules > 1
        series, keys = [], []
        for cell, column in enumerate(values.T):
            group = self._shape.module_of[cell] if several else cell
            series.append(Series(f"cell {cell + 1}", self._trace.time_s, column, palette(group)))
            keys.append((f"{'module' if several else 'cell'} {group + 1}", palette(group)))
        axis = linear_axis(
            title, np.concatenate([values.ravel(), *(np.ravel(line.y) for line in more)]), least_span
        )
        chart = charts.line_chart(self._time, axis, [*series, *more], self._marks, height)
        return chart, charts.legend(keys + self._mark_keys)

    def _spread(self) -> Html:
        estimate = self._results.estimate
        estimate = estimate[estimate[:, 1] > 0]  # it reads 0 until the first valid sample
        series = [Series("true", self._trace.time_s, self._trace.spread_mv, palette(0))]
        if len(estimate):
            series.append(
                Series("firmware's estimate", estimate[:, 0], estimate[:, 1], palette(1), dashed=True)
            )
        values = np.maximum(np.concatenate([self._trace.spread_mv, estimate[:, 1]]), _LEAST_SPREAD_MV)
        if values.max() > _LOGARITHMIC_FROM * values.min():
            axis = log_axis("Millivolts, logarithmic", values)
        else:
            axis = linear_axis("Millivolts", [0, values.max()], 1)
        bound_s = self._summary.get("time_bound_s")
        bound = [Mark(bound_s, "time bound", "var(--good)")] if bound_s and bound_s <= self._time.high else []
        keys = [(item.name, item.colour) for item in series] + [(mark.name, mark.colour) for mark in bound]
        chart = charts.line_chart(self._time, axis, series, self._marks + bound, 220)
        caption = "The highest open-circuit voltage less the lowest."
        return section("Spread", caption, chart, charts.legend(keys + self._mark_keys))

    def _timeline(self) -> Html:
        current_a = self._trace.slice_currents_a()
        most_a = float(np.abs(current_a).max())
        if most_a < _LEAST_CURRENT_A:
            return section("Selection timeline", "No equalizer current flowed.")
        cells = len(current_a)
        labelled = list(range(1, cells + 1, math.ceil(cells / _MOST_CELL_LABELS)))
        if self._shape.modules > 2:
            labelled = [module.start + 1 for module in self._shape.cells]
        axis = Axis("Cell", 0.5, cells + 0.5, tuple((cell, str(cell)) for cell in labelled))
        # The root keeps a current that is shared among many cells visible.
        shares = np.sign(current_a) * np.sqrt(np.abs(current_a) / most_a)
        chart = charts.heat_map(self._time, axis, shares, self._marks, min(384, max(120, 18 * cells)))
        caption = f"The equalizer's mean current in each cell; full colour is {number(most_a, 'A')}."
        return section("Selection timeline", caption, chart, charts.heat_legend("receives", "gives"))

    def _losses(self) -> Html:
        losses = sorted(self._summary["losses_wh"].items(), key=lambda item: -item[1])
        bars = [Bar(name, loss_wh, number(loss_wh, "Wh")) for name, loss_wh in losses]
        return section("Losses", "Where the energy went." if bars else "None.", charts.bar_chart(bars))

    def _load(self) -> Html:
        string_a = self._trace.string_a
        if np.abs(string_a).max() < _LEAST_CURRENT_A:
            return section("String current", "The pack was at rest throughout.")
        series = [Series("string", self._trace.time_s, string_a, palette(0))]
        axis = linear_axis("Amperes, into the pack", np.append(string_a, 0))
        return section("String current", "", charts.line_chart(self._time, axis, series, self._marks, 150))
