import math
import re

import pytest

from evencell_hil.report.axes import linear_axis, log_axis, time_axis
from evencell_hil.report.charts import Bar, Series, bar_chart, line_chart
from evencell_hil.report.page import duration, number


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (linear_axis("", [3.31, 4.07]), "3.2 3.4 3.6 3.8 4.0 4.2"),
        (linear_axis("", [3.6, 3.6], least_span=0.01), "3.594 3.596 3.598 3.600 3.602 3.604 3.606"),
        (linear_axis("", [-1.5, math.nan, 1]), "-1.5 -1.0 -0.5 0.0 0.5 1.0"),
        (linear_axis("", [], least_span=1), "0.0 0.2 0.4 0.6 0.8 1.0"),
        (log_axis("", [0, 0.5, 760]), "0.1 1 10 100 1,000"),
        (time_axis(5.85 * 3600), "0 1 2 3 4 5"),
        (time_axis(30 * 86400), "0 5 10 15 20 25 30"),
    ],
)
def test_ticks_are_round(axis, labels):
    assert " ".join(label for _, label in axis.ticks) == labels


def test_a_line_lies_where_its_values_do_and_breaks_at_a_gap():
    x, y = linear_axis("", [0, 5]), log_axis("", [1, 100])
    series = Series("a", [0, 1, 2, 3, 4, 5], [1, 10, 10, 10, math.inf, 100], "red")
    _, line, lone_point = re.findall(r' d="([^"]*)"', line_chart(x, y, [series]))
    assert line == "M0 1000l200-500 400 0M1000 0l0 0"
    assert lone_point == "M1000 0h0"


def test_bars_are_in_proportion():
    bars = bar_chart([Bar("a", 4, ""), Bar("b", 1, ""), Bar("c", 0, "")])
    assert re.findall(r"width:([\d.]+)%", bars) == ["100.0", "25.0", "0.0"]


def test_figures_read_naturally():
    seconds = (0, 0.25, 59.99, 725, 3599.9, 21060, 3.5 * 86400)
    assert [*map(duration, seconds)] == [
        "0 s",
        "0.25 s",
        "1 min",
        "12 min 5 s",
        "1 h",
        "5 h 51 min",
        "3 d 12 h",
    ]
    assert [*map(number, (-1e-9, 0.0123, 7.956, 9.999, 1234.5))] == ["0", "0.012", "7.96", "10.0", "1,234"]
