"""What start-up needs from a processor, and the part of a USB port that the processors share."""

import select
from time import sleep_us

from ..hardware import Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import SPI

SPI_HZ = 1_000_000
_NAP_US = 250


class PolledPort(Port):
    def __init__(self, stream: "Any") -> None:
        self._input = select.poll()
        self._input.register(stream, select.POLLIN)

    def wait(self, timeout_us: int) -> None:
        # A poll counts whole milliseconds and may run one over.
        if timeout_us >= 2000:
            self._input.ipoll(timeout_us // 1000 - 1)
        elif timeout_us > 0:
            sleep_us(min(timeout_us, _NAP_US))


class Mcu:
    name = ""  # as in config.json

    def gate_driver(self, name: str) -> "Callable[..., Any]":
        """Load one of this processor's drivers for legs, and return its class."""
        raise NotImplementedError

    def spi(self, wiring: "dict[str, Any]") -> "SPI":
        """The bus at SPI_HZ or less, in mode 3."""
        raise NotImplementedError

    def open_port(self) -> Port:
        """Take over the USB serial port. Ctrl-C becomes a byte like any other."""
        raise NotImplementedError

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
