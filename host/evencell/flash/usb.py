"""Finds a board among the USB serial ports, also after a reset has given it another name."""

import os
import time

import serial
from serial.tools import list_ports

from evencell.boards.mcus import Mcu
from evencell.errors import InputError, LinkError
from evencell.serial_port import open_port

_POLL_S = 0.1


def find_port(mcu: Mcu) -> str:
    """The port of the only attached board of this kind that runs MicroPython."""
    devices = sorted(
        port.device
        for port in list_ports.comports()
        if port.vid == mcu.usb_vendor and port.pid in mcu.usb_products
    )
    if not devices:
        raise LinkError(f"no {mcu.title} with MicroPython is attached; check the cable. {advice(mcu)}")
    if len(devices) > 1:
        raise InputError(f"{len(devices)} boards are attached ({', '.join(devices)}); choose one with --port")
    return devices[0]


def advice(mcu: Mcu) -> str:
    return f"If the board has no MicroPython, {mcu.installing_micropython}."


class BoardPort:
    """Opens one board's port, time after time."""

    def __init__(self, name: str) -> None:
        self.name = name
        device = os.path.realpath(name)
        self._serial_number = next(
            (port.serial_number for port in list_ports.comports() if port.device in (name, device)), None
        )

    def open(self) -> serial.SerialBase:
        return open_port(self.name)

    def reopen(self, timeout_s: float) -> serial.SerialBase:
        """Wait for the board to come back. Its serial number tells it from a board that took its name."""
        deadline = time.monotonic() + timeout_s
        while True:
            time.sleep(_POLL_S)
            try:
                self.name = self._present_name()
                return self.open()
            except LinkError as error:
                if time.monotonic() > deadline:
                    raise LinkError(f"the board did not come back after its reset: {error}") from error

    def _present_name(self) -> str:
        if self._serial_number is None:
            return self.name
        for port in list_ports.comports():
            if port.serial_number == self._serial_number:
                return str(port.device)
        raise LinkError(f"no USB port has its serial number, {self._serial_number}")
