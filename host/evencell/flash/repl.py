"""Takes a board from any state to MicroPython's raw REPL, and back to the firmware."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import serial
from mpremote.transport_serial import SerialTransport  # type: ignore[import-untyped]

from evencell.errors import LinkError
from evencell.flash.usb import BoardPort

_ATTEMPTS = 4
_PROMPT = b">>> "
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n"
_REBOOTED = b"soft reboot\r\n"
_OK = b"\nok\r\n"

# Ctrl-C stops a foreign program, ends a half-sent command and stops the equalizer; `exit` makes the firmware
# disarm its watchdog and leave. Neither does harm in the other states.
_STOP = b"\x03\rexit\r"
_RAW_MODE = b"\x01"
_FRIENDLY_MODE = b"\x02"
_SOFT_RESET = b"\x04"


class Repl(SerialTransport):  # type: ignore[misc]
    """mpremote's transport, with one adjustable timeout, on a port that may drop and come back."""

    def __init__(self, port: str | serial.SerialBase, timeout_s: float) -> None:
        self._port = BoardPort(port) if isinstance(port, str) else None
        self._timeout_s = timeout_s
        self.serial: Any = self._port.open() if self._port else port
        self.use_raw_paste = True

    def close(self) -> None:
        """Close the port, unless the caller opened it."""
        if self._port:
            with contextlib.suppress(OSError):
                self.serial.close()

    def take_control(self) -> bool:
        """Reach a freshly reset raw REPL. False if nothing like MicroPython answers."""
        reached = self._attempt(self._enter_raw_repl)
        self.serial.timeout = self._timeout_s
        return reached

    def restart(self, hard: bool) -> None:
        """Run main.py. A hard reset drops the USB connection."""
        if hard:
            # The pause lets the command's acknowledgement out.
            self.exec_raw_no_follow("import machine, time\ntime.sleep_ms(100)\nmachine.reset()")
        else:
            self.serial.write(_FRIENDLY_MODE + _SOFT_RESET)
            self.read_until(1, _REBOOTED)

    def await_console(self) -> None:
        """Return once the firmware's console answers."""
        heard = bytearray()

        def ask() -> bool:
            self.serial.write(b"\rversion\r")
            heard.extend(self._listen(_OK, _PROMPT))
            return heard.endswith((_OK, _PROMPT))

        if not (self._attempt(ask) and heard.endswith(_OK)):
            said = heard.decode(errors="replace").replace("\r", "").removesuffix(_PROMPT.decode()).strip()
            raise LinkError(f"the files are verified, but the firmware did not start. It said:\n{said}")

    def read_until(self, min_num_bytes: int, ending: bytes, *_: Any, **__: Any) -> bytes:
        """Replaces mpremote's, which polls at 10 ms and gives up after a fixed 10 s."""
        data = self._listen(ending)
        if not data.endswith(ending):
            raise TimeoutError("the board stopped answering")
        return data

    def _enter_raw_repl(self) -> bool:
        self.serial.write(_STOP + _RAW_MODE)
        heard = self._listen(_RAW_BANNER, _PROMPT)
        # Only a prompt shows that the firmware has finished turning off: send no second Ctrl-C before it.
        if heard.endswith(_PROMPT):
            self.serial.write(b"\r" + _RAW_MODE)
            heard = self._listen(_RAW_BANNER)
        if not heard.endswith(_RAW_BANNER):
            return False
        self.serial.write(_RAW_MODE + _SOFT_RESET)
        return all(self._listen(ending).endswith(ending) for ending in (_REBOOTED, _RAW_BANNER))

    def _attempt(self, action: Callable[[], bool]) -> bool:
        """Repeat an exchange that a reset of the board may swallow."""
        for _ in range(_ATTEMPTS):
            try:
                self.serial.timeout = self._timeout_s / _ATTEMPTS
                if action():
                    return True
            except OSError:
                if self._port is None:
                    raise
                self.close()
                self.serial = self._port.reopen(self._timeout_s)
        return False

    def _listen(self, *endings: bytes) -> bytes:
        """What arrives up to one of the endings, or until the port's timeout."""
        deadline = time.monotonic() + self.serial.timeout
        data = bytearray()
        while not data.endswith(endings) and time.monotonic() < deadline:
            byte = self.serial.read(1)
            if not byte:
                break
            data += byte
        return bytes(data)
