"""Polls the firmware, and reconnects whenever the link has failed."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from evencell.client import Client, CommandError
from evencell.console.replies import CellReading, Status
from evencell.errors import LinkError


class Snapshot(NamedTuple):
    at: datetime
    status: Status
    cells: list[CellReading]  # empty until the firmware has valid readings

    @property
    def pack_v(self) -> float | None:
        return round(sum(cell.voltage_v for cell in self.cells), 4) if self.cells else None

    @property
    def cell_ah(self) -> list[float | None]:
        """Each cell's capacity, where the firmware gives one."""
        return [whole(mah) for mah in self.status.cell_mah or [None] * self.status.shape.count]


def whole(thousandths: int | None) -> float | None:
    """Volts from millivolts, and so on."""
    return None if thousandths is None else thousandths / 1000


class Watcher:
    """It only asks, and so leaves nothing switched on in the firmware when the link drops."""

    def __init__(self, connect: Callable[[], Client], tell: Callable[[str], None]) -> None:
        self._connect, self._tell = connect, tell
        self._client: Client | None = None
        self.latest: Snapshot | None = None
        self.problem: str | None = None  # why the link is down

    def poll(self) -> Snapshot | None:
        """A fresh snapshot, or None while the link is down. A link that has never worked raises."""
        try:
            self._client = self._client or self._connect()
            snapshot = self._read(self._client)
        except (LinkError, CommandError) as error:
            self.close()
            if self.latest is None:
                raise
            if str(error) != self.problem:
                self.problem = str(error)
                self._tell(self.problem)
            return None
        if self.problem:
            self._tell("reconnected")
        if self.latest and snapshot.status.time_s < self.latest.status.time_s:
            self._tell("the board has restarted")
        for notice in self._client.notices():
            self._tell(notice)
        self.latest, self.problem = snapshot, None
        return snapshot

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    @staticmethod
    def _read(client: Client) -> Snapshot:
        status, cells = client.status(), []
        with suppress(CommandError):
            cells = client.cells()
        if not {len(cells), len(status.cell_mah)} <= {0, status.shape.count}:
            raise LinkError("part of a reply went missing; is another program using the port?")
        return Snapshot(datetime.now().astimezone(), status, cells)
