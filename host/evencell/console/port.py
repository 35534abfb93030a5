"""Runs console commands over a serial port."""

import secrets
import time
from collections import deque
from typing import cast

from serial import Serial

from evencell.errors import LinkError
from evencell.serial_port import open_port

_POLL_S = 0.05
_LONGEST_LINE = 1 << 16
_LONGEST_REPLY = 1000
_KEPT_UNASKED = 10_000
_REPL_PROMPT = ">>> "
_EMERGENCY_STOP = b"\x03"


def ends_reply(line: str) -> bool:
    return line == "ok" or line.startswith("error:")


class ConsolePort:
    """timeout_s is the longest wait for each line of a reply."""

    def __init__(self, name: str, timeout_s: float) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self.records: deque[str] = deque(maxlen=_KEPT_UNASKED)
        self.notices: deque[str] = deque(maxlen=_KEPT_UNASKED)
        self._serial = cast("Serial", open_port(name, _POLL_S))  # every kind of port has its methods
        self._received = bytearray()
        self._in_step = False

    def close(self) -> None:
        self._serial.close()

    def execute(self, line: str) -> list[str]:
        """The reply's lines, without the echo; the last is `ok` or `error: CAUSE`."""
        if not self._in_step:
            self._get_in_step()
        self._in_step = False
        self._write(line.encode() + b"\r")
        echo = ""
        while echo != line:  # a record or a notice may break the echo into pieces
            echo += self._next_line()
            if not line.startswith(echo):
                raise self._garbled()
        reply = self._read_reply()
        self._in_step = True
        return reply

    def interrupt(self) -> None:
        """Send the emergency stop, which overtakes whatever the firmware has queued."""
        self._in_step = False
        self._write(_EMERGENCY_STOP)

    def listen(self) -> None:
        """Gather records and notices for a moment."""
        self._receive()
        while self._take_line() is not None:
            pass

    def _get_in_step(self) -> None:
        """Pass over whatever an earlier user of the port left half typed or unread."""
        # A NUL makes the firmware refuse the line so far, where a bare CR would run it. At a Python
        # prompt the token is a comment.
        token = f"#{secrets.token_hex(4)}"
        self._write(f"\0\r{token}\r".encode())
        seen = ""
        for _ in range(_LONGEST_REPLY):
            seen = seen[-len(token) :] + self._next_line()
            if token in seen:
                self._read_reply()
                return
        raise self._garbled()

    def _read_reply(self) -> list[str]:
        reply: list[str] = []
        while len(reply) < _LONGEST_REPLY:
            reply.append(self._next_line())
            if ends_reply(reply[-1]):
                return reply
        raise self._garbled()

    def _next_line(self) -> str:
        deadline = time.monotonic() + self.timeout_s
        while (line := self._take_line()) is None:
            if self._received.endswith(_REPL_PROMPT.encode()):
                raise LinkError(
                    f"{self.name} is at MicroPython's prompt, so the firmware is not running; "
                    "reset the board, or flash it"
                )
            if time.monotonic() > deadline:
                raise LinkError(
                    f"no answer from {self.name} within {self.timeout_s:g} s; "
                    "is the firmware running, and no other program reading the port?"
                )
            self._receive()
        return line

    def _take_line(self) -> str | None:
        """The next whole line that is part of a reply or an echo. Records and notices are set aside."""
        while (end := self._received.find(b"\n")) >= 0:
            text = self._received[:end].decode("ascii", "replace").rstrip("\r")
            del self._received[: end + 1]
            line = "".join(char if char.isprintable() else "?" for char in text)
            if line.startswith("@"):
                self.records.append(line)
            elif line.startswith("!"):
                self.notices.append(line[1:].strip())
            elif line and not line.startswith("~"):
                return line
        return None

    def _receive(self) -> None:
        try:
            self._received += self._serial.read(max(1, self._serial.in_waiting))
        except OSError as error:
            raise self._lost() from error
        if len(self._received) > _LONGEST_LINE:
            self._received.clear()
            raise self._garbled()

    def _write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost() from error

    def _lost(self) -> LinkError:
        return LinkError(f"lost {self.name}: the cable is out, or another program is using the port")

    def _garbled(self) -> LinkError:
        return LinkError(f"garbled reply from {self.name}; is another program using the port?")
