"""The host's end of the emulated Pico's USB serial port."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from unittest.mock import patch

from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

_FIRST_DATA_BUFFER_CONTROL = 0x88
_BUFFER_CONTROLS_END = 0x100


class UsbSerial:
    """Unbounded buffers in both directions, silent while there is nothing to send.

    rp2040py's own host answers every read with an empty packet after 10 us, so the guest never sleeps.
    Leaving the read pending, as a real host does, lets the emulator skip idle time.
    """

    def __init__(self, mcu: RP2040, cdc: USBCDC, on_activity: Callable[[], None]) -> None:
        self.received = bytearray()
        self.connected = False
        self._usb = mcu.usb_ctrl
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
        announce = self._usb.dpram_updated
        waiting: dict[int, int] = {}

        def hold_back(offset: int, value: int) -> None:
            if offset in range(_FIRST_DATA_BUFFER_CONTROL, _BUFFER_CONTROLS_END, 8):
                waiting[offset] = value
            else:
                announce(offset, value)

        with patch.object(self._usb, "dpram_updated", hold_back):
            yield
        for offset, value in waiting.items():
            announce(offset, value)

    def _deliver(self) -> None:
        if self._pending_read and self._unsent:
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
        self._pending_read = None
        self._unsent.clear()
        if self._reset_host:
            self._reset_host()
