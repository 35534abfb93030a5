"""The emulated Pico's serial port for the flasher and the bench. The Pico runs while they wait for it."""

from .pico import Pico


class BlockingPort:
    """As much of a pyserial port as flashing uses. `timeout` is in seconds of the Pico's time."""

    def __init__(self, pico: Pico) -> None:
        self.timeout = 1.0
        self._pico = pico

    def write(self, data: bytes) -> int:
        self._pico.serial.write(data)
        return len(data)

    def read(self, size: int = 1) -> bytes:
        received = self._pico.serial.received
        self._pico.run_for(self.timeout, until=lambda: len(received) >= size)
        data = bytes(received[:size])
        del received[:size]
        return data

    def inWaiting(self) -> int:
        return len(self._pico.serial.received)


class PicoChannel:
    """A bench channel, whose timeout is a second of the Pico's time."""

    def __init__(self, pico: Pico) -> None:
        self._pico = pico

    def write(self, data: bytes) -> None:
        self._pico.serial.write(data)

    def read(self, wait: bool = True) -> bytes:
        if wait:
            self._pico.run_for(1.0, until=lambda: self._pico.serial.received)
        return self._pico.serial.read()

    def close(self) -> None:
        """There is nothing to free."""
