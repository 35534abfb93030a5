"""Opens a serial port for one program at a time, and says why when it cannot."""

import errno
import os
import stat

import serial
from serial.tools import list_ports

from evencell.errors import InputError, LinkError

BAUD_RATE = 115200  # USB ignores it; MicroPython's UART console uses it
WRITE_TIMEOUT_S = 2.0

_BUSY = (errno.EAGAIN, errno.EBUSY)
_MISSING = (errno.ENOENT, errno.ENODEV, errno.ENXIO)


def open_port(name: str, timeout_s: float = 1.0) -> serial.SerialBase:
    """Open a device or a pyserial URL. A read waits for at most timeout_s."""
    if _is_file_or_folder(name):
        raise LinkError(f"{name} is not a serial port; {_attached_ports()}")
    try:
        return serial.serial_for_url(
            name, BAUD_RATE, timeout=timeout_s, write_timeout=WRITE_TIMEOUT_S, exclusive=True
        )
    except ValueError as error:
        raise InputError(f"{name}: {error}; give a device or a URL such as socket://HOST:PORT") from error
    except OSError as error:
        raise LinkError(_explain(name, error)) from error


def _is_file_or_folder(name: str) -> bool:
    try:
        mode = os.stat(name).st_mode if os.name == "posix" else 0
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(mode) or stat.S_ISDIR(mode)


def _explain(name: str, error: OSError) -> str:
    if "://" in name:
        cause = error.__context__
        reason = cause.strerror or cause if isinstance(cause, OSError) else "expected SCHEME://HOST:PORT"
        return f"cannot connect to {name}: {reason}"
    # On Windows pyserial gives no errno, and a port in use reads as a denial of access.
    if error.errno in _BUSY or "PermissionError" in str(error):
        return f"{name} is in use by another program; close that program first"
    if error.errno in _MISSING or "FileNotFoundError" in str(error):
        return f"{name} does not exist (is the cable plugged in?); {_attached_ports()}"
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"no permission to open {name}; join the group that owns it (often dialout) and log in again"
    return f"cannot use {name} as a serial port: {error}"


def _attached_ports() -> str:
    devices = sorted(port.device for port in list_ports.comports() if port.vid is not None)
    return f"USB serial ports: {', '.join(devices)}" if devices else "no USB serial port is attached"
