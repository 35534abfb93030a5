"""The report's part on what each cycle delivered."""

from typing import Any

from evencell_hil.report import charts
from evencell_hil.report.charts import Bar, palette
from evencell_hil.report.page import Tile, duration, number, section, table

Row = dict[str, Any]

_MOST_ROWS = 200


def cycle_tiles(cycles: list[Row]) -> list[Tile]:
    if not (last := _last_with_a_share(cycles)):
        return []
    return [
        Tile(
            "Capacity won back",
            f"{last['won_back_pct']:z.0f} %",
            f"{number(last['delivered_ah'], 'Ah')}, from {number(last['off_ah'])}",
        )
    ]


def cycle_section(cycles: list[Row]) -> str:
    if not cycles:
        return ""
    header = ["Cycle", "From", "Lasted", "Delivered, Ah", "Delivered, Wh"]
    keys, bars = ["delivered_ah", "delivered_wh"], ""
    caption = "Each discharge, from the pack's fullest to its emptiest, less what flowed back."
    if last := _last_with_a_share(cycles):
        header += ["Equalizer off, Ah", "Equal cells, Ah", "Won back, %"]
        keys += ["off_ah", "equal_ah", "won_back_pct"]
        caption += " Won back is how far it comes from the same pack with no equalizer towards equal cells."
        amounts = (
            ("Equalizer off", last["off_ah"], palette(1)),
            (f"Cycle {cycles.index(last) + 1}", last["delivered_ah"], palette(0)),
            ("Equal cells of the same mean", last["equal_ah"], palette(2)),
        )
        bars = charts.bar_chart([Bar(name, ah, number(ah, "Ah"), colour) for name, ah, colour in amounts])
    if len(cycles) > _MOST_ROWS:
        caption += f" These are the last {_MOST_ROWS}; summary.json has all."
    rows = [
        [
            str(count),
            duration(cycle["start_s"]),
            duration(cycle["end_s"] - cycle["start_s"]),
            *("-" if cycle[key] is None else number(cycle[key]) for key in keys),
        ]
        for count, cycle in list(enumerate(cycles, 1))[-_MOST_ROWS:]
    ]
    return section("Cycles", caption, bars, table(header, rows, range(len(header))))


def _last_with_a_share(cycles: list[Row]) -> Row | None:
    return next((cycle for cycle in reversed(cycles) if cycle["won_back_pct"] is not None), None)
