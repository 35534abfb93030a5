"""Draws a snapshot for the terminal."""

import math
import textwrap
from collections.abc import Sequence
from datetime import timedelta

from rich.bar import Bar
from rich.console import ConsoleDimensions, Group, RenderableType
from rich.table import Table
from rich.text import Text

from evencell.console.replies import CellReading, Status
from evencell.monitor.watcher import Snapshot

_STATE_STYLES = {"equalizing": "cyan", "balanced": "green", "manual": "yellow", "fault": "red"}
_LEAST_SPAN_V = 0.02  # so that noise does not fill the bars
_FULL_WIDTH, _BRIEF_WIDTH = 30, 10  # of a cell's figures, with the gaps around its bar
_WANTED_BAR, _SHORTEST_BAR = 12, 1
_LINES_BESIDE_CELLS = 3  # a gap, the key and the cursor's


def draw(snapshot: Snapshot, problem: str | None, messages: Sequence[str], size: ConsoleDimensions) -> Group:
    status = snapshot.status
    title = Text.assemble(
        (f" {status.state} ", f"bold reverse {_STATE_STYLES.get(status.state, 'white')}"),
        f"  {status.topology}, {status.shape} cells, policy {status.policy}, "
        f"up {timedelta(seconds=int(status.time_s))}",
    )
    if problem:
        title = Text.assemble((" no link ", "bold reverse red"), f"  retrying; last seen {snapshot.at:%X}")
    lines = [title, *_status_lines(status)]
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    notes = [line for text in messages for line in textwrap.wrap(text, size.width)]
    rows = max(1, size.height - _LINES_BESIDE_CELLS - len(lines) - len(notes))
    return Group(*lines, "", _cells(snapshot.cells, rows, size.width), *map(Text, notes))


def summary(snapshot: Snapshot) -> str:
    """One line, for output that is not a terminal."""
    status = snapshot.status
    return (
        f"{snapshot.at:%X} {status.state}, transfer {status.transfer or 'none'}, "
        f"spread {status.spread_mv} mV, string {status.string_ma / 1000:+.3f} A, "
        f"faults {' '.join(status.faults) or 'none'}"
    ) + (f", warnings {' '.join(status.warnings)}" if status.warnings else "")


def _status_lines(status: Status) -> list[Text]:
    def field(name: str, value: str, alarming: bool = False) -> Text:
        return Text.assemble((f"{name} ", "dim"), (value, "bold red" if alarming else "bold"), "   ")

    def allowed(name: str, flag: bool) -> Text:
        return field(name, "allowed" if flag else "blocked", not flag)

    rows = [
        [
            field("spread", f"{status.spread_mv} mV"),
            field("hottest", f"{max(status.temperature_c)} C"),
            field("mode", status.mode),
            field("transfer", status.transfer or "none"),
        ],
        [
            field("string", f"{status.string_ma / 1000:+z.2f} A"),
            field("converter", " ".join(f"{ma / 1000:+z.2f}" for ma in status.converter_ma) + " A"),
        ],
        [
            field("faults", " ".join(status.faults) or "none", bool(status.faults)),
            allowed("charge", status.charge_allowed),
            allowed("discharge", status.discharge_allowed),
        ],
    ]
    if status.warnings:
        rows.append([Text.assemble(("warnings ", "dim"), (" ".join(status.warnings), "bold yellow"))])
    return [Text.assemble(*row) for row in rows]


def _cells(cells: Sequence[CellReading], most_rows: int, width: int) -> RenderableType:
    if not cells:
        return Text("The firmware has no valid readings yet.")
    columns = min(math.ceil(len(cells) / most_rows), max(1, width // (_BRIEF_WIDTH + _SHORTEST_BAR)))
    rows, full = math.ceil(len(cells) / columns), columns * (_FULL_WIDTH + _WANTED_BAR) <= width
    bar_width = max(_SHORTEST_BAR, width // columns - (_FULL_WIDTH if full else _BRIEF_WIDTH))
    lowest_v, highest_v = min(cell.ocv_v for cell in cells), max(cell.ocv_v for cell in cells)
    span_v = max(highest_v - lowest_v, _LEAST_SPAN_V) * 1.1
    floor_v = highest_v - span_v

    def parts(cell: CellReading) -> list[RenderableType]:
        colour = "cyan" if cell.equalizer_ma > 0 else "yellow" if cell.equalizer_ma < 0 else "default"
        bar = Bar(
            span_v,
            0,
            cell.ocv_v - floor_v,
            width=bar_width,
            color="grey50" if colour == "default" else colour,
        )
        if not full:
            return [Text(f"{cell.number:2} {cell.voltage_v:.3f}", colour), bar]
        current = f"{cell.equalizer_ma / 1000:+.2f} A" if cell.equalizer_ma else ""
        figures = f"{cell.number:2} {cell.voltage_v:7.4f} V {cell.soc_pct:5.1f} % {current:7}"
        return [Text(figures, colour), bar]

    table = Table.grid(padding=(0, 1))
    for row in range(rows):
        table.add_row(*(part for cell in cells[row::rows] for part in parts(cell)))
    key = Text.assemble(
        (f"Bars: estimated OCV, {floor_v:.3f} to {highest_v:.3f} V. ", "dim"),
        ("giving ", "yellow"),
        ("receiving", "cyan"),
        (". Ctrl-C leaves.", "dim"),
    )
    return Group(table, key)
