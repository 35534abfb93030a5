"""Sets the rates of our models of the older equalizers beside the published ones."""

from typing import NamedTuple

import numpy as np

from evencell.cells import load_cell
from evencell.plant.cells import CellBank
from evencell_hil.compare.model_run import ModelRun
from evencell_hil.compare.schemes import SCHEMES

_HIGHEST_V = 2.5
_BAND_V = 0.005
_LONGEST_S = 86_400


class Published(NamedTuple):
    cells: int
    spread_v: float
    rate_mv_s: float  # the fall of the cells' standard deviation, at rest


PUBLISHED = {
    "series-parallel": Published(4, 0.5, 0.5),
    "flying-capacitor": Published(3, 0.5, 1.0),
    "buck-boost": Published(3, 0.5, 6.5),
    "flyback": Published(3, 0.5, 0.5),
    "forward": Published(3, 1.0, 2.5),
}


def rate_mv_s(name: str, fall: float) -> float:
    """Our mean rate while the standard deviation falls by a share, from evenly spaced 2700 F cells."""
    count, spread_v, _ = PUBLISHED[name]
    cell = load_cell("edlc-2700f")
    cells = CellBank(cell, cell.soc(np.linspace(_HIGHEST_V - spread_v, _HIGHEST_V, count)), 1, 1)
    run, first_v = ModelRun(SCHEMES[name], cells, [], _BAND_V), cells.ocv_v.std()
    while cells.ocv_v.std() > first_v * (1 - fall) and run.time_s < _LONGEST_S:
        run.step(_LONGEST_S)
    return float(1e3 * (first_v - cells.ocv_v.std()) / run.time_s)


def rate_rows() -> list[str]:
    """Rows of a Markdown table: ours over the first twentieth and the first half, then the published rate."""
    return [
        f"| {name} | {case.cells}, {case.spread_v:g} V | {rate_mv_s(name, 0.05):.2f} "
        f"| {rate_mv_s(name, 0.5):.2f} | {case.rate_mv_s:g} |"
        for name, case in PUBLISHED.items()
    ]


if __name__ == "__main__":
    print("| Scheme | Cells, spread | First 5 %, mV/s | First half, mV/s | Published, mV/s |")
    print(*rate_rows(), sep="\n")
