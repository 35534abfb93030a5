"""Moves bytes between the port and the console, a bounded amount at a time and never blocking."""

from .. import ticks
from ..errors import Refused
from ..hardware import Clock, Port
from . import line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

NOTHING = 0
COMMAND = 1
FRAME = 2
INTERRUPT = 3

_CTRL_C = b"\x03"
_GAP = b"\x00"  # spoils its line, so that two pieces can never join into a command
_MAX_INPUT = 2048
_MAX_OUTPUT = 1024
_SHORT_OUTPUT = 64
_STALL_US = 1_000_000
_TYPED_PER_TURN = 64
# A full queue holds the host back, so that nothing is lost, but a Ctrl-C may be waiting behind it.
_LONGEST_FULL_US = 500_000
_LONGEST_FULL_UNREAD_US = 50_000  # while the host reads nothing, the queue will not drain


class Terminal:
    def __init__(self, port: Port, clock: Clock) -> None:
        self._port = port
        self._clock = clock
        self._reader = line.LineReader()
        self._input = self._output = b""
        self._reply: "Iterator[str] | None" = None
        self._stalled_at: int | None = None
        self._full_at: int | None = None  # when the input filled up, unless the port has been emptied since
        self._overflowed = False
        self._column_zero = True
        self.text = b""  # the command or frame that receive found

    def has_work(self, may_scan: bool = True) -> bool:
        """Whether another turn would get something done without new input."""
        return self._stalled_at is None and bool((may_scan and self._input) or self._output or self._reply)

    def is_stalled(self) -> bool:
        return self._stalled_at is not None

    def is_backed_up(self) -> bool:
        """Whether to hold back what can be skipped: no command is read while the queue is full."""
        return len(self._output) >= _MAX_OUTPUT // 4

    def is_replying(self) -> bool:
        return self._reply is not None

    def receive(self, may_scan: bool = True) -> int:
        """Find the next command or frame, or only queue the input. Ctrl-C overtakes everything."""
        if len(self._input) < _MAX_INPUT or self._has_waited_too_long():
            data = self._port.read()
            if _CTRL_C in data:
                self._input = data[data.rfind(_CTRL_C) + 1 :]
                self._reader.reset()
                self._reply = self._full_at = None
                self._overflowed = False
                return INTERRUPT
            self._queue(data)
        if not (may_scan and self._input) or self._reply is not None or len(self._output) >= _MAX_OUTPUT:
            return NOTHING
        reader = self._reader
        size = len(self._input) if self._input[0] == 126 else _TYPED_PER_TURN
        found, rest = reader.scan(self._input[:size])
        self._input = rest + self._input[size:]
        if reader.echo:
            self._output += reader.echo
            self._column_zero = reader.echo[-1] == 10
            reader.echo = bytearray()
        self.text = reader.text
        if found == line.FRAME:
            return FRAME
        if found == line.BAD_LINE and self._overflowed:
            self._overflowed = _GAP in self._input
            self.refuse("too much came at once, and commands were lost here; wait for each reply")
        elif found == line.BAD_LINE:
            self.refuse("the line holds a character that is not printable ASCII")
        elif found == line.LONG_LINE:
            self.refuse(f"the line is longer than {line.MAX_LINE} characters")
        return COMMAND if found == line.LINE and self.text.strip() else NOTHING

    def _has_waited_too_long(self) -> bool:
        if self._full_at is None:
            self._full_at = self._clock.now_us()
        longest_us = _LONGEST_FULL_UNREAD_US if self.is_stalled() else _LONGEST_FULL_US
        return not 0 <= ticks.diff(self._clock.now_us(), self._full_at) <= longest_us

    def _queue(self, data: bytes) -> None:
        if len(self._input) < _MAX_INPUT:
            self._input += data
            if not data:
                self._full_at = None
        elif data:
            self._overflowed = True
            self._input = self._input[:_MAX_INPUT] + _GAP + (b"\r" if data[-1] in (10, 13) else b"")

    def reply(self, lines: "Iterator[str]") -> None:
        """Send the lines, one a turn, and then ok."""
        self._reply = lines

    def refuse(self, cause: str) -> None:
        self._reply = None
        self.send_line("error: " + cause)

    def forget_line(self) -> None:
        self._reader.reset()

    def send_line(self, text: str) -> None:
        """Queue a line of its own. It is dropped whole if the host has let the queue fill."""
        if len(self._output) < 2 * _MAX_OUTPUT:
            self._output += (b"" if self._column_zero else b"\r\n") + text.encode() + b"\r\n"
            self._column_zero = True

    def send_frame(self, frame: bytes) -> None:
        self._output += frame

    def transmit(self) -> None:
        # Each write copies what is left, so a long queue would fill a board's heap with garbage.
        if self._reply is not None and len(self._output) < (
            _MAX_OUTPUT if self.is_stalled() else _SHORT_OUTPUT
        ):
            try:
                self.send_line(next(self._reply))
            except StopIteration:
                self._reply = None
                self.send_line("ok")
            except Refused as error:
                self.refuse(str(error))
        if not self._output:
            return
        sent = self._port.write(self._output)
        if sent:
            self._output = self._output[sent:]
            self._stalled_at = None
        elif self._stalled_at is None:
            self._stalled_at = self._clock.now_us()
        elif ticks.diff(self._clock.now_us(), self._stalled_at) > _STALL_US:
            # Nobody is reading. Drop the backlog, so that commands such as stop still get through.
            self._output, self._reply, self._stalled_at = b"", None, None
            self._column_zero = False
