"""Each pyboard board on the emulator: its heap and its timing in closed loop, with commands and faults.

Fails on a violation, a false fault, an erase, a refused command, a late sample, too little free heap, or an
estimate of the heap that is too hopeful. See docs/memory.md.
"""

import argparse
import sys
from typing import Any, cast
from unittest.mock import patch

import numpy as np

from evencell.boards import board_names, load_board
from evencell.flash.heap import LEAST_FREE_BYTES
from evencell.flash.image import estimated_heap
from evencell_fw import records
from evencell_fw.fault_table import NAMES
from evencell_fw.faults import LOG_LENGTH
from evencell_fw.journal import JOURNAL_BYTES, JOURNAL_START, Journal
from evencell_hil.bench import Bench
from evencell_hil.emulator.ports import BoardChannel
from evencell_hil.emulator.pyboard_device import PyboardDevice
from evencell_hil.emulator.stm32.flash import FLASH_START
from evencell_hil.emulator.stm32.heap import Heap, HeapGauge
from evencell_hil.scenario import Scenario, make_scenario

LATEST_MS = 25
LOOK_EVERY_NS = 10_000_000
LOOKS_PER_COLLECTION = 300  # the firmware collects its garbage every 2 s
QUESTIONS = ("status", "cells", "get", "help", "help rest_s", "faults", "version")
CHANGES = ("set policy published threshold_mv 11", "save", "defaults", "set threshold_mv 9", "save")
# What the bench injects, where, and the firmware's name for it.
FAULTS = (
    ("overcurrent", None, "overcurrent-trip"),
    ("overvoltage", 2, "overvoltage"),
    ("open-tap", 3, "open-tap"),
)


class Watch:
    """Looks at the board from outside: the least heap that a collection left, and the longest wait."""

    def __init__(self, device: PyboardDevice) -> None:
        self._device = device
        self._gauge = HeapGauge(device.processor.core)
        self._looks: list[Heap] = []
        self._alarm = device.processor.alarm(self._look)
        self._alarm.schedule(0)
        self._sampled_ns = self.longest_wait_ns = 0
        device.board.on_conversion = self._note_sample

    def take_least_heap(self) -> Heap:
        least = self.least_heap()
        self._looks.clear()
        return least

    def least_heap(self) -> Heap:
        """Garbage counts as used, so only the best look of each stretch is kept."""
        looks = self._looks
        starts = range(0, len(looks) - LOOKS_PER_COLLECTION + 1, LOOKS_PER_COLLECTION)
        collected = [max(looks[start : start + LOOKS_PER_COLLECTION]) for start in starts]
        return min(collected)._replace(longest_free=min(heap.longest_free for heap in collected))

    def _look(self) -> None:
        self._looks.append(self._gauge.read())
        self._alarm.schedule(LOOK_EVERY_NS)

    def _note_sample(self) -> None:
        now_ns = self._device.processor.now_ns
        self.longest_wait_ns = max(self.longest_wait_ns, now_ns - (self._sampled_ns or now_ns))
        self._sampled_ns = now_ns


def unbalanced_pack(board_name: str, period_ms: int) -> Scenario:
    file = load_board(board_name).file
    pack: dict[str, Any] = file.pack.model_dump(exclude_none=True)
    charges = np.random.default_rng(1).uniform(0.35, 0.75, pack["modules"] * pack["cells_per_module"])
    pack["initial_soc"] = charges.round(3).tolist()
    keys = {"topology": file.topology, "policy": "auto", "sample_period_ms": period_ms, "pack": pack}
    return make_scenario(keys | {"duration_s": 7200})


def fill_the_fault_log(device: PyboardDevice) -> None:
    area = bytearray(b"\xff" * JOURNAL_BYTES)

    def program(at: int, data: bytes) -> None:
        area[at : at + len(data)] = data

    log = [[NAMES[number % len(NAMES)], 1, 4321, 7, 86_400 + number, 500] for number in range(LOG_LENGTH)]
    records.save(
        Journal(area, program, lambda name: None), records.FAULTS, {"boot": 7, "latched": [], "log": log}
    )
    device.processor.flash.memory[JOURNAL_START - FLASH_START :] = area
    device.boot()


def type_all(bench: Bench, lines: tuple[str, ...]) -> None:
    for line in lines:
        if (reply := bench.command(line))[-1] != "ok":
            raise SystemExit(f"{line}: {reply[-1]}")


def reading_error_mv(bench: Bench) -> float:
    read_v = [float(line.split()[1]) for line in bench.command("cells")[1:-1]]
    return float(1000 * np.abs(read_v - bench.plant.terminal_v).max())


