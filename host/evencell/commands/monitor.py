"""evencell monitor: watch and log a running firmware."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from evencell.commands.options import Port, Timeout
from evencell.console import DEFAULT_TIMEOUT_S
from evencell.errors import InputError


def monitor(
    port: Port,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The CSV log. Default: evencell-DATE-TIME.csv here.")
    ] = None,
    no_log: Annotated[bool, typer.Option("--no-log", help="Only show.")] = False,
    period: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.05, max=3600, help="The time between readings.")
    ] = 1.0,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="Leave after N readings.")] = None,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    mqtt: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Also publish for Home Assistant, to mqtt://[USER@]HOST[:PORT][/NAME] or mqtts://... "
            "The password comes from EVENCELL_MQTT_PASSWORD.",
        ),
    ] = None,
) -> None:
    """Show the pack and its cells live, and log them to CSV.

    It changes nothing in the firmware, never overwrites a log, and reconnects after a lost link.
    """
    from evencell.client import Client
    from evencell.monitor.broker import parse_url
    from evencell.monitor.session import watch

    if log and no_log:
        raise InputError("give --log or --no-log, not both")
    path = None if no_log else log or Path(f"evencell-{datetime.now():%Y%m%d-%H%M%S}.csv")
    watch(lambda: Client(port, timeout), path, period, count, None if mqtt is None else parse_url(mqtt))
