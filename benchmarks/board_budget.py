"""The production firmware's CPU time on the emulated Pico. Takes some minutes.

A step is all that the application does for one sample: starting the conversion, and then reading,
protecting, estimating, choosing and beginning a reselection. It includes the time on the SPI wires. The
LTC6811's checks between samples are listed as `tend`.
"""

import argparse
import bisect
import statistics
from collections import defaultdict

import numpy as np

from evencell_hil.bench import Bench
from evencell_hil.emulator.instrumented import SAMPLE_AND_PROTECT, Call, InstrumentedDevice, Traced
from evencell_hil.scenario import make_scenario

STEP_TARGETS_MS = {24: 10, 48: 20}
CAPACITY_AH = 0.05  # so small that transfers end within seconds, and the estimator never rests
LONGEST_RUN_US = 20_000_000
POLL = Traced("app.App.poll")
START, READ, *_ = SAMPLE_AND_PROTECT
PARTS = (
    Traced("app.App._model", 1),
    Traced("supervision.Supervision.check", 5),
    Traced("faults.Faults.end_sample", 2),
    Traced("app.App._signal"),
    Traced("auto.estimator.ChargeEstimator.update", 3),
    Traced("app.App._choose", 1),
    Traced("app.App._request", 1),
    Traced("drivers.pico_legs.PicoLegs.run", 4),
)


def start_voltages(cells: int) -> list[float]:
    """Far apart, except in the first module, whose one transfer is soon over."""
    first_module = [3.700] * 12
    first_module[2], first_module[9] = 3.708, 3.692
    others: list[float] = np.random.default_rng(1).uniform(3.55, 3.95, cells - 12).round(3).tolist()
    return first_module + others


def measure(cells: int, policy: str, profile: bool, capacity_ah: float) -> None:
    modules = cells // 12
    pack = {"cell": "ncr18650pf", "modules": modules, "cells_per_module": 12, "capacity_ah": capacity_ah}
    pack["initial_ocv_v"] = start_voltages(cells)
    bench = Bench(make_scenario({"policy": policy, "pack": pack, "settings": {"mode": "cell"}}), "cpython")
    traced = (POLL, *SAMPLE_AND_PROTECT, *(PARTS if profile else ()))
    device = InstrumentedDevice(bench.world, bench.config, print, traced)
    device.boot()
    device.command("stream off")
    device.command("start")

    # Until the last module has a transfer and the first has had time to finish one.
    plant, has_run = bench.plant, False
    while plant.time_us < LONGEST_RUN_US:
        device.pico.run_for(0.1)
        ports = [(first - 1) // 12 for first, _ in plant.connected]
        has_run |= 0 in ports
        if (
            has_run
            and modules - 1 in ports
            and (0 not in ports or policy == "published" or capacity_ah > CAPACITY_AH)
        ):
            break
    device.pico.run_for(1.3)
    calls = device.calls

    steps_us, others_us = split_polls(calls)
    print(f"{cells} x {capacity_ah:g} Ah, {policy}: {len(steps_us)} samples, {plant.reselections} selections")
    print(f"  worst step: {max(steps_us) / 1e3:.1f} ms (target {STEP_TARGETS_MS[cells]})")
    print(f"  median step: {statistics.median(steps_us) / 1e3:.1f} ms")
    print(f"  longest move of the sequencer between steps: {max(others_us) / 1e3:.1f} ms")
    print(f"  violations: {len(bench.violations)}; the first four parts below ran with the heap locked")
    took_us = defaultdict(list)
    for call in calls:
        took_us[call.path].append(call.took_us)
    for path in (each.path for each in traced[1:] if each.path in took_us):
        times = took_us[path]
        print(f"    {path:<42} worst {max(times):6.0f} us, median {statistics.median(times):6.0f} us")
    if profile:
        print_slowest(calls, steps_us)


def print_slowest(calls: list[Call], steps_us: list[float]) -> None:
    """The parts of the slowest steps, in ms."""
    starts_us = [call.began_us for call in calls if call.path == START.path]
    parts = defaultdict(list)
    for call in calls:
        if call.path != POLL.path and call.took_us > 500:
            step = bisect.bisect(starts_us, call.began_us) - 1
            parts[step].append(f"{call.path.rpartition('.')[2]} {call.took_us / 1e3:.1f}")
    for step in np.argsort(steps_us)[:-7:-1].tolist():
        print(f"  step {step}, {steps_us[step] / 1e3:.1f}: {', '.join(parts[step])}")


def split_polls(calls: list[Call]) -> tuple[list[float], list[float]]:
    """The time of each step, and of each poll that is not part of one."""
    polls = [call for call in calls if call.path == POLL.path]
    starts_us = [poll.began_us for poll in polls]

    def polls_around(path: str) -> list[int]:
        return [bisect.bisect(starts_us, call.began_us) - 1 for call in calls if call.path == path]

    steps = [set(pair) for pair in zip(polls_around(START.path), polls_around(READ.path), strict=False)]
    in_steps = set().union(*steps)
    return (
        [sum(polls[index].took_us for index in step) for step in steps],
        [poll.took_us for index, poll in enumerate(polls) if index not in in_steps],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, choices=STEP_TARGETS_MS, help="default: both")
    parser.add_argument("--policy", choices=("auto", "published"), default="auto")
    parser.add_argument("--profile", action="store_true", help="time the step's parts too, which slows it")
    parser.add_argument("--capacity-ah", type=float, default=CAPACITY_AH)
    arguments = parser.parse_args()
    for cells in [arguments.cells] if arguments.cells else STEP_TARGETS_MS:
        measure(cells, arguments.policy, arguments.profile, arguments.capacity_ah)


if __name__ == "__main__":
    main()
