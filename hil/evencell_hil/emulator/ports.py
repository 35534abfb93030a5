"""An emulated board's serial port for the flasher and the bench. The board runs while they wait for it."""

from .board import EmulatedBoard


class BlockingPort:
    """As much of a pyserial port as flashing uses. `timeout` is in seconds of the board's time."""

    def __init__(self, pico: EmulatedBoard) -> None:
        self.timeout = 1.0
        self._board = pico

    def write(self, data: bytes) -> int:
        self._board.run_until(lambda: self._board.serial.connected)
        self._board.serial.write(data)
        return len(data)

    def read(self, size: int = 1) -> bytes:
        """Ends early if the board resets, as a real port does."""
        serial, received = self._board.serial, self._board.serial.received
        self._board.run_for(self.timeout, until=lambda: len(received) >= size or not serial.connected)
        data = bytes(received[:size])
        del received[:size]
        return data

    def inWaiting(self) -> int:
        return len(self._board.serial.received)


class BoardChannel:
    """A bench channel, whose timeout is a second of the board's time."""

    def __init__(self, pico: EmulatedBoard) -> None:
        self._board = pico

    def write(self, data: bytes) -> None:
        self._board.serial.write(data)

    def read(self, wait: bool = True) -> bytes:
        if wait:
            self._board.run_for(1.0, until=lambda: self._board.serial.received)
        return self._board.serial.read()

    def close(self) -> None:
        """There is nothing to free."""


class PicoChannel(BoardChannel):
    """Its name from when only the Pico was emulated."""
