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
_ANY_HEAP_BYTES = 1 << 29
_LOOK_AT_HEAP_EVERY_MS = 75  # once in a default period, since a look takes milliseconds


class PolledPort(Port):
    """Long waits are the board's spare time: they go to `tend`, which says when it wants its next call."""

    def __init__(self, stream: "Any", tend: "Callable[[], int]") -> None:
        self._input = select.poll()
        self._input.register(stream, select.POLLIN)
        self._tend = tend
        self._collected_ms = self._looked_ms = ticks_ms()
        self._low_bytes = _ANY_HEAP_BYTES  # so the first look clears what start-up has left

    def tidy(self) -> bool:
        """Collect garbage long before the heap runs out, which could happen just before a sample."""
        self._tend()
        now_ms = ticks_ms()
        if ticks_diff(now_ms, self._looked_ms) < _LOOK_AT_HEAP_EVERY_MS:
            return False
        self._looked_ms = now_ms
        if ticks_diff(now_ms, self._collected_ms) < _COLLECT_EVERY_MS and gc.mem_free() > self._low_bytes:
            return False
        gc.collect()
        self._collected_ms, self._low_bytes = now_ms, gc.mem_free() // 2
        return True

    def wait(self, timeout_us: int) -> None:
        if timeout_us > _SPARE_US:
            timeout_us = min(timeout_us, self._tend())
        if timeout_us >= 2000:
            self._input.ipoll(timeout_us // 1000 - 1)  # it counts whole milliseconds, and may run one over
        else:
            sleep_us(timeout_us)


class Mcu:
    name = ""  # as in config.json

    def prepare(self, wiring: "dict[str, Any]") -> None:
        """Refuse wiring that this very board cannot serve, and set up what it has of its own."""

    def finish_loading(self) -> None:
        """Called once the application has been built, before its first sample."""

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
