"""Runs the production firmware on the emulated Pico, on a 13-cell board with a shuffled matrix.

Some lines are active low, and some outputs spare. The 74HC595 outputs are read against the wiring page.
Exits with 1 if a selection closes other switches than its own.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

from _shuffled import closed_by_the_page, shuffled_board

from evencell.boards.wiring import wiring
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

SIZES = [7, 6]
SELECTIONS = {
    "select 2 7": {"m1_x_s2", "m1_x_s3", "m1_x_even", "m1_y_s4", "m1_y_s5", "m1_y_even"},
    "select 2": {"m2_x_s1", "m2_x_s4", "m2_x_odd", "m2_y_s1", "m2_y_s4", "m2_y_odd"},
    "stop": set(),
}
SEQUENCE_S = 0.06  # long enough for a change of selection


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        board = shuffled_board(Path(folder), SIZES)
    scenario = make_scenario({"pack": {"cells_per_module": SIZES, "initial_soc": 0.5}, "duration_s": 5})
    with (
        patch("evencell_hil.emulator.device.board_config", return_value=board.config()),
        Bench(scenario, "pico-emulator") as bench,
    ):
        device: Any = bench.device
        right = bench.run_until(lambda: bench.world.wires.charge_allowed, 2) and not bench.plant.reselections
        for command, wanted in SELECTIONS.items():
            bench.client.command(command)
            bench.run_for(SEQUENCE_S)
            closed = closed_by_the_page(wiring(board), device.board.front_end.registers.outputs)
            print(f"{command}: {' '.join(sorted(closed)) or 'all open'}")
            right &= closed == wanted
    print(f"{len(bench.faults)} faults, {len(bench.violations)} violations")
    sys.exit(0 if right and not (bench.faults or bench.violations) else 1)


if __name__ == "__main__":
    main()
