"""Start-up on MicroPython's Unix port, where the only hardware is a bench on standard input and output."""

import select
import sys
import time

from .. import ticks
from ..console.line import LineReader
from ..hardware import Clock, Port
from ..runtime import Runtime

_LONGEST_FRAME = 4000  # room for samples sent ahead, within what a pseudo-terminal holds


class UnixClock(Clock):
    def now_us(self) -> int:
        return time.ticks_diff(time.ticks_us(), 0) & ticks.MASK


class StandardStreams(Port):
    """Both streams must be non-blocking; the bench opens them so."""

    def __init__(self) -> None:
        self._input, self._output = sys.stdin.buffer, sys.stdout.buffer
        self._poller = select.poll()
        self._poller.register(self._input, select.POLLIN)

    def read(self) -> bytes:
        return self._input.read(_LONGEST_FRAME) or b""

    def write(self, data: bytes) -> int:
        return self._output.write(data) or 0

    def wait(self, timeout_us: int) -> None:
        for event in self._poller.poll(timeout_us // 1000 + 1):
            if event[1] & select.POLLHUP:
                sys.exit()


def main() -> None:
    LineReader.longest_frame = _LONGEST_FRAME
    Runtime(StandardStreams(), UnixClock()).run(lambda: None)
