"""Byte pipes to the firmware: a serial port, a MicroPython process behind one, or this process."""

import os
import select
import shutil
import subprocess
import sysconfig
import tempfile
from typing import Any, Protocol

import serial

from evencell.errors import LinkError
from evencell.resources import FIRMWARE_PACKAGE
from evencell.serial_port import open_port
from evencell_fw.bench import wire
from evencell_fw.console.line import MAX_FRAME
from evencell_fw.hardware import Clock, Port
from evencell_fw.runtime import Runtime

READ_TIMEOUT_S = 1.0
_POLLS = 150
_EXITED = "the firmware has exited, as the console's exit command asked"


class Channel(Protocol):
    def write(self, data: bytes) -> None: ...

    def read(self, wait: bool = True) -> bytes:
        """What has arrived. With wait, empty only after the channel's timeout."""

    def close(self) -> None: ...


class SerialChannel:
    """Any port that pyserial can open."""

    def __init__(self, port_name: str) -> None:
        self._name = port_name
        self._port: Any = open_port(port_name, READ_TIMEOUT_S)

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._failure(error) from error

    def read(self, wait: bool = True) -> bytes:
        port = self._port
        try:
            data = port.read(1) if wait else b""
            return data + port.read(waiting) if (waiting := port.in_waiting) else data
        except OSError as error:
            raise self._failure(error) from error

    def close(self) -> None:
        self._port.close()

    def _failure(self, error: OSError) -> LinkError:
        cause = "it takes no more data" if isinstance(error, serial.SerialTimeoutException) else error
        return LinkError(f"lost the link to {self._name}: {cause}")


class TerminalChannel(SerialChannel):
    """A POSIX device. pyserial opens and sets it up; the data bypasses its loops, for speed."""

    def __init__(self, port_name: str) -> None:
        super().__init__(port_name)
        self._descriptor: int = self._port.fileno()

    def write(self, data: bytes) -> None:
        try:
            sent = os.write(self._descriptor, data)
        except OSError:
            sent = 0  # pyserial waits for room, or finds the cause
        if sent < len(data):
            super().write(data[sent:])

    def read(self, wait: bool = True) -> bytes:
        try:
            if not select.select([self._descriptor], [], [], READ_TIMEOUT_S if wait else 0)[0]:
                return b""
            if data := os.read(self._descriptor, 4096):
                return data
        except OSError as error:
            raise self._failure(error) from error
        raise self._failure(OSError("it was unplugged, or another program is reading it"))


def open_serial_channel(port_name: str) -> SerialChannel:
    return (
        TerminalChannel(port_name)
        if os.name == "posix" and "://" not in port_name
        else SerialChannel(port_name)
    )


def find_micropython() -> str | None:
    """The interpreter on PATH, or the one installed beside this package."""
    if os.name != "posix":
        return None
    return shutil.which("micropython") or shutil.which("micropython", path=sysconfig.get_path("scripts"))


class MicroPythonChannel(TerminalChannel):
    """The firmware in a process of MicroPython's Unix port, on the far side of a pseudo-terminal."""

    def __init__(self, interpreter: str) -> None:
        self._polls = _POLLS
        far_end, near_end = os.openpty()
        try:
            super().__init__(os.ttyname(near_end))
            os.set_blocking(far_end, False)
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the channel
            self.process = subprocess.Popen(
                [interpreter, "-X", "heapsize=1M", "-c", "from evencell_fw.bench.unix import main; main()"],
                stdin=far_end,
                stdout=far_end,
                stderr=self._errors,
                cwd=FIRMWARE_PACKAGE.parent,
                env={**os.environ, "MICROPYPATH": str(FIRMWARE_PACKAGE.parent)},
                start_new_session=True,  # the user's Ctrl-C is for the bench
            )
        finally:
            os.close(far_end)
            os.close(near_end)

    def write(self, data: bytes) -> None:
        self._polls = _POLLS if len(data) <= MAX_FRAME else 0  # a batch of samples is worth sleeping through
        super().write(data)

    def read(self, wait: bool = True) -> bytes:
        # Going to sleep and being woken takes longer than most answers. Yielding frees a shared core.
        for _ in range(self._polls if wait else 0):
            if data := super().read(wait=False):
                return data
            os.sched_yield()
        return super().read(wait)

    def close(self) -> None:
        super().close()
        self.process.kill()
        self.process.wait()
        self._errors.close()

    def _failure(self, error: OSError) -> LinkError:
        try:
            status = self.process.wait(READ_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            return super()._failure(error)
        if not status:
            return LinkError(_EXITED)
        self._errors.seek(0)
        printed = self._errors.read().decode(errors="replace").strip()
        return LinkError(
            f"lost the link: the MicroPython process ended with status {status}\n{printed}".strip()
        )


class MemoryPort(Port):
    """The firmware's end of an in-process link."""

    def __init__(self) -> None:
        self.received = self.sent = b""

    def read(self) -> bytes:
        data, self.received = self.received, b""
        return data

    def write(self, data: bytes) -> int:
        self.sent += data
        return len(data)


class _StoppedClock(Clock):
    def now_us(self) -> int:
        return 0


class InProcessChannel:
    """The same firmware files on this interpreter, where only the bench's time passes."""

    def __init__(self) -> None:
        self._port = MemoryPort()
        self.runtime = Runtime(self._port, _StoppedClock())

    def write(self, data: bytes) -> None:
        if self.runtime.has_exited():
            raise LinkError(_EXITED)
        self._port.received += data
        while not self.runtime.turn() or self._port.received:
            pass

    def hand_over(self, sample: bytes) -> bytes:
        """Answer the payload of a SAMPLE frame. Any text waits to be read."""
        runtime = self.runtime
        if runtime.has_exited() or not runtime.session:
            raise LinkError(_EXITED)
        _, outputs = runtime.session.act(wire.SAMPLE, sample)
        runtime.report()
        if runtime.terminal.has_work():
            self.write(b"")
        return outputs

    def read(self, wait: bool = True) -> bytes:
        data, self._port.sent = self._port.sent, b""
        return data

    def close(self) -> None:
        self.runtime.release()
