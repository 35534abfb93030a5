"""The host's end of the emulated Pico's USB serial port."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from rp2040py.peripherals.usb import SIE_RESUME, SIE_STATUS, SIE_SUSPENDED, SOF_RD
from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

_FIRST_DATA_BUFFER_CONTROL = 0x88
_BUFFER_CONTROLS_END = 0x100
_FRAME_NS = 1_000_000
_FRAME_NUMBERS = 2048
_SUSPEND_NS = 3 * _FRAME_NS


class UsbSerial:
    """Unbounded buffers in both directions, silent while there is nothing to send.

    rp2040py's own host answers every read with an empty packet after 10 us, so the guest never sleeps.
    Leaving the read pending, as a real host does, lets the emulator skip idle time. Nor does rp2040py
    count frames or know of a suspended bus: both are added here.
    """

    def __init__(self, mcu: RP2040, cdc: USBCDC, on_activity: Callable[[], None]) -> None:
        self.received = bytearray()
        self.connected = False
        self._usb = cast(Any, mcu.usb_ctrl)
        self._clock = mcu.clock
        self._plugged = self._awake = self._reading = True
        self._frame_number = 0
        self._held_back: dict[int, int] = {}  # the buffer controls of packets that wait for the host
        self._suspension = mcu.clock.create_alarm(lambda: self._raise_status(SIE_SUSPENDED))
        self._read_register, self._usb.read_uint32 = self._usb.read_uint32, self._on_register_read
        self._write_register, self._usb.write_uint32 = self._usb.write_uint32, self._on_register_write
        self._announce, self._usb.dpram_updated = self._usb.dpram_updated, self._on_buffer_control
        self._enumerate, self._usb.on_usb_enabled = self._usb.on_usb_enabled, self._on_enabled
        self._unsent = bytearray()
        self._pending_read: tuple[int, int] | None = None
        self._on_activity = on_activity
        self._control_read = self._usb.on_endpoint_read
        self._reset_host = self._usb.on_reset
        self._usb.on_endpoint_read = self._on_read
        self._usb.on_reset = self._on_reset
        cdc.on_serial_data = self._on_data
        cdc.on_device_connected = self._on_connected

    def write(self, data: bytes) -> None:
        self._unsent += data
        self._deliver()

    def read(self) -> bytes:
        """Take everything that the guest has sent."""
        data = bytes(self.received)
        self.received.clear()
        return data

    @contextmanager
    def not_reading(self) -> Iterator[None]:
        """Keep the port open but collect no packet, as a host does when its program has stalled."""
        self._reading = False
        try:
            yield
        finally:
            self._reading = True
            self._collect()

    def suspend(self) -> None:
        """The host goes to sleep with the port open. The chip notices 3 ms after the last frame."""
        self._count_frames()
        self._awake = False
        self._suspension.schedule(_SUSPEND_NS - self._clock.nanos % _FRAME_NS)

    def resume(self) -> None:
        self._suspension.cancel()
        self._awake = True
        self._raise_status(SIE_RESUME)
        self._collect()
        self._deliver()

    def unplug(self) -> None:
        """The board has a supply of its own, and sees only that the bus is suspended."""
        self.suspend()
        self._plugged = self.connected = False

    def plug(self) -> None:
        """The host resets the bus, enumerates the board and opens its port."""
        self._plugged = True
        frame_number = self._frame_number
        self._on_reset()
        self._frame_number = frame_number
        self._enumerate()

    def _on_enabled(self) -> None:
        if self._plugged:
            self._enumerate()

    def _count_frames(self) -> None:
        if self._awake and self.connected:
            self._frame_number = int(self._clock.nanos // _FRAME_NS) % _FRAME_NUMBERS

    def _raise_status(self, bit: int) -> None:
        self._usb._sie_status |= bit
        self._usb._sie_status_updated()

    def _on_register_read(self, offset: int) -> int:
        if offset != SOF_RD:
            return int(self._read_register(offset))
        self._count_frames()
        return self._frame_number

    def _on_register_write(self, offset: int, value: int) -> None:
        if offset == SIE_STATUS and self._usb.raw_write_value & self._usb._sie_status & SIE_SUSPENDED:
            self._usb._sie_status &= ~SIE_SUSPENDED
            self._awake = False
        self._write_register(offset, value)

    def _on_buffer_control(self, offset: int, value: int) -> None:
        to_host = offset in range(_FIRST_DATA_BUFFER_CONTROL, _BUFFER_CONTROLS_END, 8)
        if to_host and not (self._reading and self._awake):
            self._held_back[offset] = value
        else:
            self._announce(offset, value)

    def _collect(self) -> None:
        held_back, self._held_back = self._held_back, {}
        for offset, value in held_back.items():
            self._on_buffer_control(offset, value)

    def _deliver(self) -> None:
        if self._pending_read and self._unsent and self._awake:
            (endpoint, size), self._pending_read = self._pending_read, None
            self._usb.endpoint_read_done(endpoint, self._unsent[:size])
            del self._unsent[:size]

    def _on_read(self, endpoint: int, size: int) -> None:
        if endpoint:
            self._pending_read = endpoint, size
            self._deliver()
        elif self._control_read:
            self._control_read(endpoint, size)

    def _on_data(self, data: bytes | bytearray) -> None:
        self.received += data
        self._on_activity()

    def _on_connected(self) -> None:
        self.connected = True
        self._on_activity()

    def _on_reset(self) -> None:
        self.connected = False
        self._awake = self._plugged
        self._frame_number = 0
        self._suspension.cancel()
        self._held_back.clear()
        self._pending_read = None
        self._unsent.clear()
        if self._reset_host:
            self._reset_host()
