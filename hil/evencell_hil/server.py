"""Offers a running bench's console on a port of its own."""

import os
import select
import socket
import sys
from contextlib import suppress
from typing import Protocol

from evencell_hil.bench import Bench
from evencell_hil.device import LinkedDevice
from evencell_hil.pacer import Pacer

_POLL_S = 0.005
_SLICE_S = 0.02
_LONGEST_SLICE_S = 20.0  # of simulated time, so that typing gets through at any speed


class Visitor(Protocol):
    name: str

    def read(self, timeout_s: float) -> bytes: ...

    def write(self, data: bytes) -> None:
        """Send without blocking. What nobody reads is dropped, as a board drops it."""

    def close(self) -> None: ...


class PseudoTerminal:
    def __init__(self) -> None:
        import tty

        # Holding the visitor's end open as well lets programs come and go.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.name = os.ttyname(self._theirs)

    def read(self, timeout_s: float) -> bytes:
        return os.read(self._ours, 256) if select.select([self._ours], [], [], timeout_s)[0] else b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class Socket:
    """One visitor at a time, from this machine only."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._connection: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._connection or self._listener], [], [], timeout_s)[0]:
            return b""
        if self._connection is None:
            self._connection = self._listener.accept()[0]
            self._connection.setblocking(False)
            return b""
        with suppress(ConnectionError):
            if data := self._connection.recv(256):
                return data
        self._connection.close()
        self._connection = None
        return b""

    def write(self, data: bytes) -> None:
        if self._connection:
            with suppress(BlockingIOError, ConnectionError):
                self._connection.send(data)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._listener.close()


def serve_forever(bench: Bench, visitor: Visitor, speed: float) -> None:
    device = bench.device
    assert isinstance(device, LinkedDevice)
    link, pacer = device.link, Pacer(speed)
    link.on_text = visitor.write
    slice_s = min(_LONGEST_SLICE_S, _SLICE_S * speed)
    reported = 0
    while True:
        while typed := visitor.read(min(_POLL_S, max(0.0, pacer.until(bench.plant.time_us)))):
            # The visitor's ~ must not begin a frame in the middle of the bench's own.
            link.channel.write(typed.replace(b"[3~", b"[3A").replace(b"~", b"?"))
            link.receive(wait=False)
            if pacer.until(bench.plant.time_us) < 0:
                break
        link.receive(wait=False)
        if pacer.until(bench.plant.time_us) <= 0:
            bench.run_for(slice_s)
        for violation in bench.violations[reported:]:
            print(f"violation: {violation.name} at {violation.at_s:g} s: {violation.detail}", file=sys.stderr)
        reported = len(bench.violations)
