"""report.html: the verdict, figures, charts and events of one run."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from evencell.safe_write import write_text
from evencell.shape import Shape
from evencell_hil.report.cycles import cycle_section, cycle_tiles
from evencell_hil.report.markup import Html
from evencell_hil.report.page import (
    Tile,
    badge,
    banner,
    duration,
    number,
    page,
    section,
    side_by_side,
    table,
    tiles,
)
from evencell_hil.report.plots import Plots
from evencell_hil.report.results import Event, Excerpt, Results, Trace, read_results

Summary = dict[str, Any]

_MOST_PROBLEMS = 100
_OUTCOMES = {"balanced": "Balanced", "timeout": "Not balanced", "fault": "Stopped by a fault"}


def write_report(directory: Path) -> Path:
    """Build report.html from the other files of the run in this folder."""
    path = directory / "report.html"
    write_text(path, _page(read_results(directory)))
    return path


def _page(results: Results) -> str:
    summary = results.summary
    setup = (
        f"{summary['topology']}, {summary['policy']} policy, "
        f"{Shape.from_keys(summary)} {summary['cell']}, "
        f"on {summary['target']} with seed {summary['seed']}"
    )
    return page(
        summary["scenario"],
        ". ".join(filter(None, [summary["description"].rstrip("."), setup])),
        _verdict(summary),
        _figures(summary),
        _problems(summary),
        _expectations(summary),
        cycle_section(summary.get("cycles", [])),
        Plots(results).sections() if summary["time_s"] else "",
        side_by_side(_log("Events", results.events), _log("Selections", results.selections)),
        _cells(results.trace),
    )


def _count(count: int, thing: str) -> str:
    return f"{count or 'no'} {thing}{'' if count == 1 else 's'}"


def _verdict(summary: Summary) -> Html:
    after = duration(summary["time_s"])
    if summary["error"]:
        return banner("bad", "Failed", f"The run broke off after {after}: {summary['error']}")
    facts = [_count(len(summary["violations"]), "violation"), _count(len(summary["faults"]), "fault")]
    if warnings := summary.get("warnings"):
        facts.append(_count(len(warnings), "warning"))
    if expectations := summary["expectations"]:
        facts.append(
            f"{sum(item['met'] for item in expectations)} of {_count(len(expectations), 'expectation')} met"
        )
    detail = f"{_OUTCOMES[summary['outcome']]} after {after}: {', '.join(facts)}."
    return banner("good", "Passed", detail) if summary["passed"] else banner("bad", "Failed", detail)


def _figures(summary: Summary) -> Html:
    estimate_mv = summary["estimated_spread_mv"]
    estimate = "" if estimate_mv is None else f"; estimate {number(estimate_mv)}"
    return tiles(
        *cycle_tiles(summary.get("cycles", [])),  # the first release wrote none
        _time_tile(summary),
        Tile(
            "True spread",
            number(summary["true_spread_mv"], "mV"),
            f"from {number(summary['initial_spread_mv'])}{estimate}",
        ),
        Tile(
            "Standard deviation",
            number(summary["true_sd_mv"], "mV"),
            f"charge within {number(summary['soc_spread_pct'], '%')}",
        ),
        Tile(
            "Charge moved",
            number(summary["charge_moved_ah"], "Ah"),
            _count(summary["reselections"], "reselection"),
        ),
        Tile(
            "Energy lost",
            number(summary["energy_lost_wh"], "Wh"),
            f"{number(summary['stored_energy_wh'], 'Wh')} still stored",
        ),
    )


def _time_tile(summary: Summary) -> Tile:
    balanced_s, bound_s = summary["balanced_at_s"], summary.get("time_bound_s")
    note = f"simulated in {duration(summary['wall_s'])}"
    if bound_s:
        note = f"bound {duration(bound_s)}" + (f"; ratio {balanced_s / bound_s:.2f}" if balanced_s else "")
    if balanced_s is None:
        return Tile("Time run", duration(summary["time_s"]), note)
    return Tile("Time to balance", duration(balanced_s), note)


def _problems(summary: Summary) -> str:
    violations, faults = summary["violations"], summary["faults"]
    warnings = summary.get("warnings", [])  # the first release wrote none
    rows = [
        (item["at_s"], badge("bad", "violation"), f"{item['name']}: {item['detail']}")
        for item in violations[:_MOST_PROBLEMS]
    ]
    rows += [(item["at_s"], badge("warn", "fault"), item["detail"]) for item in faults[:_MOST_PROBLEMS]]
    rows += [(item["at_s"], badge("plain", "warning"), item["detail"]) for item in warnings[:_MOST_PROBLEMS]]
    if not rows:
        return ""
    caption = "The safety monitor reports violations; the firmware gives warnings and names faults."
    if summary["reaction_s"] is not None:
        caption += f" The first fault came {duration(summary['reaction_s'])} after the injection."
    if len(rows) < len(violations) + len(faults) + len(warnings):
        caption += f" These are the first {len(rows)}; summary.json has all."
    lines = ((_seconds(at_s), *rest) for at_s, *rest in sorted(rows))
    return section(
        "Violations, faults and warnings", caption, table(["Time, s", "Kind", "What"], lines, numeric=[0])
    )


def _expectations(summary: Summary) -> str:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.6g}"
        return (
            (", ".join(value) or "none")
            if isinstance(value, list)
            else "none"
            if value is None
            else str(value)
        )

    rows = [
        (
            item["name"],
            text(item["expected"]),
            text(item["actual"]),
            badge(*(("good", "met") if item["met"] else ("bad", "not met"))),
        )
        for item in summary["expectations"]
    ]
    return section("Expectations", "", table(["Key", "Expected", "Actual", "Result"], rows)) if rows else ""


def _log(title: str, excerpt: Excerpt) -> Html:
    def rows(events: Iterable[Event]) -> list[tuple[str, str]]:
        return [
            (_seconds(time_s), (detail or "all open") if kind == "selection" else f"{kind}: {detail}")
            for time_s, kind, detail in sorted(events, key=lambda event: event.time_s)
        ]

    if not excerpt.count:
        return section(title, "None.")
    left_out = excerpt.count - len(excerpt.first) - len(excerpt.last)
    gap = [("...", f"{left_out:,} more in events.csv")] if left_out else []
    lines = rows(excerpt.first) + gap + rows(excerpt.last)
    return section(title, "", table(["Time, s", "What"], lines, numeric=[0]))


def _cells(trace: Trace) -> Html:
    header = [
        "Cell",
        "First OCV, V",
        "Last OCV, V",
        "First charge, %",
        "Last charge, %",
        "Net equalizer charge, mAh",
    ]
    rows = (
        (
            str(cell),
            f"{ocv[0]:.4f}",
            f"{ocv[-1]:.4f}",
            f"{soc[0]:.1f}",
            f"{soc[-1]:.1f}",
            f"{moved_as / 3.6:+z,.1f}",
        )
        for cell, (ocv, soc, moved_as) in enumerate(
            zip(trace.ocv_v.T, 100 * trace.soc.T, trace.charge_as[-1], strict=True), start=1
        )
    )
    return section("Cells", "", table(header, rows, numeric=range(len(header))))


def _seconds(time_s: float) -> str:
    return f"{time_s:,.3f}"
