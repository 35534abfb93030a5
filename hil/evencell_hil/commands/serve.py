"""evencell-hil serve"""

import os
import signal
import sys
from contextlib import closing, nullcontext, suppress
from typing import Annotated

import typer

from evencell.errors import InputError
from evencell_hil.commands.options import ScenarioName, Seed


def serve(
    scenario: ScenarioName,
    target: Annotated[
        str, typer.Option("--target", metavar="TARGET", help="micropython, cpython, a serial port or a URL.")
    ] = "micropython",
    seed: Seed = None,
    speed: Annotated[float, typer.Option(min=0.01, help="Simulated seconds in each real second.")] = 1.0,
    start: Annotated[bool, typer.Option("--start", help="Type start; otherwise it boots stopped.")] = False,
    tcp: Annotated[
        bool, typer.Option("--tcp", help="Listen on a loopback socket, as always on Windows, not a terminal.")
    ] = False,
    can_bus: Annotated[
        str | None,
        typer.Option(
            metavar="INTERFACE:CHANNEL", help="Put the CAN frames on a python-can bus, as in socketcan:vcan0."
        ),
    ] = None,
) -> None:
    """Run firmware and plant behind a port, printed first, for any terminal program. Ctrl-C ends it."""
    from evencell_hil.bench import Bench
    from evencell_hil.can_bus import forward_frames
    from evencell_hil.scenario import load_scenario
    from evencell_hil.server import PseudoTerminal, Socket, serve_forever
    from evencell_hil.targets import EMULATORS

    if target in EMULATORS:
        raise InputError("--target: an emulated board is too slow to serve; use micropython or cpython")
    bench = Bench(load_scenario(scenario), target, seed)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        nullcontext() if can_bus is None else forward_frames(bench, can_bus),
        bench,
        closing(Socket() if tcp or os.name != "posix" else PseudoTerminal()) as visitor,
    ):
        bench.run_until(lambda: bench.device.spread_mv, timeout_s=0.1)  # the first command finds readings
        if start:
            bench.command("start")
        print(visitor.name, flush=True)
        print(f"try: evencell console {visitor.name}", file=sys.stderr, flush=True)
        serve_forever(bench, visitor, speed)
    raise typer.Exit(1 if bench.violations else 0)
