"""Cuts the emulated pyboard's power while it logs a fault, time after time, and starts it again each time.

The cuts fall inside the programming of words spread over the entry, or just after them. Fails if the firmware
or the settings suffer, if the log loses an earlier entry, or if anything is erased.
"""

import argparse
import random
import sys
from typing import cast

from evencell_fw.journal import JOURNAL_START
from evencell_hil.bench import Bench
from evencell_hil.emulator.pyboard_device import PyboardDevice
from evencell_hil.emulator.stm32.flash import FLASH_START
from evencell_hil.emulator.stm32.system import POWER_ON
from evencell_hil.scenario import make_scenario

LOG_SIZE_EVERY = 10  # cuts; a write that is left alone makes the log longer, and shows its size


class Trial:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.pyboard = cast(PyboardDevice, bench.device).processor
        self.words = 0
        self._cut: tuple[int, float] | None = None
        self.pyboard.flash.on_busy = self._on_busy

    def log_a_fault(self, cell: int, cut: tuple[int, float] | None) -> bool:
        """The cut is at a word's number, and a share of its time. False if the entry was shorter."""
        bench, pyboard = self.bench, self.pyboard
        bench.command("stream 300")  # or the bench would ask for it, perhaps just as the power fails
        bench.run_for(0.5)
        if bench.command("clear") != ["ok"]:
            raise SystemExit("the fault does not clear")
        bench.run_for(0.15)
        self.words, self._cut, resets = 0, cut, len(pyboard.resets)
        bench.inject("overvoltage", cell, duration_s=0.3)
        bench.run_for(0.35)
        self._cut = None
        was_cut = cut is not None and self.words > cut[0]
        bench.run_for(0.01)
        if pyboard.resets[resets:] != [POWER_ON] * was_cut:
            raise SystemExit(f"the cut at {cut} gave the resets {pyboard.resets[resets:]}")
        pyboard.run_until(lambda: pyboard.serial.connected)
        return was_cut

    def log(self) -> list[str]:
        return [line for line in self.bench.command("faults") if line.startswith("log: ")]

    def _on_busy(self, duration: int) -> None:
        if self._cut and self._cut[0] == self.words:
            cut = self.pyboard.alarm(lambda: self.pyboard.request_reset(POWER_ON))
            cut.ring_in(round(self._cut[1] * duration))
        self.words += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cuts", type=int, default=40)
    cuts, chance = parser.parse_args().cuts, random.Random(1)
    pack = {"cell": "ncr18650pf", "modules": 1, "cells_per_module": 12}
    with Bench(make_scenario({"pack": pack, "duration_s": 3600}), "pyboard-emulator") as bench:
        trial = Trial(bench)
        flash = trial.pyboard.flash
        firmware, erases = flash.memory[: JOURNAL_START - FLASH_START], len(flash.erased)
        bench.command("set threshold_mv 17")
        bench.command("save")
        kept = size = made = 0
        for number in range(2 * cuts):
            if made == cuts:
                break
            if number % LOG_SIZE_EVERY == 0:
                trial.log_a_fault(1 + number // LOG_SIZE_EVERY % 11, None)
                size = trial.words or size
                print(f"{made} cuts so far, {len(flash.erased) - erases} erases", file=sys.stderr)
            before = trial.log()
            word = (0, size - 1)[number % 2] if number % LOG_SIZE_EVERY < 2 else chance.randrange(size)
            if not trial.log_a_fault(chance.randint(1, 12), (word, chance.uniform(0, 2))):
                continue
            made += 1
            after = trial.log()
            kept += after != before
            if bench.command("get threshold_mv")[0] != "threshold_mv = 17" or "storage-damaged" in str(after):
                raise SystemExit(f"cut {number}, at word {word} of {size}, has damaged a record")
            if not set(before[1:]) <= set(after):
                raise SystemExit(f"cut {number}, at word {word} of {size}, has lost some of the log")
        is_intact = flash.memory[: len(firmware)] == firmware
        erases = len(flash.erased) - erases
    print(f"{made} cuts in entries of up to {size} words: {erases} erases; the new fault survived {kept}")
    print(f"settings and earlier faults kept; firmware and filesystem {'intact' if is_intact else 'CHANGED'}")
    raise SystemExit(made < cuts or erases or not is_intact)


if __name__ == "__main__":
    main()
