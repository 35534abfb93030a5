"""Measures the capacity that `auto` wins back from unequal cells; exits 1 if it misses a target.

python benchmarks/cycling_study.py [--packs 100 --published 100 --few 10] [--only PART...]
python benchmarks/cycling_study.py --only drive --show SEED     # leaves a scenario for evencell-hil run

The share won back is (delivered - off) / (equal cells - off), with the last two from the plant alone.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

import tomlkit
from _cycling import FIRST_JUDGED, US06, Case, Outcome, run_case, scenario_keys

LEAST_SHARE_PCT = 80
LEAST_HARDER_SHARE_PCT = 70  # under a drive cycle, and for two modules
MOST_SHORTFALL_PCT = 0.5
MOST_CAPACITY_ERROR_PCT = 3
MOST_SHALLOW_LOSS = 1 / 5  # of published's
LEAST_PACKS_FOR_A_MEDIAN = 10  # shares differ by 40 points from pack to pack

PARTS = {
    "full": Case(0),
    "drive": Case(0, use="drive"),
    "two-modules": Case(0, modules=2),
    "shallow": Case(0, use="shallow"),
    "two-stage": Case(0, topology="two-stage"),
    "multiplexed": Case(0, topology="multiplexed"),
}
LEAST_PCT = {"full": LEAST_SHARE_PCT, "drive": LEAST_HARDER_SHARE_PCT, "two-modules": LEAST_HARDER_SHARE_PCT}
GROUPS: dict[str, Callable[[Case], bool]] = {
    "lithium-ion": lambda case: case.cell != "a123-lfp",
    "LFP": lambda case: case.cell == "a123-lfp",
    "with rests": lambda case: case.rests,
    "without": lambda case: not case.rests,
    "up to C/4": lambda case: case.rate <= 1 / 4,
    "faster": lambda case: case.rate > 1 / 4,
}


def share_pct(outcome: Outcome) -> float:
    """From the third cycle on. A pack that never got so far has won nothing."""
    return fmean(outcome.shares_pct[FIRST_JUDGED - 1 :] or [0])


def median_pct(outcomes: Sequence[Outcome]) -> float:
    return median(map(share_pct, outcomes))


def gain_pct(outcome: Outcome, first_cycle: int = FIRST_JUDGED) -> float:
    """Of its worst cycle, over what it delivers with the equalizer off."""
    delivered_ah = min(outcome.delivered_ah[first_cycle - 1 :], default=0)
    return 100 * (delivered_ah / outcome.baseline.off_ah - 1) if outcome.baseline else -100


def verdict(met: bool, text: str) -> bool:
    print(f"  {'met   ' if met else 'MISSED'} {text}", flush=True)
    return met


def print_outcome(outcome: Outcome) -> None:
    case = outcome.case
    print(
        f"  seed {case.seed}, {case.policy}, {case.cell}, C/{1 / case.rate:.1f}:",
        *(f"{share:.0f} %" for share in outcome.shares_pct),
        "capacities within {:.1f} and {:.1f} %;".format(*outcome.capacity_errors_pct),
        f"lost {outcome.lost_wh:.2f} Wh",
        *outcome.troubles,
        flush=True,
    )


def judge_shares(auto: list[Outcome], least_pct: float | None) -> bool:
    shares_pct = sorted(map(share_pct, auto))
    text = f"median share {median(shares_pct):.1f} %, from {shares_pct[0]:.0f} to {shares_pct[-1]:.0f}"
    met = True
    if least_pct is None:
        print(f"{'':9}{text} (no target)")
    elif len(auto) < LEAST_PACKS_FOR_A_MEDIAN:
        print(f"{'':9}{text} (too few packs to hold to the target of {least_pct})")
    else:
        met = verdict(median(shares_pct) >= least_pct, f"{text} (target {least_pct})")
    groups = {name: [each for each in auto if has(each.case)] for name, has in GROUPS.items()}
    print(" " * 8, ", ".join(f"{name} {median_pct(mine):.0f}" for name, mine in groups.items() if mine))
    worst = min(auto, key=gain_pct)
    return met & verdict(
        gain_pct(worst) >= -MOST_SHORTFALL_PCT,
        f"the least gain over off is {gain_pct(worst):+.1f} %, seed {worst.case.seed} "
        f"(target -{MOST_SHORTFALL_PCT}); from the first cycle on, "
        f"{min(gain_pct(each, 1) for each in auto):+.1f} %",
    )


def judge_capacities(auto: list[Outcome]) -> bool:
    """Only the ratios are held to the target: no firmware can see its string sensor's gain error, of 3 %."""

    def describe(errors_pct: Sequence[float]) -> str:
        within = sum(error <= MOST_CAPACITY_ERROR_PCT for error in errors_pct)
        return (
            f"{within} of {len(errors_pct)} packs within {MOST_CAPACITY_ERROR_PCT} %, "
            f"median {median(errors_pct):.1f}, worst {max(errors_pct):.1f}"
        )

    absolute_pct, relative_pct = zip(*(each.capacity_errors_pct for each in auto), strict=True)
    print(f"{'':9}each pack's worst capacity after two cycles, in Ah: {describe(absolute_pct)}")
    met = max(relative_pct) <= MOST_CAPACITY_ERROR_PCT
    return verdict(met, f"the same as a share of the pack's mean: {describe(relative_pct)}")


