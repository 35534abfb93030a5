"""Writes a run's files as it goes, so that memory stays flat and a broken run keeps what it had."""

import csv
import math
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self, TextIO

import numpy as np

from evencell.plant import Plant, Wires
from evencell.plant.converter import Vector
from evencell_hil.waveforms import Waveforms

# So that a run of any length leaves files that can be opened. Each is 5 to 40 MB.
MOST_EVENTS = 50_000  # of one kind
MOST_OUTPUT_CHANGES = 200_000
MOST_FRAMES = 1_000_000  # two days of the shorter set at one a second
_CHANGES = "changes in switches.vcd"


class Row(NamedTuple):
    """The plant's truth at one instant."""

    time_us: int
    string_a: float
    cells: Vector  # a row for each: OCV, SOC, terminal voltage, and the equalizer's charge so far

    @classmethod
    def of(cls, plant: Plant) -> Self:
        columns = plant.cells.ocv_v, plant.cells.soc, plant.terminal_v, plant.equalizer_as
        return cls(plant.time_us, plant.string_a, np.array(columns).T)


class Recorder:
    """Records nothing: for runs of which only the summary is wanted."""

    keeps_rows = False

    def __init__(self) -> None:
        self.state = ""  # the firmware's own view, for estimate.csv
        self.estimated_spread_mv: float | None = None
        self.soc_pct: float | None = None

    def believe(self, state: str, spread_mv: float, soc_pct: float | None) -> None:
        """Take the firmware's view, for the rows that follow."""
        self.state, self.estimated_spread_mv, self.soc_pct = state, spread_mv, soc_pct

    def row(self) -> None:
        """Add the present instant to the trace."""

    def write(self, row: Row) -> None:
        """Add an earlier instant."""

    def outputs(self, wires: Wires) -> None:
        """Note a change of the outputs."""

    def frame(self, identifier: int, data: bytes) -> None:
        """Note a CAN frame."""

    def selection(self) -> None:
        """Note what the switches now connect, if that has changed."""

    def event(self, kind: str, detail: str, at_s: float | None = None) -> None:
        """Note something that happened, now or at at_s."""

    def close(self) -> None:
        """Add the last row and close the files."""


class FileRecorder(Recorder):
    keeps_rows = True

    def __init__(self, directory: Path, plant: Plant) -> None:
        super().__init__()
        self._plant = plant
        self._files = ExitStack()
        directory.mkdir(parents=True, exist_ok=True)
        for stale in ("summary.json", "report.html", "can.log"):  # this run may never replace them
            (directory / stale).unlink(missing_ok=True)
        cells = range(1, plant.spec.pack.cell_count + 1)
        self._trace = self._open(directory / "trace.csv")
        self._trace.write(
            "time_s,string_a" + "".join(f",ocv_{n},soc_{n},v_{n},ieq_{n}" for n in cells) + "\n"
        )
        self._row_format = "%.6f,%.5f" + ",%.6f,%.7f,%.6f,%.6f" * len(cells) + "\n"
        self._row_us = -1
        self._row_as = plant.equalizer_as
        self._estimate = self._open(directory / "estimate.csv")
        self._estimate.write("time_s,state,spread_mv,soc_pct\n")
        self._events = csv.writer(self._open(directory / "events.csv"), lineterminator="\n")
        self._events.writerow(["time_s", "kind", "detail"])
        self._selection = ""
        self._counts: Counter[str] = Counter()
        self._full_at_us: dict[str, int] = {}
        self._can_path = directory / "can.log"
        self._can: TextIO | None = None
        self._waveforms = Waveforms(self._open(directory / "switches.vcd"), plant)

    def _open(self, path: Path) -> TextIO:
        return self._files.enter_context(path.open("w", encoding="utf-8", newline=""))

    def row(self) -> None:
        self.write(Row.of(self._plant))

    def write(self, row: Row) -> None:
        if row.time_us == self._row_us:
            return
        columns, time_s = row.cells.copy(), row.time_us / 1e6
        columns[:, 3] = (row.cells[:, 3] - self._row_as) * (1e6 / (row.time_us - self._row_us))
        self._row_us, self._row_as = row.time_us, row.cells[:, 3]
        self._trace.write(self._row_format % (time_s, row.string_a, *columns.ravel().tolist()))
        if self.estimated_spread_mv is not None:
            soc_pct = math.nan if self.soc_pct is None else self.soc_pct
            self._estimate.write(f"{time_s:.6f},{self.state},{self.estimated_spread_mv:.3f},{soc_pct:.2f}\n")

    def outputs(self, wires: Wires) -> None:
        if self._has_room(_CHANGES, MOST_OUTPUT_CHANGES):
            self._waveforms.change(self._plant.time_us, wires)

    def frame(self, identifier: int, data: bytes) -> None:
        if self._has_room("frames in can.log", MOST_FRAMES):
            self._can = self._can or self._open(self._can_path)
            self._can.write(f"({self._plant.time_us / 1e6:.6f}) can0 {identifier:03X}#{data.hex().upper()}\n")

    def selection(self) -> None:
        if self._plant.selection != self._selection:
            self._selection = self._plant.selection
            self.event("selection", self._selection)

    def event(self, kind: str, detail: str, at_s: float | None = None) -> None:
        if self._has_room(f"{kind} events", MOST_EVENTS):
            time_s = self._plant.time_us / 1e6 if at_s is None else at_s
            self._events.writerow([f"{time_s:.6f}", kind, detail])

    def _has_room(self, what: str, most: int) -> bool:
        """Count one more. The first that is left out leaves an event that says so."""
        self._counts[what] += 1
        if self._counts[what] == most + 1:
            self._full_at_us[what] = self._plant.time_us
            self.event("limit", f"after {most} {what}, no more are written")
        return self._counts[what] <= most

    def close(self) -> None:
        with self._files:
            self.row()
            self._waveforms.close(self._full_at_us.get(_CHANGES, self._plant.time_us))
