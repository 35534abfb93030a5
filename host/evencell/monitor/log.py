"""Logs snapshots to CSV, never over an earlier file."""

import csv
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import TextIO

from evencell.errors import InputError
from evencell.monitor.watcher import Snapshot, whole

_CELL_COLUMNS = ("v", "ocv", "soc", "ieq")


class CsvLog:
    """A name that is taken gets a number. So does the next file, if another pack appears on the port."""

    def __init__(self, path: Path, tell: Callable[[str], None]) -> None:
        self._wanted, self._tell = path, tell
        self._file: TextIO | None = None
        self._columns: list[str] = []

    def write(self, snapshot: Snapshot) -> None:
        row = _row(snapshot)
        try:
            if self._file is None or list(row) != self._columns:
                self.close()
                self._file, self._columns = self._create(), list(row)
                csv.writer(self._file).writerow(row)
            csv.writer(self._file).writerow(row.values())
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot write {self._wanted}: {error.strerror}") from error

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _create(self) -> TextIO:
        wanted = self._wanted
        if wanted.is_dir():
            raise InputError(f"{wanted} is a folder; give the log a file name")
        numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(2))
        path = wanted
        while True:
            try:
                file = path.open("x", newline="", encoding="utf-8")
            except FileExistsError:
                path = next(numbered)
            else:
                self._tell(f"logging to {path}" + ("" if path == wanted else f", since {wanted} exists"))
                return file


def _row(snapshot: Snapshot) -> dict[str, object]:
    status = snapshot.status
    row: dict[str, object] = {
        "clock": snapshot.at.isoformat(timespec="milliseconds"),
        "time_s": status.time_s,
        "state": status.state,
        "transfer": status.transfer,
        "faults": " ".join(status.faults),
        "spread_mv": status.spread_mv,
        "string_a": status.string_ma / 1000,
    }
    row |= {f"converter_a_{module}": ma / 1000 for module, ma in enumerate(status.converter_ma, start=1)}
    row |= {
        f"temperature_c_{module}": degrees for module, degrees in enumerate(status.temperature_c, start=1)
    }
    for number in range(1, status.shape.count + 1):
        row |= {f"{column}_{number}": None for column in _CELL_COLUMNS}
    for cell in snapshot.cells:
        values = cell.voltage_v, cell.ocv_v, round(cell.soc_pct / 100, 3), cell.equalizer_ma / 1000
        row |= {f"{column}_{cell.number}": value for column, value in zip(_CELL_COLUMNS, values, strict=True)}
    row |= {
        "warnings": " ".join(status.warnings),
        "soc_pct": status.soc_pct,
        "soc_doubt_pct": status.soc_doubt_pct,
        "health_pct": status.health_pct,
        "charge_limit_v": whole(status.charge_limit_mv),
        "charge_limit_a": whole(status.charge_limit_ma),
        "discharge_limit_v": whole(status.discharge_limit_mv),
        "discharge_limit_a": whole(status.discharge_limit_ma),
        "precharge": status.precharge,
    }
    return row | {f"ah_{number}": ah for number, ah in enumerate(snapshot.cell_ah, start=1)}
