"""Balances `cidab` packs of every count from 4 to 24 cells and of 96, and some lopsided ones.

The cells are full-size and mismatched, each module starts around a level of its own.
Exits with 1 unless every pack ends balanced within 15 mV, with no fault or violation.
"""

import argparse
import math
import sys

import numpy as np

from evencell.shape import MAX_CELLS_PER_MODULE, Shape
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

COUNTS = (*range(4, 25), 96)
LOPSIDED = ((12, 4), (4, 12, 5))  # too unlike for whole groups
MOST_SPREAD_MV = 15


def balances(shape: Shape, seed: int, real_parts: bool) -> bool:
    random = np.random.default_rng([seed, *shape.sizes])
    soc = np.repeat(random.uniform(0.45, 0.7, shape.modules), shape.sizes) + random.uniform(
        -0.1, 0.1, shape.count
    )
    pack = {"initial_soc": soc.tolist(), "capacity_tolerance": 0.03, "resistance_tolerance": 0.15}
    scenario = make_scenario(
        {"pack": shape.as_keys() | pack, "sample_period_ms": 1000, "real_parts": real_parts}
    )
    with Bench(scenario, "cpython", seed, with_bound=True) as bench:
        run = bench.run()
    mishaps = [each["name"] for each in (*run["faults"], *run["violations"])]
    print(
        f"{shape.count:5} {shape!s:>10}{run['initial_spread_mv']:10.0f}{run['true_spread_mv']:8.1f}"
        f"{run['time_s'] / 60:8.0f}{run['time_bound_s'] / 60:7.0f}  {run['outcome']} {' '.join(mishaps)}",
        flush=True,
    )
    return bool(run["outcome"] == "balanced" and run["true_spread_mv"] <= MOST_SPREAD_MV and not mishaps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--real-parts", action="store_true", help="give sensors and parts their errors")
    options = parser.parse_args()
    shapes = [Shape.split(count, math.ceil(count / MAX_CELLS_PER_MODULE)) for count in COUNTS]
    print("cells    modules  start mV  end mV     min  bound")
    results = [
        balances(shape, options.seed, options.real_parts) for shape in (*shapes, *map(Shape, LOPSIDED))
    ]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
