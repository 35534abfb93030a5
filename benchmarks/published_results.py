"""Prints each published result beside ours under both policies, for docs/evidence.md.

python benchmarks/published_results.py [TOPOLOGY ...]
"""

import math
import sys
from collections.abc import Callable, Iterator

from _history import History, record

POLICIES = ("published", "auto")
CYCLE_S = 900  # of ps-scc-cycling
Row = tuple[str, str, list[str]]  # the figure, as published, and ours under each policy


def both(name: str, **changes: object) -> list[History]:
    runs = [record(name, policy=policy, **changes) for policy in POLICIES]
    for run in runs:
        if run.summary["faults"] or run.summary["violations"]:
            sys.exit(f"{name}: {run.summary['faults']} {run.summary['violations']}")
    return runs


def minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f} min" if math.isfinite(seconds) else "not reached"


def cycle(seconds: float) -> str:
    return f"{seconds // CYCLE_S + 1:g}" if math.isfinite(seconds) else "never"


def four_hours(name: str, **changes: object) -> list[History]:
    return both(name, duration_s=4 * 3600, stop_when_balanced=False, sample_period_ms=5000, **changes)


def energy_left(name: str) -> Row:
    runs = four_hours(name)
    return "Stored energy after 4 h", "", [f"{run.summary['stored_energy_wh']:.2f} Wh" for run in runs]


def modules_meet(run: History) -> str:
    time_s = run.settled_s(run.module_gap_mv, 100)
    return f"{minutes(time_s)}, at {run.at(run.module_v.mean(axis=1), time_s):.1f} V"


def cidab() -> Iterator[Row]:
    ends = [run.summary for run in both("cidab-12-cells")]
    yield (
        "12 cells: final spread; SD",
        "8.3; 2.9 mV",
        [f"{end['true_spread_mv']:.1f}; {end['true_sd_mv']:.1f} mV" for end in ends],
    )
    ends = [run.summary for run in both("cidab-two-modules")]
    yield "2 modules: time", "1.6 h", [f"{end['time_s'] / 3600:.2f} h" for end in ends]
    yield (
        "Final gap of groups; of modules",
        "54; 78 mV",
        [f"{end['group_gap_mv']:.0f}; {end['module_gap_mv']:.0f} mV" for end in ends],
    )


def ps_scc() -> Iterator[Row]:
    runs = both("ps-scc-30-cells")
    yield "Modules within 0.1 V", "15 min, near 9 V", [modules_meet(run) for run in runs]
    yield "Cell SD reaches 27 mV", "At the end", [minutes(run.settled_s(run.sd_mv, 27)) for run in runs]
    yield (
        "Cycling: cycle in which modules; cells meet",
        "1; 4",
        [
            f"{cycle(run.settled_s(run.module_gap_mv, 100))}; {cycle(run.settled_s(run.sd_mv, 27))}"
            for run in both("ps-scc-cycling", stop_when_balanced=False)
        ],
    )
    yield energy_left("ps-scc-30-cells")
    volts = [module_v / 6 * share for module_v in (11.5, 6, 6, 6, 6) for share in (0.75, 1.25) * 3]
    runs = four_hours("ps-scc-30-cells", pack={"initial_ocv_v": volts})
    yield (
        "A hard start: SD reaches 27 mV; energy after 4 h",
        "",
        [
            f"{minutes(run.settled_s(run.sd_mv, 27))}; {run.summary['stored_energy_wh']:.2f} Wh"
            for run in runs
        ],
    )


def ivd_vm() -> Iterator[Row]:
    runs = both("ivd-vm-18-cells")
    yield "Modules within 0.1 V", "Minutes, near 12 V", [modules_meet(run) for run in runs]
    yield "Cell SD reaches 10 mV", "At the end", [minutes(run.settled_s(run.sd_mv, 10)) for run in runs]
    yield energy_left("ivd-vm-18-cells")


def multiplexed() -> Iterator[Row]:
    runs = [both(f"multiplexed-{size}uh") for size in (44, 20, 6)]

    def each(figure: Callable[[History], str], unit: str) -> list[str]:
        return [f"{' / '.join(map(figure, policy))} {unit}" for policy in zip(*runs, strict=True)]

    falls = each(lambda run: f"{run.sd_fall_mv_per_s(60):.2f}", "mV/s")
    yield "First minute's fall of SD, 44 / 20 / 6.5 uH", "3.1 / 5.7 / 9.6 mV/s", falls
    yield "Its charge efficiency", "Falls", each(lambda run: f"{100 * run.charge_efficiency(60):.0f}", "%")
    yield "Spread falls to 10 mV", "", each(lambda run: f"{run.settled_s(run.spread_mv, 10) / 60:.0f}", "min")
    yield "Final spread", "Stops at 1 mV", each(lambda run: f"{run.summary['true_spread_mv']:.1f}", "mV")


def two_stage() -> Iterator[Row]:
    runs = both("two-stage-88-cells")
    yield "Gap after 100 min", "About 1 %", [f"{run.at(run.soc_gap_pct, 6000):.2f} %" for run in runs]
    yield "Gap falls to 1.5 %", "", [minutes(run.settled_s(run.soc_gap_pct, 1.5)) for run in runs]


TESTS = {
    "cidab": cidab,
    "ps-scc": ps_scc,
    "ivd-vm": ivd_vm,
    "multiplexed": multiplexed,
    "two-stage": two_stage,
}


def main() -> None:
    names = sys.argv[1:] or list(TESTS)
    if not set(names) <= set(TESTS):
        sys.exit(f"the topologies are {', '.join(TESTS)}")
    print("| Topology | Figure | Prototype | `published` | `auto` |\n|---|---|---|---|---|")
    for name in names:
        for figure, prototype, ours in TESTS[name]():
            print(f"| `{name}` | {figure} | {prototype} | {' | '.join(ours)} |", flush=True)


if __name__ == "__main__":
    main()
