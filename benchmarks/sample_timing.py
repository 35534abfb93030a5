"""How late the production firmware's samples come on the emulated Pico, for every bundled Pico board.

Each board equalizes at the default period while it streams every sample and answers one command after
another, and then meets a fault. A sample is late by the time from its deadline until the guard has its
readings, so the conversion and the SPI traffic count too. Sampling and the guard run with the heap locked:
an allocation in them ends the firmware, and this benchmark. Fails if any sample is over 25 ms late.
"""

import argparse
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from evencell.boards import board_names, load_board
from evencell_hil.bench import Bench
from evencell_hil.emulator.instrumented import InstrumentedDevice, Traced
from evencell_hil.scenario import make_scenario

LIMIT_MS = 25
BOARDS = [name for name in board_names() if name.startswith("pico-")]
LONGEST_START_S = 30
USB_ASLEEP_S = 5
READING_COMMANDS = ("status", "cells", "faults", "version", "help stream")
LONG_COMMANDS = ("get", "help")  # a line a turn, like cells, so the first board stands for all

DEADLINE = Traced("schedule.Schedule.step", 1, reports="-self.until_due_us()")
GUARD = Traced("scheduler.Scheduler.take_sample", heap_locked=True)
FLASH_WRITE = Traced("drivers.basics.FlashStorage.write", 2)
TRACED = (
    DEADLINE,
    GUARD,
    FLASH_WRITE,
    Traced("scheduler.Scheduler.start_sample", heap_locked=True),
    Traced("drivers.sensors.BoardSensors.tend", heap_locked=True),
    Traced("scheduler.Scheduler._run_tasks"),
    Traced("station.Station.report"),
    Traced("runtime.Runtime._handle", 1),
    Traced("console.terminal.Terminal.transmit"),
)


def scenario_keys(name: str) -> dict[str, Any]:
    board = load_board(name)
    config = board.config()
    pack = board.file.pack.model_dump(exclude_none=True)
    soc = np.random.default_rng(1).uniform(0.12, 0.8, board.file.pack.shape.count)
    keys = {"topology": config["topology"], "pack": pack | {"initial_soc": soc.round(3).tolist()}}
    return keys | {"settings": config["settings"]} | ({"can": config["can"]} if "can" in config else {})


class TimedBoard:
    def __init__(self, name: str) -> None:
        self.bench = bench = Bench(make_scenario(scenario_keys(name)), "cpython")
        self.device = InstrumentedDevice(bench.world, bench.config, lambda notice: None, TRACED)
        self.device.boot()
        self.worst_ms = 0.0

    def exercise(self, thoroughly: bool) -> None:
        pico, can = self.device.pico, self.device.board.front_end.can
        self.command("stream 100")
        with self.phase("auto, until the legs run"):
            self.command("start")
            self.await_switching()
        with self.phase("commands"):
            for line in READING_COMMANDS + LONG_COMMANDS * thoroughly:
                self.command(line)
        if can:
            with self.phase("nobody on the CAN bus"):
                can.join("empty")
                self.run_for(3)
        if thoroughly:
            with self.phase(f"USB suspended for {USB_ASLEEP_S} s"):
                pico.serial.suspend()
                pico.run_for(USB_ASLEEP_S)
                pico.serial.resume()
                self.command("version")
        with self.phase("published"):
            self.command("set policy published")
            self.await_switching()
            self.run_for(0.2)
        self.expect("standing: none")
        with self.phase("a fault"):
            self.bench.plant.inject("overtemperature")
            self.run_until(lambda: not self.bench.world.wires.charge_allowed, "the fault did not trip")
            self.run_for(0.2)
        self.expect("standing: overtemperature")

    @contextmanager
    def phase(self, title: str) -> Iterator[None]:
        """Print a row for the samples taken meanwhile."""
        device = self.device
        device.calls.clear()
        device.reports.clear()
        yield
        late_ms, after_write_ms, wrote = [], [], False
        lateness_us = iter(device.reports)
        took_ms = defaultdict(list)
        for call in device.calls:
            took_ms[call.path].append(call.took_us / 1e3)
            wrote |= call.path == FLASH_WRITE.path
            if call.path == DEADLINE.path and (late_us := next(lateness_us)) >= 0:
                (after_write_ms if wrote else late_ms).append(late_us / 1e3)
                wrote = False
        self.worst_ms = max(self.worst_ms, *late_ms)
        longest_ms = [max(took_ms[traced.path], default=0) for traced in (GUARD, *TRACED[-4:])]
        figures = "".join(f"{ms:9.1f}" for ms in (statistics.median(late_ms), max(late_ms), *longest_ms))
        note = f"  {max(after_write_ms):.1f} late after a flash write" if after_write_ms else ""
        print(f"  {title:26}{len(late_ms):8}{figures}{note}", flush=True)

    def command(self, line: str) -> list[str]:
        reply = self.device.command(line)
        if reply[-1] != "ok":
            raise SystemExit(f"{line}: {reply[-1]}")
        return reply

    def run_for(self, seconds: float) -> None:
        end_us = self.device.board.time_us + round(seconds * 1e6)
        while self.device.board.time_us < end_us:
            self.device.step(end_us)

    def run_until(self, condition: Callable[[], object], complaint: str) -> None:
        for _ in range(20 * LONGEST_START_S):
            self.run_for(0.05)
            if condition():
                return
        raise SystemExit(f"{complaint} within {LONGEST_START_S} s")

    def await_switching(self) -> None:
        world = self.bench.world
        self.run_until(lambda: any(world.wires.legs) or world.wires.pulses, "the converter did not start")

    def expect(self, standing: str) -> None:
        found = next(line for line in self.command("faults") if line.startswith("standing"))
        if not found.startswith(standing) or self.bench.violations:
            raise SystemExit(f"{found}; violations: {self.bench.violations}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", choices=BOARDS, nargs="+", default=BOARDS)
    heads = ("median", "worst", "guard", "thinking", "record", "command", "reply")
    print(f"{'':36}{'late, ms':>18}{'the longest, ms':>45}")
    worst_ms = 0.0
    for name in parser.parse_args().board:
        print(f"{name:28}{'samples':>8}" + "".join(f"{head:>9}" for head in heads), flush=True)
        board = TimedBoard(name)
        board.exercise(thoroughly=name == BOARDS[0])
        worst_ms = max(worst_ms, board.worst_ms)
    print(f"worst: {worst_ms:.1f} ms late (limit {LIMIT_MS}); the guard allocated nothing")
    print(f"this took {time.process_time():.0f} s of CPU")
    raise SystemExit(worst_ms > LIMIT_MS)


if __name__ == "__main__":
    main()
