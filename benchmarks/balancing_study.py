"""Runs auto and published on the same seeded 12-cell packs, then auto on 96 cells and on LFP.

Each seed draws the errors of real parts, and the period is the longest that a board accepts. Every figure
comes from the plant's truth. Exits with 1 if auto misses a target.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario
from evencell_hil.summary import Summary

STARTS = ("wide", "narrow", "one-outlier")
MISMATCH = {"capacity_tolerance": 0.05, "resistance_tolerance": 0.3}
DAY_S = 86_400
BOARD_PERIOD_MS = 1000
POLICIES = ("auto", "published")

MOST_SPREAD_MV = 10
MOST_MEDIAN_SPREAD_MV = 8.3
MOST_RESELECTIONS = 100
# Where the curve is flattest, even an ideal planner with the same voltage offsets barely meets this target.
PACKS_PER_CHARGE_MISS = 100
MOST_96_CELL_SPREAD_MV = 15
MOST_LFP_SPREAD_PCT = 2
LFP_CYCLES = 3


def seeded_pack(seed: int) -> dict[str, Any]:
    """Twelve cells of 3.35 Ah. The seed also draws their mismatch and the sensors' errors, in the plant."""
    random = np.random.default_rng([seed, 12])
    start = STARTS[seed % len(STARTS)]
    if start == "wide":
        ocv_v = random.uniform(3.31, 4.07, 12)
    elif start == "narrow":
        ocv_v = random.uniform(3.45, 4.05) + random.uniform(0.01, 0.05) * random.uniform(-1, 1, 12)
    else:
        ocv_v = random.uniform(3.55, 3.95) + random.uniform(-0.002, 0.002, 12)
        ocv_v[random.integers(12)] += random.choice([-1, 1]) * random.uniform(0.03, 0.2)
    return {"capacity_ah": 3.35, "initial_ocv_v": ocv_v.tolist(), **MISMATCH}


def run(seed: int, period_ms: int, **keys: Any) -> Summary:
    scenario = make_scenario({"sample_period_ms": period_ms, "duration_s": DAY_S, **keys})
    with Bench(scenario, "cpython", seed, with_bound=True) as bench:
        return bench.run()


def run_pack(seed: int, period_ms: int, policy: str = "auto", **keys: Any) -> Summary:
    return run(seed, period_ms, policy=policy, pack=seeded_pack(seed), **keys)


def run_96_cells(seed: int, period_ms: int, **keys: Any) -> Summary:
    """Modules at different levels, and cells up to 10 % of charge either side of their module's."""
    random = np.random.default_rng([seed, 96])
    soc = np.repeat(random.uniform(0.35, 0.75, 8), 12) + random.uniform(-0.1, 0.1, 96)
    pack = {"modules": 8, "capacity_ah": 3.35, "initial_soc": soc.tolist(), **MISMATCH}
    return run(seed, period_ms, pack=pack, **keys)


def run_lfp(seed: int, period_ms: int, **keys: Any) -> Summary:
    """One cell 10 % ahead. Each cycle charges at C/2 until a cell is at 3.55 V, and takes 60 % back out."""
    soc = [0.5] * 12
    soc[seed % 12] += 0.1
    load = [
        {"current_a": 1.0, "cell_limit_v": 3.55, "end_current_a": 0.1},
        {"duration_s": 600},
        {"duration_s": 4450, "current_a": -1.0},
        {"duration_s": 600, "repeat": LFP_CYCLES},
    ]
    pack = {"cell": "a123-lfp", "initial_soc": soc, "resistance_tolerance": 0.3}
    keys |= {"duration_s": LFP_CYCLES * 12_000, "stop_when_balanced": False}
    return run(seed, period_ms, pack=pack, load=load, **keys)


def time_share(summary: Summary) -> float:
    """The time taken, over 1.10 times the bound plus 20 minutes."""
    return float(summary["time_s"] / (1.1 * summary["time_bound_s"] + 1200))


def charge_share(summary: Summary) -> float:
    """The charge moved, over 1.10 times the least possible plus 0.05 Ah."""
    return float(summary["charge_moved_ah"] / (1.1 * summary["least_charge_ah"] + 0.05))


def is_clean(summary: Summary) -> bool:
    return not summary["violations"] and not summary["faults"]


def print_troubles(summary: Summary) -> None:
    if names := [item["name"] for item in summary["violations"] + summary["faults"]]:
        print(f"  seed {summary['seed']}: {', '.join(dict.fromkeys(names))}")


