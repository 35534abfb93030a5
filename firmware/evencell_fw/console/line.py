"""Sorts incoming bytes into typed lines and bench frames."""

MAX_LINE = 240
MAX_FRAME = 1024

# What a scan ends with.
MORE = 0
LINE = 1
FRAME = 2
BAD_LINE = 3
LONG_LINE = 4

_TAB, _LF, _CR, _ESCAPE, _FRAME_START = 9, 10, 13, 27, 126
_ERASE = (8, 127)


class LineReader:
    """A frame runs from ~ to the end of its line, and may arrive in the middle of a typed one."""

    longest_frame = MAX_FRAME  # a port with memory to spare may raise it

    def __init__(self) -> None:
        self.text = b""  # the finished line or frame
        self.echo = bytearray()
        self.reset()

    def reset(self) -> None:
        self._typed = bytearray()
        self._frame: bytes | None = None
        self._ending = LINE
        self._in_escape = False
        self._previous = 0

    def scan(self, data: bytes) -> tuple[int, bytes]:
        """Consume data up to the first finished line or frame; return what was found and the rest."""
        if self._frame is not None:
            return self._scan_frame(self._frame, data)
        for index, byte in enumerate(data):
            previous = self._previous
            if self._in_escape and byte >= 32:
                # An arrow or function key: it ends at its first letter or ~ after ESC [ or ESC O.
                self._in_escape = byte < 64 or (previous == _ESCAPE and byte in (79, 91))
            elif byte == _FRAME_START:
                return self._scan_frame(b"", data[index + 1 :])
            elif byte == _CR or (byte == _LF and previous != _CR):
                ending, self.text = self._ending, bytes(self._typed)
                self.reset()
                self._previous = byte
                self.echo.extend(b"\r\n")
                return ending, data[index + 1 :]
            elif byte != _LF:
                self._type(32 if byte == _TAB else byte)
            self._previous = byte
        return MORE, b""

    def _type(self, byte: int) -> None:
        self._in_escape = byte == _ESCAPE
        if byte in _ERASE:
            if self._typed:
                self._typed = self._typed[:-1]
                self.echo.extend(b"\b \b")
        elif not 32 <= byte < 127:
            if not self._in_escape:
                self._ending = BAD_LINE  # noise must not be able to shorten a line into a command
        elif len(self._typed) >= MAX_LINE:
            self._ending = LONG_LINE
        else:
            self._typed.append(byte)
            self.echo.append(byte)

    def _scan_frame(self, begun: bytes, data: bytes) -> tuple[int, bytes]:
        end = data.find(b"\n")
        carriage_return = data.find(b"\r")
        if carriage_return >= 0 and not 0 <= end < carriage_return:
            end = carriage_return
        if end < 0:
            self._frame = (begun + data)[: self.longest_frame + 1]
            return MORE, b""
        self._frame = None
        self.text = (begun + data[:end])[: self.longest_frame + 1]
        if end == carriage_return:
            self._previous = _CR
        return FRAME, data[end + 1 :]
