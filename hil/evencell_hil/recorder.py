"""Writes a run's files as it goes, so that memory stays flat and a broken run keeps what it had."""

import csv
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import numpy as np

from evencell.plant import Plant, Wires
from evencell_hil.waveforms import Waveforms

_MOST_FRAMES = 5_000_000  # 200 MB, or ten days of the shorter set at one a second


class Recorder:
    """Records nothing: for runs of which only the summary is wanted."""

    def __init__(self) -> None:
        self.state = ""  # the firmware's own view, for estimate.csv
        self.estimated_spread_mv: float | None = None

    def row(self) -> None:
        """Add the present instant to the trace."""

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
        self._columns = np.zeros((len(cells), 4))
        self._row_us = -1
        self._row_as = plant.equalizer_as
        self._estimate = self._open(directory / "estimate.csv")
        self._estimate.write("time_s,state,spread_mv\n")
        self._events = csv.writer(self._open(directory / "events.csv"), lineterminator="\n")
        self._events.writerow(["time_s", "kind", "detail"])
        self._selection = ""
        self._can_path, self._frames = directory / "can.log", 0
        self._waveforms = Waveforms(self._open(directory / "switches.vcd"), plant)

    def _open(self, path: Path) -> TextIO:
        return self._files.enter_context(path.open("w", encoding="utf-8", newline=""))

    def row(self) -> None:
        plant, columns = self._plant, self._columns
        if plant.time_us == self._row_us:
            return
        charge_as, time_s = plant.equalizer_as, plant.time_us / 1e6
        columns[:, 0], columns[:, 1], columns[:, 2] = plant.cells.ocv_v, plant.cells.soc, plant.terminal_v
        columns[:, 3] = (charge_as - self._row_as) * (1e6 / (plant.time_us - self._row_us))
        self._row_us, self._row_as = plant.time_us, charge_as
        self._trace.write(self._row_format % (time_s, plant.string_a, *columns.ravel().tolist()))
        if self.estimated_spread_mv is not None:
            self._estimate.write(f"{time_s:.6f},{self.state},{self.estimated_spread_mv:.3f}\n")

    def outputs(self, wires: Wires) -> None:
        self._waveforms.change(self._plant.time_us, wires)

    def frame(self, identifier: int, data: bytes) -> None:
        if not self._frames:
            self._can = self._open(self._can_path)
        if self._frames < _MOST_FRAMES:
            self._can.write(f"({self._plant.time_us / 1e6:.6f}) can0 {identifier:03X}#{data.hex().upper()}\n")
        elif self._frames == _MOST_FRAMES:
            self.event("notice", f"can.log ends here, at {_MOST_FRAMES:,} frames")
        self._frames += 1

    def selection(self) -> None:
        if self._plant.selection != self._selection:
            self._selection = self._plant.selection
            self.event("selection", self._selection)

    def event(self, kind: str, detail: str, at_s: float | None = None) -> None:
        self._events.writerow([f"{self._plant.time_us / 1e6 if at_s is None else at_s:.6f}", kind, detail])

    def close(self) -> None:
        with self._files:
            self.row()
            self._waveforms.close(self._plant.time_us)
