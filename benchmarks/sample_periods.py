"""Balances the same packs at periods of 1 s and 100 ms, with ample time to think and one slice a sample.

Each result is to be within 5 % of time and 1 mV of that at 1 s with ample time. Starved thinking adds some
twenty samples to each transfer, so a short job misses the time: that is printed, and any other miss fails.
"""

import argparse
import sys

from balancing_study import DAY_S, seeded_pack

from evencell_hil.bench import Bench
from evencell_hil.channel import InProcessChannel
from evencell_hil.scenario import make_scenario

CASES = ((1000, None), (1000, 1), (100, None), (100, 1))  # the period, and the slices in each
MOST_TIME_SHARE = 0.05
MOST_SPREAD_MV = 1


def balance(seed: int, period_ms: int, slices: int | None) -> tuple[float, float]:
    """The seconds that it takes, and the true spread at the end."""
    channel = InProcessChannel()
    scenario = make_scenario({"sample_period_ms": period_ms, "duration_s": DAY_S, "pack": seeded_pack(seed)})
    with Bench(scenario, channel, seed) as bench:
        if slices and channel.runtime.console:
            channel.runtime.console.app.scheduler.slices_per_sample = slices
        summary = bench.run()
    return summary["time_s"], summary["true_spread_mv"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[1, 2], help="packs of the balancing study")
    agree = True
    for seed in parser.parse_args().seeds:
        results = [balance(seed, *case) for case in CASES]
        for (period_ms, slices), (time_s, spread_mv) in zip(CASES, results, strict=True):
            share, gap_mv = time_s / results[0][0] - 1, spread_mv - results[0][1]
            timely, level = abs(share) <= MOST_TIME_SHARE, abs(gap_mv) <= MOST_SPREAD_MV
            agree &= level and (timely or slices is not None)
            print(
                f"seed {seed}, {period_ms:4} ms, {slices or 'all':>3} slices: {time_s:6.0f} s "
                f"({share:+.1%}), {spread_mv:.2f} mV ({gap_mv:+.2f}){'' if timely and level else '  missed'}",
                flush=True,
            )
    sys.exit(0 if agree else 1)


if __name__ == "__main__":
    main()
