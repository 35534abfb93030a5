"""What the emulated Pico and pyboard have in common. Time passes only inside the run methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from evencell.errors import EvencellError, LinkError

MICROPYTHON_VERSION = "1.25.0"
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


class ImageUnavailable(LinkError):
    """The MicroPython image is not in the cache and cannot be downloaded."""


class GuestError(EvencellError):
    """Code on the emulated board raised; the message is its traceback."""


class Alarm(Protocol):
    def schedule(self, delay_ns: float, /) -> None:
        """Ring once, after this delay instead of any earlier one."""

    def cancel(self) -> None: ...


class HostSerial(Protocol):
    """The host's end of the board's USB serial port."""

    received: bytearray
    connected: bool

    def write(self, data: bytes) -> None: ...

    def read(self) -> bytes:
        """Take everything that the guest has sent."""

    def unplug(self) -> None: ...

    def plug(self) -> None:
        """`connected` follows once the board has been enumerated."""


class EmulatedBoard(ABC):
    """A pin goes by what machine.Pin takes: a number on the Pico, a name on the pyboard."""

    title: str
    serial: HostSerial
    _raw_repl = False

    @property
    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def alarm(self, action: Callable[[], None]) -> Alarm: ...

    @abstractmethod
    def level(self, pin: Any) -> bool:
        """Whether the chip drives the pin high."""

    @abstractmethod
    def drive(self, pin: Any, high: bool) -> None: ...

    @abstractmethod
    def hard_reset(self) -> None:
        """Reset the chip and wait for USB to return. The flash stays."""

    @abstractmethod
    def expire_watchdog(self) -> None:
        """Have the running watchdog reset the chip now, and wait for USB to return."""

    @abstractmethod
    def stall(self, seconds: float) -> None:
        """From now, execute nothing for so long, not even an interrupt. The rest of the chip goes on."""

    @abstractmethod
    def _run(self, condition: Callable[[], object], seconds: float) -> bool:
        """Whether the condition came to hold within that time."""

    def power_cycle(self) -> None:
        self.hard_reset()

    def after(self, delay_ns: float, action: Callable[[], None]) -> None:
        self.alarm(action).schedule(delay_ns)

    def run_for(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        self._run(until, seconds)

    def run_until(self, condition: Callable[[], object], timeout_s: float = 10) -> None:
        """Run until the condition holds. It is tested at least after serial output."""
        if not self._run(condition, timeout_s):
            raise LinkError(
                f"the emulated {self.title} did not respond within {timeout_s:g} s of its time; "
                f"its last output was {bytes(self.serial.received[-200:])!r}"
            )

    def read_until(self, ending: bytes, timeout_s: float = 10) -> bytes:
        """Take the serial output up to and including the ending."""
        received = self.serial.received
        self.run_until(lambda: ending in received, timeout_s)
        data = bytes(received[: received.index(ending) + len(ending)])
        del received[: len(data)]
        return data

    def start(self, code: str) -> None:
        """Send code to the raw REPL, entering that first if need be. `finish` waits for its end."""
        if not self._raw_repl:
            self.serial.write(b"\r\x03\x01")
            self.read_until(_RAW_PROMPT)
            self._raw_repl = True
        self.serial.write(code.encode() + b"\x04")

    def finish(self, timeout_s: float = 10) -> str:
        """What the started code printed."""
        reply = self.read_until(b"\x04>", timeout_s).removeprefix(b"OK").decode(errors="replace")
        output, traceback, _ = reply.replace("\r\n", "\n").rsplit("\x04", 2)
        if traceback:
            raise GuestError(traceback)
        return output

    def execute(self, code: str, timeout_s: float = 10) -> str:
        self.start(code)
        return self.finish(timeout_s)

    def soft_reset(self) -> None:
        """Ctrl-D at the friendly REPL, which runs main.py once time passes."""
        self.serial.write(b"\x02\x04")
        self.read_until(b"soft reboot\r\n")
        self._raw_repl = False
