"""Speed and memory of the closed loop on the MicroPython target, beside the first release.

Each run is a whole `Bench` in a fresh process: booting the firmware, the serial link, the plant, the safety
monitor, and writing the run's files. Exits with 1 if time or memory outgrow the run's length. The wall-clock
figures hold only on two free cores, so they are printed and decide nothing.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from _firmware_alone import step_us
from _release import RELEASE, ROOT, environment_for, unpack_release

from evencell_hil.channel import find_micropython
from evencell_hil.scenario import load_scenario

PERIOD_MS = 100
REPLAYED_S = 1800  # of the demo, for the firmware alone

LEAST_SPEED_UP = 3
MOST_TIME_FOR_TEN_TIMES = 11
MOST_MEMORY_GROWTH = 1.1

Figures = dict[str, float]


def timed_run(tree: Path, **changes: Any) -> Figures:
    """The demo of the code in that folder, with changes."""
    command = [sys.executable, str(ROOT / "benchmarks/_timed_run.py"), "demo", json.dumps(changes)]
    run = subprocess.run(command, env=environment_for(tree), stdout=subprocess.PIPE, check=True)
    return dict(json.loads(run.stdout))


def medians(repeats: int, *cases: tuple[Path, dict[str, Any]]) -> list[Figures]:
    """The cases take turns, so that a change in the machine's speed strikes all alike."""
    rounds = [[timed_run(tree, **changes) for tree, changes in cases] for _ in range(repeats)]
    return [{key: median(run[key] for run in runs) for key in runs[0]} for runs in zip(*rounds, strict=True)]


def sample_us(run: Figures, key: str = "wall_s") -> float:
    return run[key] / run["time_s"] * PERIOD_MS * 1e3


def beside_the_release(interpreter: str, repeats: int, duration_s: float) -> None:
    changes = {"sample_period_ms": PERIOD_MS, "duration_s": duration_s}
    with tempfile.TemporaryDirectory() as folder:
        try:
            unpack_release(Path(folder))
        except OSError as error:
            sys.exit(str(error))
        released, ours = medians(repeats, (Path(folder), changes), (ROOT, changes))
    print(f"The demo at {PERIOD_MS} ms, in us a sample  {'wall':>6}{'CPU: bench':>12}{'firmware':>10}")
    for name, run in ((f"release {RELEASE}", released), ("this tree", ours)):
        times_us = [sample_us(run, key) for key in ("wall_s", "bench_cpu_s", "firmware_cpu_s")]
        print(f"  {name:34}{times_us[0]:6.0f}{times_us[1]:12.0f}{times_us[2]:10.0f}")
    speed_up = sample_us(released) / sample_us(ours)
    verdict = "met" if speed_up >= LEAST_SPEED_UP else "MISSED"
    print(f"{speed_up:.2f} times as fast as the release (target {LEAST_SPEED_UP}: {verdict})")
    replayed = load_scenario("demo", changes | {"duration_s": min(duration_s, REPLAYED_S)})
    own_us = median(step_us(replayed, interpreter, repeats))
    print(f"{sample_us(ours) / own_us:.2f} times the firmware's own {own_us:.0f} us for a step")


def ten_times_as_long(repeats: int) -> bool:
    # Large cells, so that even the long run is equalizing throughout.
    cases = [(ROOT, {"pack": {"capacity_ah": 50}, "duration_s": seconds}) for seconds in (10_000, 100_000)]
    short, long = medians(repeats, *cases)
    short_s, long_s = (run["bench_cpu_s"] + run["firmware_cpu_s"] for run in (short, long))
    ratio = long_s / short_s
    print(f"ten times as long: {ratio:.1f} times the CPU time (target {MOST_TIME_FOR_TEN_TIMES})")
    print(f"  peak memory {short['peak_mib']:.0f}, then {long['peak_mib']:.0f} MiB")
    print(f"  files {short['file_mb']:.1f}, then {long['file_mb']:.1f} MB")
    return ratio <= MOST_TIME_FOR_TEN_TIMES and long["peak_mib"] <= MOST_MEMORY_GROWTH * short["peak_mib"]


def at_one_second(repeats: int) -> None:
    for modules, duration_s in ((1, 18_000), (8, 6000)):
        volts = np.random.default_rng(1).permutation(np.linspace(3.31, 4.07, 12 * modules))
        changes = {"duration_s": duration_s, "pack": {"modules": modules, "initial_ocv_v": volts.tolist()}}
        for policy in ("auto", "published"):
            (run,) = medians(repeats, (ROOT, changes | {"policy": policy}))
            print(
                f"{12 * modules} cells at 1 s, {policy}: {run['time_s'] / run['wall_s']:.0f} times real time"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the median counts")
    parser.add_argument("--duration-s", type=float, default=43_200, help="cut the demo short")
    options = parser.parse_args()
    interpreter = find_micropython() or sys.exit("this machine has no MicroPython")
    beside_the_release(interpreter, options.repeats, options.duration_s)
    met = ten_times_as_long(options.repeats)
    at_one_second(options.repeats)
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
