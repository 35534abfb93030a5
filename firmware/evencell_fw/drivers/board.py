"""Brings a board up from config.json, runs the application, and leaves everything off however that ends."""

import io
import json
import sys
from time import sleep_ms

from ..hardware import Can, Hardware, Legs, Port, Signals, Switches
from .basics import BoardClock, PinSignals
from .mcu import Mcu
from .sensors import BoardSensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_CONFIG = "config.json"
_DECAY_MS = 5  # for the tank's current to die before the matrix opens


class _NoSwitches(Switches):
    def write(self, lines: tuple[int, ...]) -> None:
        if any(lines):
            raise ValueError("this board has no switches")


class _Board:
    """Keeps each output as it is set up, so that a start that fails half way still ends off."""

    def __init__(self, mcu: Mcu) -> None:
        self.started = False
        self._mcu = mcu
        self._legs: Legs | None = None
        self._switches: Switches = _NoSwitches()
        self._banks = 1
        self._signals: Signals | None = None
        self._can: Can | None = None

    def run(self, config: "dict[str, Any]") -> None:
        drivers = self._connect(config)

        from ..runtime import run  # before the watchdog starts, since it may load much

        run(config, *self._arm(config, *drivers), on_ready=self._mcu.finish_loading)

    def _connect(self, config: "dict[str, Any]") -> tuple[BoardSensors, Legs, Signals]:
        mcu, wiring = self._mcu, config["board"]
        if wiring["mcu"] != mcu.name:
            raise ValueError("%s is for the %s, not the %s" % (_CONFIG, wiring["mcu"], mcu.name))
        mcu.prepare(wiring)
        self._legs = legs = mcu.gate_driver(wiring["legs"]["driver"])(**wiring["legs"]["arguments"])
        self._signals = signals = PinSignals(wiring)
        spi = mcu.spi(wiring["spi"])
        release_bus = None
        if "switches" in wiring:
            from .shift_register import ShiftRegisterSwitches

            self._switches = matrix = ShiftRegisterSwitches(wiring["switches"], spi)
            self._banks = wiring["switches"]["banks"]
            release_bus = matrix.reload
        elif isinstance(legs, Switches):
            self._switches = legs
        if wiring.get("can") == "built-in":
            from .stm32_can import Stm32Can

            self._can = Stm32Can()
        elif "can" in wiring:
            from .mcp2515 import Mcp2515

            self._can = Mcp2515(wiring["can"], spi, release_bus)
        return BoardSensors(config, spi, legs.tripped, release_bus, legs.expired), legs, signals

    def _arm(
        self, config: "dict[str, Any]", sensors: BoardSensors, legs: Legs, signals: Signals
    ) -> "tuple[Hardware, Port, Callable[[], None]]":
        mcu = self._mcu
        watchdog_reset = mcu.reset_by_watchdog()
        feed = mcu.start_watchdog(config["board"]["watchdog_ms"])
        storage = mcu.storage(feed)
        hardware = Hardware(
            BoardClock(), sensors, self._switches, legs, signals, storage, watchdog_reset, self._can
        )
        # The drivers have what they need, and the rest would hold 2 KB of heap.
        config["board"] = {"readable_ma": config["board"].get("readable_ma", {})}
        config["cell"]["ocv_uv"] = config["cell"]["ocv_uv"][:]  # without the room to grow that json left it
        self.started = True
        return hardware, mcu.open_port(sensors.tend), feed

    def turn_off(self) -> None:
        try:
            if self._legs:
                self._legs.stop()
                sleep_ms(_DECAY_MS)
        finally:
            if self._signals:
                self._signals.allow(False, False)
                self._signals.light(False)
            self._switches.write((0,) * self._banks)
            if self._can:
                self._can.begin_round()  # or a frame that nobody has taken would leave when someone comes


def main() -> None:
    mcu = _this_mcu()
    if reason := mcu.reason_for_leaving():
        print(reason)
        return
    board = _Board(mcu)
    reason = "evencell: stopped"
    try:
        try:
            board.run(_read_config())
        finally:
            board.turn_off()
    except (Exception, KeyboardInterrupt) as error:
        reason = _explain(error, board.started)
    finally:
        mcu.leave(reason)


def _this_mcu() -> Mcu:
    platform: str = sys.platform
    if platform == "rp2":
        from .pico_mcu import Pico

        return Pico()
    if platform == "pyboard":
        from .pyboard_mcu import Pyboard

        return Pyboard()
    raise OSError("no drivers for " + platform)


def _read_config() -> "dict[str, Any]":
    try:
        with open(_CONFIG) as file:
            config: dict[str, Any] = json.load(file)
    except (OSError, ValueError):
        raise ValueError(_CONFIG + " is missing or damaged")
    return config


def _explain(error: BaseException, started: bool) -> str:
    cause = "%s: %s" % (type(error).__name__, error)
    if not started:
        return "evencell: not started: %s; run `evencell flash` again" % cause
    text = io.StringIO()
    sys.print_exception(error, text)
    return "evencell: stopped: %s\n%s" % (cause, text.getvalue())
