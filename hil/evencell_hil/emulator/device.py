"""The emulator targets: the production firmware on an emulated board, on its own clock."""

import math
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from evencell.boards import Board, board_names, load_board
from evencell.boards.features import installed, left_out
from evencell.boards.mcus import PYBOARD
from evencell.boards.pins import pin_uses
from evencell.boards.schema import Can, Precharge
from evencell.errors import InputError, LinkError
from evencell.flash import flash
from evencell.flash.image import linked_firmware
from evencell.shape import Shape
from evencell_fw.app import FAULT, STATES
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings
from evencell_hil.link import Link
from evencell_hil.scenario import BENCH_FAULTS, DEFAULT_STALL_S, Scenario
from evencell_hil.world import World

from .pico import Pico
from .ports import BlockingPort, BoardChannel
from .wired import WiredBoard
from .wired_pico import WiredPico

PICO_TARGET, PYBOARD_TARGET = "pico-emulator", "pyboard-emulator"
LONGEST_RUN_S = 120


class _Emulator(NamedTuple):
    title: str
    longest_run_s: int
    wall_s_per_s: int  # roughly, with the default sample period


_EMULATORS = {
    PICO_TARGET: _Emulator("Pico", LONGEST_RUN_S, 25),
    PYBOARD_TARGET: _Emulator("pyboard", 7200, 1),
}
_EMULATED_FAULTS = ("reset", "power-cycle", "stall", "usb-unplug")
_STEP_US = 100_000
_STREAM_MS = 1000  # a record costs the board as much time as five steps
_SOC = re.compile(rb" soc_pct=([\d.]+)")
_RECORD = re.compile(rb"@ .*state=(\w+) .*spread_mv=([-\d.]+) ")
_FLASH_TIMEOUT_S = 3600  # for each wait; the emulator's own time limits come first


def check_scenario(scenario: Scenario, real_time: bool = False, target: str = PICO_TARGET) -> None:
    """Refuse what this target cannot do, before the long wait for flashing."""
    title, longest_run_s, wall_s_per_s = _EMULATORS[target]
    if real_time:
        raise InputError(f"--real-time: the emulated {title} can be slower than real time")
    try:
        if scenario.duration_s > longest_run_s:
            raise InputError(
                f"duration_s: {target} runs at most {longest_run_s} s, and {scenario.duration_s:g} s "
                f"would take about {scenario.duration_s * wall_s_per_s / 3600:.1f} h; shorten the scenario, "
                "as in the bundled `emulator`, or use the default target"
            )
        for number, fault in enumerate(scenario.fault, 1):
            if fault.kind in BENCH_FAULTS and fault.kind not in _EMULATED_FAULTS:
                raise InputError(f"fault[{number}].kind: {_not_emulated(fault.kind, target)}")
        board_config(scenario.firmware_config(scenario.make_plant(scenario.seed)), target)
    except InputError as error:
        raise InputError(f"{scenario.source}: {str(error).removeprefix(f'{scenario.source}: ')}") from error


def board_config(config: Mapping[str, Any], target: str = PICO_TARGET) -> dict[str, Any]:
    """config.json for the smallest bundled board of this emulator that takes a bench's pack."""
    title = _EMULATORS[target].title
    prefix = f"{title.lower()}-{config['topology']}-"
    boards = [load_board(name) for name in board_names() if name.startswith(prefix)]
    if not boards:
        raise InputError(f"topology: no {title} board drives {config['topology']}")
    fitting = [board for board in boards if board.file.pack.modules >= config["modules"]]
    if not fitting:
        most = max(board.file.pack.modules for board in boards)
        raise InputError(f"pack.modules: a {title} drives at most {most} of {config['topology']}")
    count = Shape.from_keys(config).count
    fitting.sort(key=lambda board: (board.file.pack.shape.count != count, -board.file.pack.shape.count))
    board = min(fitting, key=lambda board: (board.file.pack.modules, _capacity_misfit(board, config)))
    board = board.resized(config["modules"], config["cells_per_module"])
    board = _with_can(_changed(board, precharge=None), config.get("can"))
    if "precharge_ms" in config:
        board = _with_precharge(board, config["precharge_ms"])
    flashed = dict(board.config())
    flashed |= {"cell": config["cell"], "settings": config["settings"]}
    flashed["without"] = left_out(flashed, installed(flashed))
    try:
        Settings(flashed)
    except Refused as error:
        raise InputError(f"on a board, {error}") from error
    return flashed


def _capacity_misfit(board: Board, config: Mapping[str, Any]) -> float:
    """A board's current sensors are sized for its own cells."""
    return abs(math.log(board.cell.nominal()["capacity_mas"] / config["cell"]["capacity_mas"]))


def _with_can(board: Board, frames: str | None) -> Board:
    if frames is None:
        return _changed(board, can=None)
    if board.mcu is PYBOARD:
        # Its own controller takes the pins of the permissions.
        for name in ("charge_allowed", "discharge_allowed"):
            board = _changed(board, signals=board.file.signals.model_copy(update={name: _free_pin(board)}))
        return _changed(board, can=Can.model_validate({"frames": frames}))
    if not (pin := board.file.can.cs if board.file.can else _free_pin(board)):
        raise InputError(f"can: {board.name} has no pin left for a CAN controller")
    return _changed(board, can=Can.model_validate({"frames": frames, "cs": pin, "crystal_mhz": 16}))


def _with_precharge(board: Board, duration_ms: int) -> Board:
    pin = _free_pin(board)
    if not pin or not board.file.signals.discharge_allowed:
        raise InputError(f"dc_link: {board.name} has no pins left for a load relay with pre-charge")
    return _changed(board, precharge=Precharge(pin=pin, duration_ms=duration_ms))


