"""The pico-emulator target: the production firmware on an emulated board, on its own clock."""

import math
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

from evencell.boards import board_names, load_board
from evencell.errors import InputError, LinkError
from evencell.flash import flash
from evencell.flash.image import linked_firmware
from evencell_fw.app import FAULT, STATES
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings
from evencell_hil.link import Link
from evencell_hil.scenario import BENCH_FAULTS, Scenario
from evencell_hil.world import World

from .pico import Pico
from .ports import BlockingPort, PicoChannel
from .wired_pico import WiredPico

LONGEST_RUN_S = 120
_WALL_S_PER_S = 25  # roughly, with the default sample period
_RESETS = ("reset", "power-cycle")
_STEP_US = 100_000
_STREAM_MS = 1000  # a record costs the board as much time as five steps
_RECORD = re.compile(rb"@ .*state=(\w+) .*spread_mv=([-\d.]+) ")
_WATCHDOG_LOAD = 0x40058004
_FLASH_TIMEOUT_S = 3600  # for each wait; the emulator's own time limits come first


def check_scenario(scenario: Scenario, real_time: bool = False) -> None:
    """Refuse what this target cannot do, before the minute that flashing takes."""
    if real_time:
        raise InputError("--real-time: the emulated Pico is slower than real time")
    try:
        if scenario.duration_s > LONGEST_RUN_S:
            raise InputError(
                f"duration_s: pico-emulator runs at most {LONGEST_RUN_S} s, and {scenario.duration_s:g} s "
                f"would take about {scenario.duration_s * _WALL_S_PER_S / 3600:.1f} h; shorten the scenario, "
                "as in the bundled `emulator`, or use the default target"
            )
        for number, fault in enumerate(scenario.fault, 1):
            if fault.kind in BENCH_FAULTS and fault.kind not in _RESETS:
                raise InputError(f"fault[{number}].kind: {_not_emulated(fault.kind)}")
        board_config(scenario.firmware_config(scenario.make_plant(scenario.seed)))
    except InputError as error:
        raise InputError(f"{scenario.source}: {str(error).removeprefix(f'{scenario.source}: ')}") from error


def board_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """config.json for the smallest bundled Pico board that takes a bench's pack."""
    boards = [load_board(name) for name in board_names() if name.startswith(f"pico-{config['topology']}-")]
    fitting = [board for board in boards if board.file.pack.modules >= config["modules"]]
    if not fitting:
        most = max(board.file.pack.modules for board in boards)
        raise InputError(f"pack.modules: a Pico drives at most {most} of {config['topology']}")
    board = min(fitting, key=lambda board: board.file.pack.modules)
    flashed = dict(board.resized(config["modules"], config["cells_per_module"]).config())
    flashed |= {"cell": config["cell"], "settings": config["settings"]}
    try:
        Settings(flashed)
    except Refused as error:
        raise InputError(f"on a board, {error}") from error
    return flashed


class EmulatedDevice:
    """Typing a command takes the board's time, so the plant moves on by some milliseconds meanwhile."""

    def __init__(self, world: World, config: Mapping[str, Any], on_notice: Callable[[str], None]) -> None:
        self.state = STATES[0]
        self.spread_mv = 0.0
        self.config = board_config(config)
        self.pico = Pico()
        self.board = WiredPico(self.pico, self.config, world.plant, world.advance_to, world.apply)
        self.link = Link(PicoChannel(self.pico))
        self.link.patience_s = math.inf
        self.link.on_notice = on_notice
        self.link.on_text = self._take_text
        self._text = b""
        self._record_us = 0  # when the last stream record came
        self._flashed = False

    def deploy(self) -> None:
        """Put the firmware on the board, and start it."""
        print("notice: flashing and booting the emulated Pico takes a minute or two", file=sys.stderr)
        port: Any = BlockingPort(self.pico)
        flash(self.config, port, timeout_s=_FLASH_TIMEOUT_S)

    def boot(self, watchdog_reset: bool = False) -> None:
        if not self._flashed:
            self.deploy()
            self._flashed = True
            self.board.power_plant()
        elif watchdog_reset:
            self.pico.mcu.write_uint32(_WATCHDOG_LOAD, 2)  # a microsecond is left on the counter
            self.pico.run_for(2e-6)
            self.pico.run_until(lambda: self.pico.serial.connected)
        else:
            self.pico.hard_reset()
        self.state = STATES[0]
        self._ask_for_records()

    def step(self, until_us: int) -> None:
        self.pico.run_for(max(0, min(until_us - self.board.time_us, _STEP_US)) / 1e6)
        self.board.catch_up()
        self.link.receive(wait=False)
        if self.board.time_us - self._record_us > 2000 * _STREAM_MS:  # a scenario may have typed `stream`
            self._ask_for_records()

    def command(self, line: str) -> list[str]:
        reply = self.link.command(line)
        self.board.catch_up()
        return reply

    def disturb(self, kind: str, value: float | None, active: bool) -> None:
        if active:
            raise InputError(_not_emulated(kind))

    def figures(self) -> dict[str, Any]:
        return {"board": self.config["board"]["name"]}

    def close(self) -> None:
        """The emulator runs only inside calls, so there is nothing to stop."""

    def _ask_for_records(self) -> None:
        self.command(f"stream {_STREAM_MS}")
        self._record_us = self.board.time_us

    def _take_text(self, text: bytes) -> None:
        *lines, self._text = (self._text + text).split(b"\n")
        for line in lines:
            if line.startswith(b"evencell: "):
                self.pico.run_for(0.05)  # for the traceback
                rest = b"\n".join([*lines[lines.index(line) :], self._text]) + self.pico.serial.read()
                said = rest.decode(errors="replace").replace("\r", "").partition("\nMicroPython")[0].strip()
                said = linked_firmware(self.config).explain(said)
                raise LinkError(f"the firmware has left its main loop:\n{said}")
            if line.startswith(b"! fault "):
                self.state = STATES[FAULT]
            elif record := _RECORD.match(line):
                self.state, self.spread_mv = record[1].decode(), float(record[2])
                self._record_us = self.board.time_us


def _not_emulated(kind: str) -> str:
    return f"{kind} acts on the bench's link or memory, and pico-emulator has pins and flash instead"
