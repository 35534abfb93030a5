"""Runs auto and published on the same seeded 12-cell packs, then auto on 96 cells and on LFP.

Every figure comes from the plant's truth. Exits with 1 if auto misses a target.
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

MOST_SPREAD_MV = 10
MOST_MEDIAN_SPREAD_MV = 8.3
MOST_RESELECTIONS = 100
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


def run_pack(seed: int, period_ms: int, policy: str = "auto") -> Summary:
    return run(seed, period_ms, policy=policy, pack=seeded_pack(seed))


def run_96_cells(seed: int, period_ms: int) -> Summary:
    """Modules at different levels, and cells up to 10 % of charge either side of their module's."""
    random = np.random.default_rng([seed, 96])
    soc = np.repeat(random.uniform(0.35, 0.75, 8), 12) + random.uniform(-0.1, 0.1, 96)
    pack = {"modules": 8, "capacity_ah": 3.35, "initial_soc": soc.tolist(), **MISMATCH}
    return run(seed, period_ms, pack=pack)


def run_lfp(seed: int, period_ms: int) -> Summary:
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
    return run(
        seed, period_ms, pack=pack, load=load, duration_s=LFP_CYCLES * 12_000, stop_when_balanced=False
    )


def time_share(summary: Summary) -> float:
    """The time taken, over 1.10 times the bound plus 20 minutes."""
    return float(summary["time_s"] / (1.1 * summary["time_bound_s"] + 1200))


def charge_share(summary: Summary) -> float:
    """The charge moved, over 1.10 times the least possible plus 0.05 Ah."""
    return float(summary["charge_moved_ah"] / (1.1 * summary["least_charge_ah"] + 0.05))


def is_clean(summary: Summary) -> bool:
    return not summary["violations"] and not summary["faults"]


def print_packs(policy: str, summaries: list[Summary]) -> bool:
    """Print a policy's figures; return whether they meet the targets."""
    spreads_mv = [summary["true_spread_mv"] for summary in summaries]
    finished = sum(summary["outcome"] == "balanced" and is_clean(summary) for summary in summaries)
    print(f"{policy}: {finished} of {len(summaries)} packs balanced, with no fault or violation")
    print(f"  {'':34}{'least':>8}{'median':>8}{'most':>8}{'target':>8}{'met by':>8}")
    met = finished == len(summaries) and median(spreads_mv) <= MOST_MEDIAN_SPREAD_MV
    for name, values, most in (
        ("true spread, mV", spreads_mv, MOST_SPREAD_MV),
        ("time / (1.10 bound + 20 min)", [time_share(summary) for summary in summaries], 1),
        ("charge / (1.10 least + 0.05 Ah)", [charge_share(summary) for summary in summaries], 1),
        ("reselections", [summary["reselections"] for summary in summaries], MOST_RESELECTIONS),
    ):
        within = sum(value <= most for value in values)
        print(f"  {name:34}{min(values):8.4g}{median(values):8.4g}{max(values):8.4g}{most:8}{within:8}")
        met &= within == len(values)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packs", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--period-ms", type=int, default=10_000, help="the sample period")
    parser.add_argument("--jobs", type=int, help="processes; all cores by default")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.packs)

    with ProcessPoolExecutor(options.jobs) as pool:
        large_run = pool.submit(run_96_cells, options.first, options.period_ms)
        lfp_run = pool.submit(run_lfp, options.first, options.period_ms)
        met = {
            policy: print_packs(
                policy, list(pool.map(partial(run_pack, period_ms=options.period_ms, policy=policy), seeds))
            )
            for policy in ("auto", "published")
        }
    large, lfp = large_run.result(), lfp_run.result()
    print(
        f"96 cells: {large['outcome']}, {large['initial_spread_mv']:.0f} to {large['true_spread_mv']:.1f} mV "
        f"(target {MOST_96_CELL_SPREAD_MV}) in {large['time_s'] / 3600:.1f} h "
        f"(bound {large['time_bound_s'] / 3600:.1f}), {large['reselections']} reselections"
    )
    print(
        f"LFP, one cell 10 % ahead: {lfp['soc_spread_pct']:.2f} % (target {MOST_LFP_SPREAD_PCT}) "
        f"after {LFP_CYCLES} cycles, {lfp['charge_moved_ah']:.2f} Ah moved"
    )
    large_met = is_clean(large) and large["true_spread_mv"] <= MOST_96_CELL_SPREAD_MV
    lfp_met = is_clean(lfp) and lfp["soc_spread_pct"] <= MOST_LFP_SPREAD_PCT
    sys.exit(0 if met["auto"] and large_met and lfp_met else 1)


if __name__ == "__main__":
    main()
