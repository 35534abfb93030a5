"""Takes readings through the firmware's console, at rest and under `select` and `phase`.

Every drive passes through the firmware's own interlocks, and lapses within seconds unless it is renewed.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from evencell.client import Client, CommandError
from evencell.commission.report import Unfinished
from evencell.console.port import ConsolePort
from evencell.console.replies import Record, Setting, Status
from evencell.errors import EvencellError
from evencell.plant.converter import Vector

SAMPLE_MS = 100
LAPSE_S = 3  # how long a drive outlives a pulled cable

_LONGEST_LAPSE_S = 200  # only a bench that runs faster than real time needs more than LAPSE_S
_RENEW_SAMPLES = 10
_SETTLING_SAMPLES = 2  # for the switching sequence and the current sensors' filters
# These faults say only that the current is not the expected one, which the readings tell more exactly.
_JUDGED_FROM_READINGS = frozenset({"converter-dead", "converter-reversed"})


class Tripped(Exception):
    """The firmware has raised a fault."""


class _Lapsed(Exception):
    pass


@dataclass(frozen=True)
class Readings:
    """A row for each sample."""

    cell_mv: Vector
    converter_ma: Vector
    string_ma: Vector
    faults: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.string_ma)


def samples_in(duration_s: float) -> int:
    return round(duration_s * 1000 / SAMPLE_MS)


class Probe:
    """However the context ends, everything is off, and each setting has the value that it had before."""

    def __init__(self, port: ConsolePort) -> None:
        self.client = Client(port)
        self.status = self.client.status()
        self.settings = self.client.settings()  # those in force
        # What is left to trim of each module's sensor, and last of the string's. Readings come trimmed.
        self.zeros_ma, self.gains = np.zeros(self.status.modules + 1), np.ones(self.status.modules + 1)
        self._port = port
        self._borrowed: dict[str, Setting] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if not self._borrowed:  # it was never taken over
            return
        # After a failure the link may be gone, and the failure is what must be reported.
        with suppress(*([EvencellError] if kind else [])):
            self._port.interrupt()
            self.client.stop()
            self.client.set(**self._borrowed)

    def take_over(self) -> None:
        self.client.stop()
        self.borrow(sample_period_ms=SAMPLE_MS, manual_timeout_s=LAPSE_S)

    def setting(self, name: str) -> int:
        return int(self.settings[name])

    def borrow(self, **values: int) -> None:
        """Change settings until the context ends."""
        self._borrowed = {name: self.settings[name] for name in values} | self._borrowed
        self.client.set(**values)
        self.settings |= values

    def watch(self, count: int) -> Readings:
        """With everything off. Faults are the caller's to judge."""
        with self._settled_stream() as records:
            return self._readings(list(islice(records, count)))

    def hold(self, selection: Sequence[int], phase_deg: int | None, count: int) -> tuple[Readings, Status]:
        """Close a selection and, given a phase, run it. The status is one from while it ran."""
        while True:
            try:
                outcome = self._hold(selection, phase_deg, count)
            except _Lapsed:
                if self.setting("manual_timeout_s") > _LONGEST_LAPSE_S:
                    raise Unfinished(
                        "the firmware keeps ending the test; is another program using it?"
                    ) from None
                self.borrow(manual_timeout_s=2 * self.setting("manual_timeout_s"))
            else:
                self.client.stop()
                return outcome

    def _hold(self, selection: Sequence[int], phase_deg: int | None, count: int) -> tuple[Readings, Status]:
        renewal = f"select {' '.join(map(str, selection))}"
        self._drive(renewal)
        if phase_deg is not None:
            self._drive(renewal := f"phase {phase_deg}")
        taken: list[Record] = []
        with self._settled_stream() as records:
            status = self.client.status()
            if status.state != "manual":
                raise Tripped if status.faults else _Lapsed
            for record in islice(records, count):
                if record.state != "manual":
                    break
                taken.append(record)
                if len(taken) % _RENEW_SAMPLES == 0:
                    with suppress(Tripped, _Lapsed):  # the records will show it
                        self._drive(renewal)
        if len(taken) < count:
            if not record.faults:
                raise _Lapsed
            if not (taken and _JUDGED_FROM_READINGS.issuperset(record.faults)):
                raise Tripped
            self.watch(1)  # the firmware must first see the cause gone
            self.client.clear()
        return self._readings(taken), status

    def _readings(self, records: Sequence[Record]) -> Readings:
        read_ma = np.array([(*record.converter_ma, record.string_ma) for record in records])
        true_ma = (read_ma - self.zeros_ma) * self.gains
        cell_mv = np.array([record.cell_mv for record in records])
        return Readings(cell_mv, true_ma[:, :-1], true_ma[:, -1], records[-1].faults)

    @contextmanager
    def _settled_stream(self) -> Iterator[Iterator[Record]]:
        """The stream runs only while it is read, so that no record is stale."""
        with closing(self.client.stream(SAMPLE_MS)) as records:
            for _ in range(_SETTLING_SAMPLES):
                next(records)
            yield records

    def _drive(self, command: str) -> None:
        try:
            self.client.command(command)
        except CommandError as refusal:
            if self.client.status().faults:
                raise Tripped from refusal
            if "select first" in str(refusal):
                raise _Lapsed from refusal
            raise
