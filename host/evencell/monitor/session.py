"""The monitor's loop: poll, log, publish, show."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path

from rich.console import Console
from rich.live import Live

from evencell.client import Client
from evencell.monitor import view
from evencell.monitor.broker import Address
from evencell.monitor.home_assistant import Publisher
from evencell.monitor.log import CsvLog
from evencell.monitor.watcher import Watcher

_SHOWN_MESSAGES = 3
_LONGEST_RETRY_S = 1.0


def watch(
    connect: Callable[[], Client],
    log_path: Path | None,
    period_s: float,
    count: int | None,
    broker: Address | None = None,
) -> None:
    """Run until Ctrl-C, or for `count` snapshots."""
    terminal = Console()
    messages: deque[str] = deque(maxlen=_SHOWN_MESSAGES)

    def tell(text: str) -> None:
        messages.append(f"{datetime.now():%X} {text}")
        if not terminal.is_interactive:
            print(messages[-1], flush=True)

    with ExitStack() as stack, suppress(KeyboardInterrupt):
        watcher = stack.enter_context(closing(Watcher(connect, tell)))
        log = stack.enter_context(closing(CsvLog(log_path, tell))) if log_path else None
        publisher = stack.enter_context(closing(Publisher(broker, tell))) if broker else None
        live = (
            stack.enter_context(Live(console=terminal, auto_refresh=False))
            if terminal.is_interactive
            else None
        )
        taken, due = 0, time.monotonic()
        while taken != count:
            time.sleep(max(0, due - time.monotonic()))
            began = time.monotonic()
            snapshot = watcher.poll()
            due = began + (period_s if snapshot else min(period_s, _LONGEST_RETRY_S))
            taken += snapshot is not None
            if publisher:
                publisher.publish(snapshot)
            if snapshot and log:
                log.write(snapshot)
            if live and watcher.latest:
                live.update(view.draw(watcher.latest, watcher.problem, messages, terminal.size), refresh=True)
            elif snapshot:
                print(view.summary(snapshot), flush=True)
        if publisher:
            publisher.require_a_connection()