def equalize(bench: Bench, watch: Watch, seconds: float, rounds: int, period_ms: int) -> None:
    """Each round has every command but those for bring-up, and one fault."""
    fault_s = max(2, 8 * period_ms / 1000)  # an open tap takes some samples to show, and to be acquitted
    for number in range(rounds):
        type_all(bench, ("start",))
        if not bench.run_until(lambda: any(bench.world.wires.legs), 30):
            raise SystemExit("the legs have not started")
        bench.run_for(max(1, (number + 1) * seconds / rounds - bench.time_s - 2 * fault_s))
        type_all(bench, QUESTIONS)
        bench.run_until(lambda: any(bench.world.wires.legs), 30)
        kind, where, name = FAULTS[number % len(FAULTS)]
        before = len(bench.faults)
        bench.inject(kind, where, duration_s=fault_s)
        bench.run_for(2 * fault_s)
        if name not in bench.faults[before:] or (kind != "open-tap" and bench.faults[before:] != [name]):
            raise SystemExit(f"{kind} gave {bench.faults[before:]}")
        before = len(bench.faults)
        type_all(bench, ("clear", "stop", *CHANGES))
        bench.run_for(1)
        if bench.faults[before:]:
            raise SystemExit(f"false faults: {bench.faults[before:]}")
        if rounds > 2:
            so_far = f"{watch.least_heap()}, {len(bench.violations)} violations"
            print(f"round {number + 1} of {rounds} ended at {bench.time_s:.0f} s: {so_far}", file=sys.stderr)


def serve_a_bench(device: PyboardDevice, name: str) -> None:
    with (
        patch("evencell_hil.link.READ_TIMEOUT_S", 3600),
        Bench(unbalanced_pack(name, 1000), BoardChannel(device.processor)) as loop,
    ):
        edges, began_ns = device.board.probe.edge_count, device.processor.now_ns
        type_all(loop, ("start",))
        while device.processor.now_ns - began_ns < 2.1 * LOOKS_PER_COLLECTION * LOOK_EVERY_NS:
            loop.run_for(20)
            type_all(loop, QUESTIONS)
            device.processor.run_for(0.5)
        type_all(loop, CHANGES)
        if loop.violations or not loop.plant.charge_moved_ah or device.board.probe.edge_count != edges:
            raise SystemExit("under a bench, charge must move in the simulation alone, without a violation")


def measure(name: str, seconds: float, rounds: int, period_ms: int) -> bool:
    with Bench(unbalanced_pack(name, period_ms), "pyboard-emulator") as bench:
        device = cast(PyboardDevice, bench.device)
        fill_the_fault_log(device)
        watch, erases = Watch(device), len(device.processor.flash.erased)
        bench.run_for(1 + 8 * period_ms / 1000)
        error_mv = reading_error_mv(bench)
        equalize(bench, watch, seconds, rounds, period_ms)
        alone, late_ms = watch.take_least_heap(), watch.longest_wait_ns / 1e6 - period_ms
        ran_s, moved_mah = bench.time_s, 1000 * bench.plant.charge_moved_ah
        serve_a_bench(device, name)
        served = watch.take_least_heap()
        erases = len(device.processor.flash.erased) - erases
        violations = len(bench.violations)
    estimate = alone.size - estimated_heap(device.config)
    print(
        f"{name:18}{ran_s:6.0f}{error_mv:9.1f}{moved_mah:7.1f}{violations:11}{erases:7}{late_ms:8.1f}"
        f"{alone.free:7}{alone.longest_free:7}{served.free:12}{served.longest_free:7}{estimate:10}",
        flush=True,
    )
    is_roomy = LEAST_FREE_BYTES <= estimate <= served.free
    return is_roomy and not violations and not erases and moved_mah > 0 and late_ms <= LATEST_MS


def main() -> None:
    boards = [name for name in board_names() if name.startswith("pyboard")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", choices=boards, help="default: all")
    parser.add_argument("--seconds", type=float, default=20, help="at least, of each board's time")
    parser.add_argument("--rounds", type=int, default=2, help="of commands and a fault")
    parser.add_argument("--period-ms", type=int, default=100)
    options = parser.parse_args()
    print(
        f"{'':18}     s error mV    mAh violations erases late ms   free  piece under bench  piece estimated"
    )
    names = [options.board] if options.board else boards
    met = [measure(name, options.seconds, options.rounds, options.period_ms) for name in names]
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
