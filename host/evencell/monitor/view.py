"""Draws a snapshot for the terminal."""

import math
import textwrap
from collections.abc import Iterator, Sequence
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
_LINES_AROUND_CELLS = 2  # a gap and the key, where there is room


def draw(snapshot: Snapshot, problem: str | None, messages: Sequence[str], size: ConsoleDimensions) -> Group:
    status = snapshot.status
    title = Text.assemble(
        (f" {status.state} ", f"bold reverse {_STATE_STYLES.get(status.state, 'white')}"),
        f"  {status.topology}, {status.shape} cells, policy {status.policy}, "
        f"up {timedelta(seconds=int(status.time_s))}",
        ", simulated" if status.on_bench else "",
    )
    if problem:
        title = Text.assemble((" no link ", "bold reverse red"), f"  retrying; last seen {snapshot.at:%X}")
    lines = [title, *_status_lines(status)]
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    notes = [line for text in messages for line in textwrap.wrap(text, size.width)]
    rows = size.height - 1 - len(lines) - len(notes)  # the cursor takes one
    return Group(*lines, _cells(snapshot.cells, rows, size.width), *map(Text, notes))


def summary(snapshot: Snapshot) -> str:
    """One line, for output that is not a terminal."""
    status = snapshot.status
    return (
        f"{snapshot.at:%X} {status.state}, transfer {status.transfer or 'none'}, "
        f"spread {status.spread_mv} mV, string {status.string_ma / 1000:+.3f} A, "
        f"faults {' '.join(status.faults) or 'none'}"
        + ("" if status.soc_pct is None else f", charged {status.soc_pct} %")
        + (f", warnings {' '.join(status.warnings)}" if status.warnings else "")
    )


def _status_lines(status: Status) -> list[Text]:
    rows = [
        [
            _field("spread", f"{status.spread_mv} mV"),
            _field("hottest", f"{max(status.temperature_c)} C"),
            _field("mode", status.mode),
            _field("transfer", status.transfer or "none"),
        ],
        [
            _field("string", f"{status.string_ma / 1000:+z.2f} A"),
            *([_field("pre-charge", status.precharge)] if status.precharge else []),
            _field("converter", " ".join(f"{ma / 1000:+z.2f}" for ma in status.converter_ma) + " A"),
        ],
        list(_gauge_fields(status)),
        [
            _field("faults", " ".join(status.faults) or "none", "red" if status.faults else ""),
            _allowance("charge", status.charge_allowed, status.charge_limit_ma, status.charge_limit_mv),
            _allowance(
                "discharge", status.discharge_allowed, status.discharge_limit_ma, status.discharge_limit_mv
            ),
        ],
        [_field("warnings", " ".join(status.warnings), "yellow")] if status.warnings else [],
    ]
    return [Text("   ").join(row) for row in rows if row]


def _gauge_fields(status: Status) -> Iterator[Text]:
    if status.soc_pct is not None:
        yield _field("charged", f"{status.soc_pct} +/- {status.soc_doubt_pct} %")
    if status.health_pct is not None:
        yield _field("health", f"{status.health_pct} %")
    if capacities := status.cell_mah:
        least_mah, most_mah = min(capacities), max(capacities)
        others = f" (cell {capacities.index(least_mah) + 1}) to {most_mah / 1000:.4g}"
        yield _field("capacity", f"{least_mah / 1000:.4g}{others if least_mah < most_mah else ''} Ah")


def _allowance(name: str, allowed: bool, limit_ma: int | None, limit_mv: int | None) -> Text:
    if not allowed:
        return _field(name, "blocked", "red")
    if limit_ma is None or limit_mv is None:
        return _field(name, "allowed")
    return _field(name, f"{limit_ma / 1000:.1f} A to {limit_mv / 1000:.2f} V", "" if limit_ma else "yellow")


def _field(name: str, value: str, colour: str = "") -> Text:
    return Text.assemble((f"{name} ", "dim"), (value, f"bold {colour}"))


def _cells(cells: Sequence[CellReading], most_rows: int, width: int) -> RenderableType:
    if not cells:
        return Text("The firmware has no valid readings yet.")
    roomy_rows = max(1, most_rows - _LINES_AROUND_CELLS)
    columns = min(math.ceil(len(cells) / roomy_rows), max(1, width // (_BRIEF_WIDTH + _SHORTEST_BAR)))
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
    return Group("", table, key) if rows <= roomy_rows else table
