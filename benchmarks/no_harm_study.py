"""Leaves `auto` for 12 hours on matched packs with real parts; exits 1 if it drives one apart.

python benchmarks/no_harm_study.py [--packs 200] [--first 0]
python benchmarks/no_harm_study.py --show SEED > case.toml     # a scenario for evencell-hil run

Each pack's spread of charge at the end is held against that of the same plant with no equalizer. A fault
counts as a failure, as it would stop the equalizer. `--policy published` shows what harm looks like.
"""

import argparse
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from evencell_hil.bench import Bench
from evencell_hil.scenario import LONGEST_SAMPLE_PERIOD_MS, make_scenario
from evencell_hil.tables import Grid
from evencell_hil.won_back import plant_alone

MOST_HARM_PCT = 0.5
HOUR_S = 3600
HOURS = 12  # in which 1 A can move even the largest cell by 4 %
LOOK_S = 600


class Kind(NamedTuple):
    cell: str
    capacity_ah: float
    full_v: float
    empty_v: float
    most_a: float  # a little inside its rating
    parallel: int = 1  # of the preset's cells, whose resistance is divided by it


KINDS = (
    Kind("ncr18650pf", 2.865, 4.15, 3.0, 9),
    Kind("a123-lfp", 2.06, 3.55, 2.8, 27),
    Kind("ncr18650pf", 20, 4.15, 3.0, 9, parallel=7),
    Kind("lfp-280ah", 280, 3.5, 2.9, 250),
)
SHAPES = ([4], [8], [12], [8, 8])
RESISTANCE_SCALES = (1, 1, 0.7, 2)  # some packs are better than their cell file, and some aged
COLDEST_C = 2  # below 0, protection stops the equalizer
# As a builder gets them by sorting one batch.
MATCHED = {"capacity_tolerance": 0.003, "resistance_tolerance": 0.2, "self_discharge_tolerance": 0.2}


class Result(NamedTuple):
    seed: int
    harm_pct: float  # how much further apart the cells end than with the equalizer off
    passing_harm_pct: float  # the most on the way, which has no target
    moved_pct: float  # of one cell's capacity
    troubles: list[str]


def matched_pack(seed: int, policy: str) -> dict[str, Any]:
    dice, kind = random.Random(f"matched {seed}"), KINDS[seed % len(KINDS)]
    restarts_s = sorted(round(dice.uniform(0, HOURS - 1) * HOUR_S) for _ in range(dice.randint(0, 3)))
    return {
        "policy": policy,
        "seed": seed,
        "duration_s": HOURS * HOUR_S,
        "stop_when_balanced": False,
        "sample_period_ms": LONGEST_SAMPLE_PERIOD_MS,
        "longest_step_s": LONGEST_SAMPLE_PERIOD_MS / 1000,
        "real_parts": True,
        "pack": {
            "cell": kind.cell,
            "capacity_ah": kind.capacity_ah,
            "cells_per_module": dice.choice(SHAPES),
            "initial_soc": dice.uniform(0.15, 0.95),
            "resistance_scale": dice.choice(RESISTANCE_SCALES) / kind.parallel,
            **MATCHED,
        },
        "told": {"resistance_scale": 1 / kind.parallel} if kind.parallel > 1 else {},
        "load": use(kind, dice),
        "fault": [{"at_s": at_s, "kind": "power-cycle"} for at_s in restarts_s],
        # By default a board boots stopped.
        "command": [{"at_s": at_s + 60, "line": "start"} for at_s in restarts_s],
    }


def use(kind: Kind, dice: random.Random) -> list[dict[str, Any]]:
    """Rests, loads that hide in the sensor's offset, large loads and chargers, in any order."""
    is_cold = dice.random() < 1 / 3
    segments: list[dict[str, Any]] = []
    while sum(segment["duration_s"] for segment in segments) < HOURS * HOUR_S:
        rate, hours = dice.choice(
            (
                (0, dice.uniform(0.2, 4)),
                (-dice.uniform(0.001, 0.03), dice.uniform(0.5, 4)),
                (-dice.uniform(0.1, 0.8), dice.uniform(0.2, 1.5)),
                (dice.uniform(0.05, 0.45), dice.uniform(0.5, 3)),
            )
        )
        segment = {
            "duration_s": round(hours * HOUR_S),
            "current_a": max(rate * kind.capacity_ah, -kind.most_a),
            "temperature_c": dice.uniform(COLDEST_C, 10) if is_cold else dice.uniform(15, 35),
        }
        segments.append(
            segment | ({"cell_limit_v": kind.full_v if rate > 0 else kind.empty_v} if rate else {})
        )
    return segments


def run_pack(seed: int, policy: str) -> Result:
    scenario = make_scenario(matched_pack(seed, policy))
    alone = plant_alone(scenario, seed)
    with Bench(scenario, "cpython") as bench:
        harms_pct = []

        def look() -> None:
            alone.advance_to(bench.plant.time_us)
            harms_pct.append(100 * float(np.ptp(bench.plant.cells.soc) - np.ptp(alone.cells.soc)))

        for time_s in range(0, round(scenario.duration_s), LOOK_S):
            bench.at(time_s, look)
        bench.run()
        look()
    moved_pct = 100 * bench.plant.charge_moved_ah / alone.cell.capacity_ah
    troubles = sorted({*bench.faults, *(violation.name for violation in bench.violations)})
    return Result(seed, harms_pct[-1], max(harms_pct), moved_pct, troubles)


def table(results: list[Result]) -> Grid:
    header = (
        "Cell",
        "Packs",
        "Left alone",
        "Most moved, %",
        "Median harm, %",
        "Worst harm, %",
        "On the way, %",
    )
    rows = []
    for index, kind in enumerate(KINDS):
        if mine := [result for result in results if result.seed % len(KINDS) == index]:
            harms_pct, moved_pct = [each.harm_pct for each in mine], [each.moved_pct for each in mine]
            passing_pct = max(each.passing_harm_pct for each in mine)
            figures = map("{:z.2f}".format, (max(moved_pct), median(harms_pct), max(harms_pct), passing_pct))
            rows.append(
                (f"{kind.cell}, {kind.capacity_ah:g} Ah", str(len(mine)), str(moved_pct.count(0)), *figures)
            )
    return Grid(header, rows, range(1, len(header)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--packs", type=int, default=24)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--policy", choices=("auto", "published"), default="auto")
    parser.add_argument("--jobs", type=int, help="processes; all cores by default")
    parser.add_argument("--verbose", action="store_true", help="a line for each pack")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one pack's scenario")
    options = parser.parse_args()
    if options.packs < 1 or options.first < 0:
        parser.error("--packs should be 1 or more, and --first 0 or more")
    if options.show is not None:
        print(tomlkit.dumps(matched_pack(options.show, options.policy)))
        return

    seeds = range(options.first, options.first + options.packs)
    results, failures = [], 0
    with ProcessPoolExecutor(options.jobs) as pool:
        for result in pool.map(partial(run_pack, policy=options.policy), seeds):
            results.append(result)
            failed = result.harm_pct > MOST_HARM_PCT or bool(result.troubles)
            failures += failed
            if failed or options.verbose:
                harm = f"{result.harm_pct:z.2f} % further apart, {result.passing_harm_pct:.2f} on the way"
                print(f"seed {result.seed}: {harm}", *result.troubles, flush=True)
    print(table(results))
    print(f"{failures} of {len(results)} packs had a fault, or ended over {MOST_HARM_PCT} % further apart")
    passing = [result.seed for result in results if result.passing_harm_pct > MOST_HARM_PCT]
    print(f"{len(passing)} were that far apart at some time:", *passing)
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
