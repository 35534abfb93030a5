"""An MCP2515 CAN controller on the cell monitors' SPI bus. It only sends, and is never waited for.

Before each set of frames it withdraws any that have not left, reads the error flags, and sets the chip up
again if it has lost its settings.
"""

from machine import Pin

from ..hardware import CAN_BUS_OFF, CAN_NO_CHIP, CAN_OK, CAN_UNHEARD, Can

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import SPI

# CNF3, CNF2 and CNF1 for 500 kbit/s, sampled once at 75 %, by the crystal's MHz.
_BIT_TIMING = {8: b"\x01\x91\x00", 16: b"\x03\xa5\x40"}

_RESET = b"\xc0"
_WRITE_TIMING = b"\x02\x28"
_ENTER_NORMAL_MODE = b"\x02\x0f\x00"  # and turn the clock output off
_READ_STATE = b"\x03\x28" + bytes(8)  # from CNF3 on; the reply has these at the places below
_TIMING, _EFLG, _CANSTAT, _CANCTRL = 2, 7, 8, 9
_READ_STATUS = b"\xa0\x00"
_LOAD = 0x40  # plus twice the buffer's number
_REQUEST_TO_SEND = (b"\x81", b"\x82", b"\x84")
_WITHDRAW = (b"\x05\x30\x08\x00", b"\x05\x40\x08\x00", b"\x05\x50\x08\x00")  # clear each buffer's TXREQ

_MODE = 0xE0
_CONFIGURATION_MODE = 0x80
_BUS_OFF = 0x20
_ERROR_PASSIVE = 0x10
_FIRST_BUFFER_PENDING = 0x04  # in the status; the others follow, two bits apart


class Mcp2515(Can):
    """`release_bus` is called after each burst of SPI traffic."""

    def __init__(
        self, wiring: "dict[str, Any]", spi: "SPI", release_bus: "Callable[[], None] | None" = None
    ) -> None:
        self._select = Pin(wiring["cs"], Pin.OUT, value=1)
        self._spi = spi
        self._release_bus = release_bus
        self._timing = _BIT_TIMING[wiring["crystal_mhz"]]
        self._state = bytearray(len(_READ_STATE))
        self._status = bytearray(len(_READ_STATUS))
        self._is_set_up = False
        self._write(_RESET)  # it may still be trying to send a frame from before the processor's reset
        self._end_burst()

    def begin_round(self) -> int:
        for command in _WITHDRAW:
            self._write(command)
        self._is_set_up = self._has_its_settings() or self._set_up()
        self._end_burst()
        if not self._is_set_up:
            return CAN_NO_CHIP
        flags = self._state[_EFLG]
        return CAN_BUS_OFF if flags & _BUS_OFF else CAN_UNHEARD if flags & _ERROR_PASSIVE else CAN_OK

    def send(self, identifier: int, data: bytes) -> bool:
        if not self._is_set_up:
            return False
        buffer = self._free_buffer()
        if buffer is not None:
            head = (_LOAD + 2 * buffer, identifier >> 3, (identifier & 7) << 5, 0, 0, len(data))
            self._write(bytes(head) + data)
            self._write(_REQUEST_TO_SEND[buffer])
        self._end_burst()
        return buffer is not None

    def _free_buffer(self) -> int | None:
        self._read(_READ_STATUS, self._status)
        for buffer in (2, 1, 0):  # the order in which the chip sends them
            if not self._status[1] & _FIRST_BUFFER_PENDING << 2 * buffer:
                return buffer
        return None

    def _has_its_settings(self) -> bool:
        """Not after a loss of power; and a missing chip reads as all ones or all zeros."""
        state = self._state
        self._read(_READ_STATE, state)
        return state[_TIMING : _TIMING + len(self._timing)] == self._timing and not state[_CANCTRL]

    def _set_up(self) -> bool:
        if self._state[_CANSTAT] & _MODE != _CONFIGURATION_MODE:
            self._write(_RESET)  # it will be ready by the next round
            return False
        self._write(_WRITE_TIMING + self._timing)
        self._write(_ENTER_NORMAL_MODE)
        return self._has_its_settings()

    def _write(self, command: bytes) -> None:
        self._select(0)
        self._spi.write(command)
        self._select(1)

    def _read(self, command: bytes, reply: bytearray) -> None:
        self._select(0)
        self._spi.write_readinto(command, reply)
        self._select(1)

    def _end_burst(self) -> None:
        if self._release_bus:
            self._release_bus()
