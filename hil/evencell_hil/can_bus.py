"""Copies the firmware's CAN frames to a bus of python-can."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from evencell.errors import InputError, LinkError
from evencell.files import unknown
from evencell_hil.bench import Bench

_BIT_RATE = 500_000
_PATIENCE_S = 0.005  # twenty frames' time; a bus that nobody hears must not hold up the bench


@contextmanager
def forward_frames(bench: Bench, name: str) -> Iterator[None]:
    """The name is INTERFACE:CHANNEL. Frames that the bus will not take are dropped, with one message."""
    try:
        import can
    except ImportError:
        raise InputError("--can-bus needs python-can: pip install 'evencell[can]'") from None
    interface, _, channel = name.partition(":")
    if not bench.scenario.can:
        raise InputError(
            f'--can-bus: {bench.scenario.source} sends no frames; add can = "pylon" or "victron"'
        )
    if not channel:
        raise InputError("--can-bus: should be INTERFACE:CHANNEL, as in socketcan:vcan0")
    if interface not in can.VALID_INTERFACES:
        raise InputError("--can-bus: " + unknown("interface", interface, sorted(can.VALID_INTERFACES)))
    try:
        bus = can.Bus(int(channel) if channel.isdecimal() else channel, interface, bitrate=_BIT_RATE)
    except Exception as error:  # each interface fails in its own way
        raise LinkError(f"cannot open the CAN bus {name}: {error}") from error
    dropping = False

    def send(identifier: int, data: bytes) -> None:
        nonlocal dropping
        try:
            bus.send(can.Message(arbitration_id=identifier, data=data, is_extended_id=False), _PATIENCE_S)
            dropping = False
        except (can.CanError, OSError) as error:
            if not dropping:
                print(f"dropping frames for {name}: {error}", file=sys.stderr)
            dropping = True

    with bus:
        bench.world.on_frame = send
        try:
            yield
        finally:
            bench.world.on_frame = None
