"""What start-up needs from a processor, and the part of a USB port that the processors share."""

import gc
import select
from time import sleep_us, ticks_diff, ticks_ms

from ..hardware import Port, Storage
from .basics import FlashStorage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import SPI

SPI_HZ = 1_000_000
_SPARE_US = 20_000
_COLLECT_EVERY_MS = 2000


class PolledPort(Port):
    """Long waits are the board's spare time: they go to `tend`, which says when it wants its next call."""

    def __init__(self, stream: "Any", tend: "Callable[[], int]") -> None:
        self._input = select.poll()
        self._input.register(stream, select.POLLIN)
        self._tend = tend
        self._collected_ms = ticks_ms()

    def wait(self, timeout_us: int) -> None:
        if timeout_us > _SPARE_US:
            if ticks_diff(ticks_ms(), self._collected_ms) > _COLLECT_EVERY_MS:
                gc.collect()  # now, so that the pause never falls in a step
                self._collected_ms = ticks_ms()
                return
            timeout_us = min(timeout_us, self._tend())
        if timeout_us >= 2000:
            self._input.ipoll(timeout_us // 1000 - 1)  # it counts whole milliseconds, and may run one over
        else:
            sleep_us(timeout_us)


class Mcu:
    name = ""  # as in config.json

    def prepare(self, wiring: "dict[str, Any]") -> None:
        """Refuse wiring that this very board cannot serve, and set up what it has of its own."""

    def gate_driver(self, name: str) -> "Callable[..., Any]":
        """Load one of this processor's drivers for legs, and return its class."""
        raise NotImplementedError

    def spi(self, wiring: "dict[str, Any]") -> "SPI":
        """The bus at SPI_HZ or less, in mode 3."""
        raise NotImplementedError

    def open_port(self, tend: "Callable[[], int]") -> Port:
        """Take over the USB serial port. Ctrl-C becomes a byte like any other."""
        raise NotImplementedError

    def storage(self, feed_watchdog: "Callable[[], None]") -> Storage:
        return FlashStorage(feed_watchdog)

    def reset_by_watchdog(self) -> bool:
        """Whether this start is due to a watchdog that was not fed. Ask before starting the watchdog."""
        raise NotImplementedError

    def start_watchdog(self, timeout_ms: int) -> "Callable[[], None]":
        """Return the function that feeds it."""
        raise NotImplementedError

    def leave(self, reason: str) -> None:
        """Print why the firmware has stopped, and get to a REPL at which no watchdog runs."""
        raise NotImplementedError

    def reason_for_leaving(self) -> str:
        """Where leave had to reset the board: the start of its reason, once. Otherwise nothing."""
        return ""
