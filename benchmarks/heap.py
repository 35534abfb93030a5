"""The heap that a pyboard's firmware takes, and how long commands wait for code from flash.

Runs on the emulated Pico, for some minutes. Fails if the firmware runs out of memory or misses a deadline.
"""

import argparse

import numpy as np
from _pyboard_heap import PyboardOnPico

from evencell.boards import load_board
from evencell_hil.bench import Bench
from evencell_hil.emulator.device import EmulatedDevice
from evencell_hil.emulator.instrumented import InstrumentedDevice
from evencell_hil.scenario import make_scenario

TARGET_BYTES = 70 * 1024
PYBOARD_HEAP_BYTES = 100_000
# Between them these load every unit that a command can, and the last two load two each.
COMMANDS = ("status", "help rest_s", "stop", "select 3 10", "set policy published", "defaults")


def make_bench() -> Bench:
    start_v = np.random.default_rng(1).uniform(3.55, 3.95, 24).round(3).tolist()
    pack = {"cell": "ncr18650pf", "modules": 2, "cells_per_module": 12, "initial_ocv_v": start_v}
    return Bench(make_scenario({"pack": pack}), "cpython")


def measure_pyboard(heap_bytes: int) -> None:
    bench = make_bench()
    board = PyboardOnPico(bench.world, bench.config, load_board("pyboard-cidab-24").config(), heap_bytes)

    def show(moment: str) -> None:
        used, longest_free = board.heap()
        print(f"{moment:34}{used:8}{heap_bytes - used:8}{longest_free:14}", flush=True)

    board.boot()
    board.command("stream off")
    print(f"{f'pyboard-cidab-24: bytes of {heap_bytes}':34}{'used':>8}{'free':>8}{'in one piece':>14}")
    show("started")
    board.command("start")
    while not bench.plant.connected:
        board.step(bench.plant.time_us + 100_000)
    board.step(bench.plant.time_us + 100_000)
    show(f"equalizing (target {TARGET_BYTES})")
    time_commands(board)
    board.trip()
    board.pico.read_until(b"fault overcurrent-trip")
    show("after those, and a fault")


def measure_pico() -> None:
    bench = make_bench()
    board = InstrumentedDevice(bench.world, bench.config, print)
    board.boot()
    board.command("stream off")
    board.pico.run_for(0.7)  # `select` needs valid readings
    print("pico-cidab-24")
    time_commands(board)


def time_commands(board: EmulatedDevice) -> None:
    """A line's echo leaves after the command has acted. The time includes any step that it waits for."""
    for line in COMMANDS:
        began_ns = board.pico.now_ns
        board.pico.serial.write(f"{line}\r".encode())
        board.pico.read_until(b"\r\n")
        print(f"  {line:24}acts within {(board.pico.now_ns - began_ns) / 1e6:.0f} ms", flush=True)
        board.pico.read_until(b"ok\r\n", timeout_s=1)
    if (standing := board.command("faults")[0]) != "standing: none":
        raise SystemExit(standing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("pyboard", "pico"))
    parser.add_argument("--heap", type=int, default=PYBOARD_HEAP_BYTES, help="bytes that the ballast leaves")
    arguments = parser.parse_args()
    if arguments.only != "pico":
        measure_pyboard(arguments.heap)
    if arguments.only != "pyboard":
        measure_pico()


if __name__ == "__main__":
    main()