def judge_against_published(auto: list[Outcome], published: list[Outcome]) -> bool:
    """On the packs that both ran."""
    auto = auto[: len(published)]
    if auto[0].case.use == "shallow":
        auto_wh, published_wh = (sum(each.lost_wh for each in outcomes) for outcomes in (auto, published))
        return verdict(
            auto_wh < MOST_SHALLOW_LOSS * published_wh,
            f"lost {auto_wh:.2f} Wh to published's {published_wh:.2f} (target a fifth)",
        )
    ahead = sum(share_pct(ours) > share_pct(theirs) for ours, theirs in zip(auto, published, strict=True))
    return verdict(
        median_pct(auto) > median_pct(published),
        f"median share {median_pct(auto):.1f} % to published's {median_pct(published):.1f}, "
        f"and ahead on {ahead} of those {len(auto)} packs",
    )


def study(part: str, options: argparse.Namespace, pool: ProcessPoolExecutor) -> bool:
    def run(count: int, **changes: Any) -> list[Outcome]:
        seeds = range(options.first, options.first + count)
        cases = [replace(PARTS[part], seed=seed, cycles=options.cycles, **changes) for seed in seeds]
        outcomes = []
        for outcome in pool.map(run_case, cases):
            outcomes.append(outcome)
            if options.verbose or outcome.troubles:
                print_outcome(outcome)
        return outcomes

    packs = options.packs if part == "full" else options.few
    print(f"{part}: {packs} packs, {options.cycles} cycles", flush=True)
    auto = run(packs)
    met = verdict(not any(each.troubles for each in auto), "no fault or violation")
    if part != "shallow":
        met &= judge_shares(auto, LEAST_PCT.get(part))
    if part == "full":
        met &= judge_capacities(auto)
    if count := {"full": min(packs, options.published), "shallow": packs}.get(part):
        met &= judge_against_published(auto, run(count, policy="published"))
    return met


def show(case: Case) -> None:
    folder = Path("out") / f"cycling-{case.seed}"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text(tomlkit.dumps(scenario_keys(case, folder)))
    print(folder / "case.toml")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--packs", type=int, default=8, help="for full cycles of 12 cells under cidab")
    parser.add_argument("--published", type=int, default=2, help="how many of those also run published")
    parser.add_argument("--few", type=int, default=2, help="packs for each other part")
    parser.add_argument("--cycles", type=int, default=FIRST_JUDGED)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--only",
        choices=PARTS,
        nargs="+",
        default=["full", "two-modules", "shallow"],
        help="by default: %(default)s",
    )
    parser.add_argument("--jobs", type=int, help="processes; all cores by default")
    parser.add_argument("--verbose", action="store_true", help="a line for each run")
    parser.add_argument("--show", type=int, metavar="SEED")
    options = parser.parse_args()
    if min(options.packs, options.few) < 1 or min(options.first, options.published) < 0:
        parser.error("--packs and --few should be 1 or more, and --first and --published 0 or more")
    if options.cycles < FIRST_JUDGED:
        parser.error(f"--cycles should be {FIRST_JUDGED} or more")
    if "drive" in options.only and not US06.is_file():
        print(f"drive: skipped, as there is no {US06}; docs/cells.md says where to get it")
        options.only.remove("drive")

    if options.show is not None and options.only:
        show(replace(PARTS[options.only[0]], seed=options.show, cycles=options.cycles))
        return
    with ProcessPoolExecutor(options.jobs) as pool:
        met = [study(part, options, pool) for part in options.only]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
