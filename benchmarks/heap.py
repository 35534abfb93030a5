"""The heap that a pyboard's firmware takes, and how long commands wait for code from flash.

Runs on the emulated Pico, for some minutes. Fails if the firmware is over its target or misses a deadline.
"""

import argparse
from unittest.mock import patch

import numpy as np
from _pyboard_heap import Heap, PyboardOnPico

from evencell.boards import load_board
from evencell_fw import records
from evencell_fw.bench.rig import MemoryStorage
from evencell_fw.fault_table import NAMES
from evencell_fw.faults import LOG_LENGTH
from evencell_hil.bench import Bench
from evencell_hil.emulator.device import EmulatedDevice
from evencell_hil.emulator.instrumented import InstrumentedDevice
from evencell_hil.emulator.ports import PicoChannel
from evencell_hil.scenario import Scenario, make_scenario

TARGET_BYTES = 70 * 1024
PYBOARD_HEAP_BYTES = 100_000
# Between them these load every unit that a command can, and the last two load two each.
COMMANDS = ("status", "help rest_s", "stop", "select 3 10", "stream on", "set policy published", "defaults")


def make_pack_scenario(**keys: object) -> Scenario:
    start_v = np.random.default_rng(1).uniform(3.55, 3.95, 24).round(3).tolist()
    pack = {"cell": "ncr18650pf", "modules": 2, "cells_per_module": 12, "initial_ocv_v": start_v}
    return make_scenario({"pack": pack, **keys})


def long_used_storage() -> dict[str, bytes]:
    """Saved settings and a full fault log."""
    storage = MemoryStorage()
    log = [[NAMES[number % len(NAMES)], 1, 4321, 7, 86_400 + number, 500] for number in range(LOG_LENGTH)]
    records.save(storage, records.FAULTS, {"boot": 7, "latched": [], "log": log})
    records.save(storage, records.SETTINGS, {"values": {"threshold_mv": 12, "rest_s": 120}})
    return storage.files


class WatchedPyboard:
    def __init__(self, heap_bytes: int, stored: dict[str, bytes]) -> None:
        self._bench = bench = Bench(make_pack_scenario(), "cpython")
        self._heap_bytes = heap_bytes
        config = load_board("pyboard-cidab-24").config()
        self.board = PyboardOnPico(bench.world, bench.config, config, heap_bytes)
        self.board.stored = stored
        self.board.boot()

    def show(self, moment: str, heap: Heap | None = None) -> int:
        used, longest_free = heap or self.board.heap()
        print(f"{moment:44}{used:8}{self._heap_bytes - used:8}{longest_free:14}", flush=True)
        return used

    def equalize(self, moment: str) -> int:
        """Shows the most from `start` to the first transfer, since a plan takes heap while it is made."""
        for line in ("stream off", "set mode cell", "start"):  # the plans between cells take the most
            self.board.command(line)
        heaps = []
        while not self._bench.plant.connected:
            self.board.pico.run_for(0.6)
            heaps.append(self.board.heap())
        return self.show(moment, max(heaps))

    def use_commands_and_trip(self) -> None:
        time_commands(self.board)
        self.board.command("stream off")
        self.board.trip()
        self.board.pico.read_until(b"fault overcurrent-trip")
        self.board.pico.run_for(0.3)  # for the log to be saved

    def serve_a_bench(self) -> None:
        scenario = make_pack_scenario(sample_period_ms=1000)
        with (
            patch("evencell_hil.link.READ_TIMEOUT_S", 3600),
            Bench(scenario, PicoChannel(self.board.pico)) as loop,
        ):
            loop.command("start")
            if not loop.run_until(lambda: loop.plant.charge_moved_ah, 20):
                raise SystemExit("no charge has moved under the bench")
            self.show("equalizing 24 cells under a bench")
            for line in (*COMMANDS, "cells", "save"):
                if (reply := loop.command(line))[-1] != "ok":
                    raise SystemExit(f"{line}: {reply}")
            self.show("after those commands")
        self.show("after the bench has left")


def measure_pyboard(heap_bytes: int) -> bool:
    """Whether the firmware keeps to its target. The bench's end of the link comes on top of that."""
    print(f"{f'pyboard-cidab-24: bytes of {heap_bytes}':44}{'used':>8}{'free':>8}{'in one piece':>14}")
    used = []
    for history, stored in (("new", {}), ("saved settings, full log", long_used_storage())):
        pyboard = WatchedPyboard(heap_bytes, stored)
        used.append(pyboard.equalize(f"{history}: equalizing"))
        pyboard.use_commands_and_trip()
        used.append(pyboard.show("after those commands, and a fault"))
    pyboard.serve_a_bench()
    print(f"most without a bench: {max(used)} (target {TARGET_BYTES})")
    return max(used) <= TARGET_BYTES


def measure_pico() -> None:
    bench = Bench(make_pack_scenario(), "cpython")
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
    met = arguments.only == "pico" or measure_pyboard(arguments.heap)
    if arguments.only != "pyboard":
        measure_pico()
    raise SystemExit(not met)


if __name__ == "__main__":
    main()
