"""The clock, the status outputs and the files, which work alike on every board."""

from errno import ENOENT
from time import ticks_us

from machine import Pin

from ..hardware import Clock, Signals, Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


# The stubs give ticks a type of their own; they are ints that wrap as the ticks module expects.
now_us: "Callable[[], int]" = ticks_us  # type: ignore[assignment]


class BoardClock(Clock):
    def now_us(self) -> int:
        return now_us()


class PinSignals(Signals):
    """All active high, and all optional."""

    def __init__(self, board: "dict[str, Any]") -> None:
        self._charge, self._discharge, self._precharge, self._led = (
            Pin(board[name], Pin.OUT, value=0) if name in board else None
            for name in ("charge_allowed", "discharge_allowed", "precharge", "led")
        )

    def allow(self, charge: bool, discharge: bool, precharge: bool = False) -> None:
        if self._charge:
            self._charge(charge)
        if self._discharge:
            self._discharge(discharge)
        if self._precharge:
            self._precharge(precharge)

    def light(self, on: bool) -> None:
        if self._led:
            self._led(on)


class FlashStorage(Storage):
    """Files beside main.py. Opening, writing and closing may each stall for an erase."""

    def __init__(self, feed_watchdog: "Callable[[], None]") -> None:
        self._feed = feed_watchdog

    def read(self, name: str) -> bytes | None:
        try:
            with open(name, "rb") as file:
                content: bytes = file.read()
                return content
        except OSError as error:
            return None if error.errno == ENOENT else b""

    def write(self, name: str, data: bytes) -> None:
        self._feed()
        try:
            with open(name, "wb") as file:
                self._feed()
                file.write(data)
                self._feed()
        finally:
            self._feed()