def _free_pin(board: Board) -> str | None:
    used = {use.pin for use in pin_uses(board.file)}
    used |= {*board.mcu.button, *board.mcu.pulled_up}
    return next((pin for pin in board.mcu.header if pin not in used), None)


def _changed(board: Board, **tables: object) -> Board:
    return replace(board, file=board.file.model_copy(update=tables))


class BoardDevice(ABC):
    """Typing a command takes the board's time, so the plant moves on by some milliseconds meanwhile."""

    target: str

    def __init__(self, world: World, config: Mapping[str, Any], on_notice: Callable[[str], None]) -> None:
        self.state = STATES[0]
        self.spread_mv = 0.0
        self.soc_pct: float | None = None
        self.config = board_config(config, self.target)
        self.board = self._build(world)
        self.processor = self.board.processor
        if can := self.board.front_end.can:
            can.on_frame = world.send_frame
        self.link = Link(BoardChannel(self.processor))
        self.link.patience_s = math.inf
        self.link.on_notice = self._take_notice
        self._on_notice = on_notice
        self._faults_told: set[str] = set()
        self._unplugged = False
        self.link.on_text = self._take_text
        self._text = b""
        self._record_us = 0  # when the last stream record came
        self._flashed = False

    @abstractmethod
    def _build(self, world: World) -> WiredBoard:
        """A new processor, wired as `config` says."""

    def deploy(self) -> None:
        """Put the firmware on the board, and start it."""
        port: Any = BlockingPort(self.processor)
        flash(self.config, port, timeout_s=_FLASH_TIMEOUT_S)

    def boot(self, watchdog_reset: bool = False) -> None:
        self.disturb("usb-unplug", None, active=False)  # the bench sees a start only over USB
        if not self._flashed:
            self.deploy()
            self._flashed = True
            self.board.power_plant()
        elif watchdog_reset:
            self.processor.expire_watchdog()
        else:
            self.processor.power_cycle()
        self.state = STATES[0]
        self._ask_for_records()

    def step(self, until_us: int) -> None:
        self.processor.run_for(max(0, min(until_us - self.board.time_us, _STEP_US)) / 1e6)
        self.board.catch_up()
        self.link.receive(wait=False)
        is_silent = self.board.time_us - self._record_us > 2000 * _STREAM_MS  # after `stream off`, or a reset
        if is_silent and self.processor.serial.connected:
            self._ask_for_records()

    def command(self, line: str) -> list[str]:
        if self._unplugged:
            return ["error: the USB cable is unplugged"]
        reply = self.link.command(line)
        self.board.catch_up()
        return reply

    def disturb(self, kind: str, value: float | None, active: bool) -> None:
        if kind == "usb-unplug":
            if active != self._unplugged:
                self._unplugged = active
                (self.processor.serial.unplug if active else self._plug)()
        elif kind == "stall" and active:
            self.processor.stall(DEFAULT_STALL_S if value is None else value)
        elif active:
            raise InputError(_not_emulated(kind, self.target))

    def figures(self) -> dict[str, Any]:
        return {"board": self.config["board"]["name"]}

    def close(self) -> None:  # noqa: B027
        """The emulator runs only inside calls, so there is nothing to stop."""

    def _plug(self) -> None:
        """Notices have been lost meanwhile, so the faults come from the log."""
        serial = self.processor.serial
        serial.plug()
        self.processor.run_until(lambda: serial.connected)
        for line in self.command("faults"):
            if line.startswith("log: "):
                self._take_notice("fault " + line.removeprefix("log: "))

    def _take_notice(self, notice: str) -> None:
        if notice not in self._faults_told:
            self._on_notice(notice)
        if notice.startswith("fault "):
            self._faults_told.add(notice)

    def _ask_for_records(self) -> None:
        self.command(f"stream {_STREAM_MS}")
        self._record_us = self.board.time_us

    def _take_text(self, text: bytes) -> None:
        *lines, self._text = (self._text + text).split(b"\n")
        for line in lines:
            if line.startswith(b"evencell: "):
                self.processor.run_for(0.05)  # for the traceback
                rest = b"\n".join([*lines[lines.index(line) :], self._text]) + self.processor.serial.read()
                said = rest.decode(errors="replace").replace("\r", "").partition("\nMicroPython")[0].strip()
                said = linked_firmware(self.config).explain(said)
                raise LinkError(f"the firmware has left its main loop:\n{said}")
            if line.startswith(b"! fault "):
                self.state = STATES[FAULT]
            elif record := _RECORD.match(line):
                self.state, self.spread_mv = record[1].decode(), float(record[2])
                self.soc_pct = float(soc[1]) if (soc := _SOC.search(line)) else None
                self._record_us = self.board.time_us


class EmulatedDevice(BoardDevice):
    target = PICO_TARGET
    board: WiredPico

    def __init__(self, world: World, config: Mapping[str, Any], on_notice: Callable[[str], None]) -> None:
        self.pico = Pico()
        super().__init__(world, config, on_notice)

    def _build(self, world: World) -> WiredPico:
        return WiredPico(self.pico, self.config, world.plant, world.advance_to, world.apply)

    def deploy(self) -> None:
        print("notice: flashing and booting the emulated Pico takes a few minutes", file=sys.stderr)
        super().deploy()


def _not_emulated(kind: str, target: str) -> str:
    return f"{kind} acts on the bench's link or memory, and {target} has pins and flash instead"
