"""Where the firmware runs."""

import sys
from collections.abc import Callable
from typing import Any

from evencell.errors import InputError
from evencell.files import unknown
from evencell_hil.channel import (
    Channel,
    InProcessChannel,
    MicroPythonChannel,
    find_micropython,
    open_serial_channel,
)
from evencell_hil.device import Device, LinkedDevice
from evencell_hil.link import DirectLink, Link
from evencell_hil.world import World

EMULATORS = ("pico-emulator", "pyboard-emulator")
NAMED_TARGETS = ("micropython", "cpython", *EMULATORS)


def resolve_target(target: str) -> str:
    """The target that will really be used: CPython, with a notice, where there is no MicroPython."""
    if target == "micropython" and find_micropython() is None:
        print("notice: no micropython on this machine, so the firmware runs on CPython", file=sys.stderr)
        return "cpython"
    looks_like_a_port = "/" in target or "\\" in target or target.upper().startswith("COM")
    if target not in NAMED_TARGETS and not looks_like_a_port:
        raise InputError(f"--target: {unknown('target', target, NAMED_TARGETS)}, a serial port or a URL")
    return target


def open_channel(target: str) -> Channel:
    if target == "cpython":
        return InProcessChannel()
    if target == "micropython" and (interpreter := find_micropython()):
        return MicroPythonChannel(interpreter)
    return open_serial_channel(target)


def open_device(
    target: str | Channel,
    world: World,
    config: dict[str, Any],
    on_notice: Callable[[str], None],
    seed: int,
    real_time: bool,
) -> Device:
    if target == "pico-emulator":
        from evencell_hil.emulator.device import EmulatedDevice

        return EmulatedDevice(world, config, on_notice)
    if target == "pyboard-emulator":
        from evencell_hil.emulator.pyboard_device import PyboardDevice

        return PyboardDevice(world, config, on_notice)
    channel = open_channel(target) if isinstance(target, str) else target
    link = DirectLink(channel, seed) if target == "cpython" else Link(channel, seed)
    return LinkedDevice(link, world, config, on_notice, real_time)
