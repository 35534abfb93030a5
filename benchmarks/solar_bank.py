"""Does a 16-cell solar bank fill on every sunny day, with no trip, whichever limit its inverter ignores?"""

import argparse
import sys
from typing import NamedTuple

from evencell_hil.bench import Bench
from evencell_hil.scenario import Scenario, load_scenario

HOUR_S = 3600
SUN_S = 6 * HOUR_S
DAY_S = 24 * HOUR_S
FULL_SOC = 0.99  # of the highest cell, which is where a string's charge ends
CLOUDY_EVERY = 5  # days


class Result(NamedTuple):
    full_soc: list[float]  # the highest cell's, as each sunny day's sun sets
    lowest_soc: float  # the lowest cell's, on the last of them
    peak_v: float
    trouble: list[str]


def is_sunny(day: int) -> bool:
    return (day + 1) % CLOUDY_EVERY != 0


def solar_days(days: int, ignores: str) -> Scenario:
    loads: list[dict[str, float]] = []
    for day in range(days):
        loads += [
            {"duration_s": SUN_S, "current_a": 60 if is_sunny(day) else 12, "limit_v": 58.4},
            {"duration_s": 5 * HOUR_S, "current_a": -15},
            {"duration_s": 13 * HOUR_S, "current_a": -4},
        ]
    changes = {
        "duration_s": days * DAY_S,
        "sample_period_ms": 10_000,
        "longest_step_s": 10,
        "real_parts": True,
        "pack": {
            "initial_soc": [0.53 if cell == 2 else 0.5 for cell in range(16)],
            "capacity_tolerance": 0.01,
            "resistance_tolerance": 0.15,
        },
        "inverter": {"ignores": ignores, "voltage_error_v": -0.2},  # reading low, it charges higher
        "load": [load | {"follow_limits": True} for load in loads],
    }
    return load_scenario("solar-bank", changes)


def live(days: int, ignores: str, seed: int) -> Result:
    full_soc, lowest_soc, peak_v = [], 0.0, 0.0
    with Bench(solar_days(days, ignores), "cpython", seed) as bench:
        plant = bench.plant

        def note_peak() -> None:
            nonlocal peak_v
            peak_v = max(peak_v, float(plant.terminal_v.max()))

        bench.command("start")
        for day in range(days):
            bench.run_until(note_peak, SUN_S)
            if is_sunny(day):
                full_soc.append(float(plant.cells.soc.max()))
                lowest_soc = float(plant.cells.soc.min())
            bench.run_for(DAY_S - SUN_S)
        return Result(full_soc, lowest_soc, peak_v, bench.faults + [each.name for each in bench.violations])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=2, help="30 for the figures in docs/evidence.md")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| The inverter ignores | Sunny days full | Least full | Lowest cell, last | Peak cell | Trips |")
    print("|---|---|---|---|---|---|")
    passed = True
    for ignores in ("nothing", "voltage", "current"):
        result = live(options.days, ignores, options.seed)
        full = sum(soc >= FULL_SOC for soc in result.full_soc)
        passed &= full == len(result.full_soc) and not result.trouble
        trips = ", ".join(result.trouble) or "none"
        print(
            f"| {ignores} | {full} of {len(result.full_soc)} | {100 * min(result.full_soc):.1f} % "
            f"| {100 * result.lowest_soc:.1f} % | {result.peak_v:.3f} V | {trips} |",
            flush=True,
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
