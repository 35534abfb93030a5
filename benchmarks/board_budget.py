"""The production firmware's CPU time on the emulated Pico. Takes 5 to 30 minutes a board.

A step is all that the application does for one sample: starting the conversion, and then reading,
protecting, estimating, choosing and beginning a reselection. It includes the time on the SPI wires. The
LTC6811's checks between samples are listed as `tend`. Fails if a step of a cidab board is over its target.
"""

import argparse
import statistics
from collections import defaultdict
from typing import NamedTuple

from _budget_trials import BOARDS, SMALL_CAPACITY_AH, Trial, scenario_keys, trials

from evencell_hil.bench import Bench
from evencell_hil.emulator.instrumented import SAMPLE_AND_PROTECT, Call, InstrumentedDevice, Traced
from evencell_hil.scenario import make_scenario

TARGETS_MS = {"pico-cidab-24": 10, "pico-cidab-48": 20}
LONGEST_START_S = 20
POLL = Traced("app.App.poll")
SAVE = Traced("app.App._save_faults")  # a flash write, made only with the converter off
START, READ, *_ = SAMPLE_AND_PROTECT
PARTS = (
    Traced("app.App._model", 1),
    Traced("supervision.Supervision.check", 6),
    Traced("auto.estimator.ChargeEstimator.update", 3),
    Traced("app.App._choose", 1),
    Traced("app.App._request", 1),
)


class Step(NamedTuple):
    took_us: float
    parts: list[Call]


class TimedBoard:
    def __init__(self, board: str, capacity_ah: float, profile: bool) -> None:
        self.bench = bench = Bench(make_scenario(scenario_keys(board, capacity_ah)), "cpython")
        traced = (POLL, SAVE, *SAMPLE_AND_PROTECT, *(PARTS if profile else ()))
        self.device = InstrumentedDevice(bench.world, bench.config, lambda notice: None, traced)
        self.device.boot()
        self._command("stream off")

    def run(self, trial: Trial) -> list[Call]:
        first = len(self.device.calls)
        for line in ("defaults", f"set policy {trial.policy} {trial.settings}", "start"):
            self._command(line)
        self.device.pico.run_for(0.05)  # for the last trial's drive to end
        moved_ah = self.bench.plant.charge_moved_ah
        for _ in range(10 * LONGEST_START_S):
            self.device.pico.run_for(0.1)
            if self.bench.plant.charge_moved_ah > moved_ah:
                break
        else:
            raise SystemExit(f"{trial.name}: no charge has moved after {LONGEST_START_S} s")
        self.device.pico.run_for(trial.duration_s)
        self._expect_faults("standing: none")
        return self.device.calls[first:]

    def trip(self) -> list[Call]:
        """An overvoltage, while the last trial's drive runs."""
        first = len(self.device.calls)
        self.bench.plant.inject("overvoltage", 2)
        self.device.pico.run_for(0.7)
        self._expect_faults("standing: overvoltage")
        return self.device.calls[first:]

    def _command(self, line: str) -> None:
        if (reply := self.device.command(line)) != ["ok"]:
            raise SystemExit(f"{line}: {reply}")

    def _expect_faults(self, beginning: str) -> None:
        standing = self.device.command("faults")[0]
        if not standing.startswith(beginning) or self.bench.violations:
            raise SystemExit(f"{standing}; violations: {self.bench.violations}")


def split_polls(calls: list[Call]) -> tuple[list[Step], list[float]]:
    """The steps, and the time of each poll that is not part of one."""
    steps, others_us = [], []
    started: Step | None = None
    parts: list[Call] = []
    for call in calls:  # in the order in which they ended
        if call.path != POLL.path:
            parts.append(call)
            continue
        inside = [part for part in parts if part.began_us >= call.began_us]
        parts = []
        start = next((part for part in inside if part.path == START.path), None)
        reads = any(part.path == READ.path for part in inside)
        if reads and started:
            # One poll may end a step and start the next.
            own = [part for part in inside if part is not start]
            took_us = (start.began_us - call.began_us) if start else call.took_us
            took_us -= sum(part.took_us for part in own if part.path == SAVE.path)
            steps.append(Step(started.took_us + took_us, started.parts + own))
        if start:
            started = Step(call.began_us + call.took_us - (start if reads else call).began_us, [start])
        elif not reads:
            others_us.append(call.took_us)
    return steps, others_us


def report(title: str, calls: list[Call], profile: bool) -> float:
    """Print a row of the table; return the worst step in ms."""
    steps, others_us = split_polls(calls)
    times_ms = [step.took_us / 1e3 for step in steps]
    figures = statistics.median(times_ms), max(times_ms), max(others_us) / 1e3
    print(f"  {title:30}{len(steps):6}" + "".join(f"{ms:9.1f}" for ms in figures), flush=True)
    for step in sorted(steps, reverse=True)[: 3 * profile]:
        parts = [f"{call.path.rpartition('.')[2]} {call.took_us / 1e3:.1f}" for call in step.parts]
        print(f"    {step.took_us / 1e3:.1f}: {', '.join(parts)}")
    return max(times_ms)


def report_parts(calls: list[Call]) -> None:
    took_ms = defaultdict(list)
    for call in calls:
        took_ms[call.path].append(call.took_us / 1e3)
    locked = [traced.path for traced in SAMPLE_AND_PROTECT]
    for path in sorted(took_ms.keys() - {POLL.path}):
        name = ".".join(path.split(".")[-2:])
        times = took_ms[path]
        note = "  under heap_lock" * (path in locked)
        print(f"  {name:30}{len(times):6}{statistics.median(times):9.1f}{max(times):9.1f}{note}")


def measure(name: str, policy: str | None, profile: bool, capacity_ah: float) -> bool:
    """Whether the board keeps to its target, if it has one."""
    board = TimedBoard(name, capacity_ah, profile)
    config = board.bench.config
    print(f"{name + ', ms':32}{'steps':>6}{'median':>9}{'worst':>9}{'between':>9}")
    chosen = [each for each in trials(config["topology"], config["modules"]) if policy in (None, each.policy)]
    worst_ms = [report(f"{trial.policy}, {trial.name}", board.run(trial), profile) for trial in chosen]
    worst_ms.append(report("a fault", board.trip(), profile))
    report_parts(board.device.calls)
    target_ms = TARGETS_MS.get(name)
    print(f"  worst step: {max(worst_ms):.1f} ms" + (f" (target {target_ms})" if target_ms else ""))
    return target_ms is None or max(worst_ms) <= target_ms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--cells", type=int, choices=(24, 48), help="of a cidab board; default: both")
    which.add_argument("--board", choices=BOARDS, nargs="+")
    parser.add_argument("--policy", choices=("auto", "published"), help="default: both")
    parser.add_argument("--profile", action="store_true", help="time the step's parts too, which slows it")
    parser.add_argument("--capacity-ah", type=float, default=SMALL_CAPACITY_AH, help="of a cidab's cells")
    arguments = parser.parse_args()
    boards = arguments.board or ([f"pico-cidab-{arguments.cells}"] if arguments.cells else TARGETS_MS)
    met = [measure(board, arguments.policy, arguments.profile, arguments.capacity_ah) for board in boards]
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