def print_packs(policy: str, summaries: list[Summary]) -> bool:
    """Print a policy's figures; return whether they meet the targets."""
    spreads_mv = [summary["true_spread_mv"] for summary in summaries]
    finished = sum(summary["outcome"] == "balanced" and is_clean(summary) for summary in summaries)
    print(f"{policy}: {finished} of {len(summaries)} packs balanced, with no fault or violation")
    for summary in summaries:
        print_troubles(summary)
    print(f"  {'':34}{'least':>8}{'median':>8}{'most':>8}{'target':>8}{'met by':>8}")
    met = finished == len(summaries) and median(spreads_mv) <= MOST_MEDIAN_SPREAD_MV
    charge_misses = len(summaries) // PACKS_PER_CHARGE_MISS
    for name, values, most, allowed_misses in (
        ("true spread, mV", spreads_mv, MOST_SPREAD_MV, 0),
        ("time / (1.10 bound + 20 min)", list(map(time_share, summaries)), 1, 0),
        ("charge / (1.10 least + 0.05 Ah)", list(map(charge_share, summaries)), 1, charge_misses),
        ("reselections", [summary["reselections"] for summary in summaries], MOST_RESELECTIONS, 0),
    ):
        missed = [summary["seed"] for summary, value in zip(summaries, values, strict=True) if value > most]
        print(
            f"  {name:34}{min(values):8.4g}{median(values):8.4g}{max(values):8.4g}{most:8}"
            f"{len(values) - len(missed):8}" + (f"  not seeds {missed}" if 0 < len(missed) <= 10 else "")
        )
        met &= len(missed) <= allowed_misses
    for start in STARTS:
        if mine := [summary for summary in summaries if STARTS[summary["seed"] % len(STARTS)] == start]:
            spread_mv, time_s, bound_s, moved_ah, least_ah = (
                median(summary[key] for summary in mine)
                for key in ("true_spread_mv", "time_s", "time_bound_s", "charge_moved_ah", "least_charge_ah")
            )
            print(
                f"  {start} medians: {spread_mv:.1f} mV, {time_s / 60:.0f} min (bound {bound_s / 60:.0f}), "
                f"{moved_ah:.2f} Ah (least {least_ah:.2f})"
            )
    return met


def print_96_cells(summary: Summary) -> bool:
    print(
        f"96 cells: {summary['outcome']}, {summary['initial_spread_mv']:.0f} to "
        f"{summary['true_spread_mv']:.1f} mV (target {MOST_96_CELL_SPREAD_MV}) "
        f"in {summary['time_s'] / 3600:.1f} h (bound {summary['time_bound_s'] / 3600:.1f}), "
        f"{summary['reselections']} reselections"
    )
    print_troubles(summary)
    return is_clean(summary) and summary["true_spread_mv"] <= MOST_96_CELL_SPREAD_MV


def print_lfp(summary: Summary) -> bool:
    print(
        f"LFP, one cell 10 % ahead: {summary['soc_spread_pct']:.2f} % (target {MOST_LFP_SPREAD_PCT}) "
        f"after {LFP_CYCLES} cycles, {summary['charge_moved_ah']:.2f} Ah moved"
    )
    print_troubles(summary)
    return is_clean(summary) and summary["soc_spread_pct"] <= MOST_LFP_SPREAD_PCT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packs", type=int, default=100)
    parser.add_argument("--published", type=int, default=20, help="how many of them also run published")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--period-ms", type=int, default=BOARD_PERIOD_MS, help="the sample period")
    parser.add_argument("--ideal-parts", action="store_true", help="draw only the voltage readings' errors")
    parser.add_argument("--only", choices=(*POLICIES, "large", "lfp"), nargs="+", help="parts of the study")
    parser.add_argument("--jobs", type=int, help="processes; all cores by default")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.packs)
    keys = {"period_ms": options.period_ms, "real_parts": not options.ideal_parts}
    parts = options.only or (*POLICIES, "large", "lfp")

    met = True
    with ProcessPoolExecutor(options.jobs) as pool:
        singles = [
            (pool.submit(run_one, options.first, **keys), print_one)
            for part, run_one, print_one in (
                ("large", run_96_cells, print_96_cells),
                ("lfp", run_lfp, print_lfp),
            )
            if part in parts
        ]
        for policy in POLICIES:
            if policy in parts:
                chosen = seeds if policy == "auto" else seeds[: max(1, options.published)]
                summaries = list(pool.map(partial(run_pack, policy=policy, **keys), chosen))
                met &= print_packs(policy, summaries) or policy != "auto"
        for future, print_one in singles:
            met &= print_one(future.result())
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
