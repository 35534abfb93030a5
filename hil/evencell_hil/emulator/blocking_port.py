"""The emulated Pico's serial port as pyserial's users expect it: the Pico runs while they wait for it."""

from .pico import Pico


class BlockingPort:
    """`timeout` is in seconds of the Pico's time."""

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
