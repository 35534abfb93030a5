"""Runs the seeded fault campaign on all cores; exits 1 if any run goes wrong.

python benchmarks/fault_campaign.py [--runs 10000] [--first 0]
python benchmarks/fault_campaign.py --show SEED > case.toml     # a scenario for evencell-hil run
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import tomlkit

from evencell_hil.campaign import random_scenario, run_case


def attempt(seed: int) -> tuple[str, list[str], list[str]]:
    try:
        scenario, faults, problems = run_case(seed)
    except Exception:
        return "crashed", [], [traceback.format_exc(limit=-2)]
    return f"{scenario.topology}, {scenario.description}", faults, problems


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes; all cores by default")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one run's scenario")
    options = parser.parse_args()
    if options.show is not None:
        print(tomlkit.dumps(random_scenario(options.show).model_dump(exclude_none=True, exclude_unset=True)))
        return

    began = time.perf_counter()
    seeds = range(options.first, options.first + options.runs)
    kinds: Counter[str] = Counter()
    trips: Counter[str] = Counter()
    failures = 0
    with ProcessPoolExecutor(options.jobs) as pool:
        for seed, (kind, faults, problems) in zip(seeds, pool.map(attempt, seeds, chunksize=10), strict=True):
            kinds[kind] += 1
            trips.update(faults)
            failures += bool(problems)
            for problem in problems:
                print(f"seed {seed} ({kind}): {problem}", flush=True)
    for title, counts in (("runs", kinds), ("trips", trips)):
        print(title + "".join(f"\n{count:>7}  {name}" for name, count in sorted(counts.items())))
    print(f"{options.runs} runs in {time.perf_counter() - began:.0f} s, {failures} went wrong")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
