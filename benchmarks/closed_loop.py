"""Speed and memory of the closed loop on the MicroPython target, at a 1 s sample period.

Each run is a whole `Bench` in a fresh process: booting the firmware, the serial link, the plant, the safety
monitor, and writing the run's files. The pack is still being equalized when the run ends.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

DURATION_S = 18_000
REPEATS = 3


def measure(modules: int, duration_s: int, policy: str, capacity_ah: float) -> tuple[float, float]:
    """Wall seconds, and the bench's peak memory in MiB."""
    volts = np.random.default_rng(1).permutation(np.linspace(3.31, 4.07, 12 * modules))
    pack = {"modules": modules, "capacity_ah": capacity_ah, "initial_ocv_v": volts.tolist()}
    scenario = make_scenario(
        {"policy": policy, "duration_s": duration_s, "sample_period_ms": 1000, "pack": pack}
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with Bench(scenario, "micropython", out=Path(folder)) as bench:
            summary = bench.run()
        wall_s = time.perf_counter() - began
    if (summary["outcome"], summary["target"]) != ("timeout", "micropython") or not summary["passed"]:
        raise RuntimeError(f"the run is no fair measure: {summary}")
    return wall_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def median_run(modules: int, duration_s: int, policy: str, capacity_ah: float = 3.35) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(measure, modules, duration_s, policy, capacity_ah) for _ in range(REPEATS)]
        return sorted(run.result() for run in runs)[REPEATS // 2]


def main() -> None:
    for modules, duration_s, target in ((1, DURATION_S, 2000), (8, DURATION_S // 3, 300)):
        for policy in ("auto", "published"):
            wall_s, _ = median_run(modules, duration_s, policy)
            print(
                f"{12 * modules} cells, {policy}: {duration_s / wall_s:.0f} times real time (target {target})"
            )
    # Large cells, so that even the long run is equalizing throughout.
    (short_s, short_mib), (long_s, long_mib) = (median_run(1, s, "auto", 50) for s in (10_000, 100_000))
    print(f"ten times as long: {long_s / short_s:.1f} times the time (target 11)")
    print(f"peak memory: {short_mib:.0f} MiB, then {long_mib:.0f} MiB")


if __name__ == "__main__":
    main()
