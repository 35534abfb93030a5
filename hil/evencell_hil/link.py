"""The bench's end of the serial link: frames with retries, and console text between them."""

import random
import time
from collections.abc import Callable

from evencell.errors import InputError, LinkError
from evencell_fw.bench import wire
from evencell_fw.errors import Refused
from evencell_hil.channel import READ_TIMEOUT_S, Channel, InProcessChannel

ATTEMPTS = 8
_LONGEST_LINE = 4096
_BAD_FRAME = "error: bad frame"


class Link:
    def __init__(self, channel: Channel, seed: int = 0) -> None:
        self.channel = channel
        self.on_notice: Callable[[str], None] = lambda notice: None
        self.on_text: Callable[[bytes], None] = lambda text: None  # everything but frames, as it arrives
        self.damage: dict[str, float] = {}  # the share of frames that each kind of frame fault strikes
        self.retries = 0
        self.dead = False
        self.patience_s = 2 * READ_TIMEOUT_S  # for one attempt, however much else arrives
        self._random = random.Random(seed)
        self._sequence = 0
        self._frame: bytes | None = None  # a frame that has begun to arrive
        self._line = b""
        self._frames: list[bytes] = []
        self._reply: list[str] | None = None
        self._refused = False

    def request(self, kind: int, payload: bytes = b"", meanwhile: Callable[[], None] | None = None) -> bytes:
        """Send a frame until it is answered, and return the answer's payload.

        `meanwhile` is work to do while the firmware does its own. No frame with such work is damaged.
        """
        self._sequence = (self._sequence + 1) & 0xFFFF
        frame = wire.encode(kind, self._sequence, payload)
        damaged = self.damage and not meanwhile
        answer = self._damaged_attempt(frame) if damaged else self._attempt(frame, meanwhile=meanwhile)
        for _ in range(ATTEMPTS - 1):
            if answer:
                break
            self.retries += 1
            answer = self._attempt(frame)
        if not answer:
            self.dead = True
            raise LinkError(
                f"lost the link: no answer to a frame sent {ATTEMPTS} times; is Evencell running?"
            )
        if answer[0] == wire.ERROR:
            raise InputError(f"the firmware refuses: {answer[1].decode(errors='replace')}")
        return answer[1]

    def command(self, line: str) -> list[str]:
        """Type a console command; return its reply, whose last line is ok or an error."""
        reply: list[str] = []
        self._reply = reply
        try:
            self.channel.write(line.encode() + b"\r")
            deadline = time.monotonic() + ATTEMPTS * self.patience_s
            silences = 0
            while not (reply and (reply[-1] == "ok" or reply[-1].startswith("error:"))):
                silences += not self.receive()
                if silences >= ATTEMPTS or time.monotonic() > deadline:
                    raise LinkError(f"lost the link: no reply to {line!r}")
        finally:
            self._reply = None
        return reply[1:] if reply[0] == line.strip() else reply

    def receive(self, wait: bool = True) -> bool:
        """Sort what has arrived into frames and text; return whether anything had."""
        data = self.channel.read(wait)
        arrived = bool(data)
        while data:
            if self._frame is None:
                text, mark, data = data.partition(b"~")
                if text:
                    self._take_text(text)
                if mark:
                    self._frame = b""
            else:
                part, end, data = data.partition(b"\n")
                self._frame = (self._frame + part)[:_LONGEST_LINE]
                if end:
                    self._frames.append(self._frame)
                    self._frame = None
        return arrived

    def _take_text(self, text: bytes) -> None:
        self.on_text(text)
        *lines, rest = (self._line + text).split(b"\n")
        self._line = rest[:_LONGEST_LINE]
        for raw in lines:
            line = raw.decode(errors="replace").strip()
            if line.startswith("!"):
                self.on_notice(line[1:].strip())
            elif line.startswith(_BAD_FRAME):
                self._refused = True
            elif line and not line.startswith("@") and self._reply is not None:
                self._reply.append(line)

    def _attempt(
        self, frame: bytes, spoil_answer: bool = False, meanwhile: Callable[[], None] | None = None
    ) -> tuple[int, bytes] | None:
        self._refused = False
        self.channel.write(frame)
        if meanwhile:
            meanwhile()
        deadline = time.monotonic() + self.patience_s
        while self.receive() and not self._refused:
            while self._frames:
                text = self._frames.pop(0)
                try:
                    kind, sequence, payload = wire.decode(self._spoiled(text) if spoil_answer else text)
                except Refused:
                    return None
                # A port that echoes returns our own frame, which is no answer.
                if sequence == self._sequence and kind in (wire.OUTPUTS, wire.ACK, wire.ERROR):
                    return kind, payload
            if time.monotonic() > deadline:
                break
        return None

    def _damaged_attempt(self, frame: bytes) -> tuple[int, bytes] | None:
        strikes = {kind for kind, share in self.damage.items() if self._random.random() < share}
        outward = self._random.random() < 0.5
        if "frame-dropped" in strikes:
            if not outward:
                self._attempt(frame)
            return None
        if "frame-corrupt" in strikes:
            if outward:
                return self._attempt(b"~" + self._spoiled(frame[1:]))
            return self._attempt(frame, spoil_answer=True)
        return self._attempt(frame * 2 if "frame-repeated" in strikes else frame)

    def _spoiled(self, text: bytes) -> bytes:
        at = self._random.randrange(len(text) - 5)  # clear of the padding, where a change may mean nothing
        return text[:at] + (b"B" if text[at] == ord("A") else b"A") + text[at + 1 :]


class DirectLink(Link):
    """To firmware in this process, where a sample that no fault strikes needs no frame."""

    channel: InProcessChannel

    def request(self, kind: int, payload: bytes = b"", meanwhile: Callable[[], None] | None = None) -> bytes:
        if kind != wire.SAMPLE or self.damage:
            return super().request(kind, payload, meanwhile)
        outputs = self.channel.hand_over(payload)
        self.receive()
        return outputs
