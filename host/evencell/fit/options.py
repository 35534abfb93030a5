"""What a user may have to tell the fitter, because the files do not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from evencell.cells.schema import CellFile, Kind

Discharge = Literal["negative", "positive", "unsigned"]
Decimal = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    """`units` maps a quantity to the unit of columns that state none; `columns` a role to its heading."""

    units: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: Decimal | None = None
    discharge: Discharge | None = None
    current_a: float | None = None
    table: str = ""  # only the worksheets and MATLAB structures whose names contain this


@dataclass(frozen=True)
class FitOptions:
    """`base` supplies whatever the measurements do not; `limits` overrides keys of [limits]."""

    name: str = "cell"
    source: str = ""
    kind: Kind | None = None
    base: CellFile | None = None
    rated_v: float | None = None
    bias_v: tuple[float, ...] = ()
    limits: Mapping[str, float] = field(default_factory=dict)
    temperature_c: tuple[float, ...] = ()  # of each test that logs none
