"""evencell fit: a cell file from testers' measurements."""

import math
import re
import textwrap
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from evencell.errors import InputError

_DEFAULT_OUT = Path("cell.toml")


def _option(help_text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=help_text, metavar=metavar, show_default=False, **more)


def _unit(quantity: str) -> Any:
    return _option(f"The unit of {quantity} columns that state none.", case_sensitive=False)


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="One cell's slow cycles, pulse tests, discharges or spectra."),
    ],
    out: Annotated[
        Path | None, _option(f"The cell file (default {_DEFAULT_OUT}); its plot goes beside it.", "FILE")
    ] = None,
    check: Annotated[list[Path] | None, _option("Predict this test without fitting to it.", "FILE")] = None,
    base: Annotated[str | None, _option("A preset or cell file for what the tests lack.", "CELL")] = None,
    name: Annotated[str | None, _option("The cell's name (default: that of --out).")] = None,
    source: Annotated[str, _option("Where the measurements are from, to keep in the file.")] = "",
    kind: Annotated[Literal["battery", "capacitor"] | None, _option("Overrides the detected kind.")] = None,
    min_v: Annotated[float | None, _option("The datasheet's lowest voltage.")] = None,
    max_v: Annotated[float | None, _option("The datasheet's highest voltage.")] = None,
    max_current_a: Annotated[float | None, _option("The datasheet's largest current.")] = None,
    rated_v: Annotated[float | None, _option("A capacitor's voltage when full.")] = None,
    bias_v: Annotated[list[float] | None, _option("Once for each spectrum that states no voltage.")] = None,
    current_a: Annotated[float | None, _option("The current of a discharge that logs none.")] = None,
    column: Annotated[
        list[str] | None, _option("Names a column by heading or number, as in voltage=U1.", "ROLE=HEADING")
    ] = None,
    time_unit: Annotated[Literal["s", "ms", "min", "h"] | None, _unit("time")] = None,
    voltage_unit: Annotated[Literal["V", "mV"] | None, _unit("voltage")] = None,
    current_unit: Annotated[Literal["A", "mA"] | None, _unit("current")] = None,
    impedance_unit: Annotated[Literal["ohm", "mohm"] | None, _unit("impedance")] = None,
    discharge: Annotated[
        Literal["negative", "positive", "unsigned"] | None, _option("The sign of a discharge current.")
    ] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _option("The decimal mark.")] = None,
    temperature_c: Annotated[
        list[float] | None, _option("Once for each test that logs no temperature.", min=-70, max=120)
    ] = None,
    table: Annotated[str, _option("Only worksheets or MATLAB structures with this in their name.")] = "",
    capacity_ah: Annotated[float | None, _option("Resizes the --base battery first.")] = None,
) -> None:
    """Fit a cell file to measurements, and show how well it fits.

    The kind of each file, its separator, encoding and units are detected. A flag is asked for where
    the file does not tell.
    """
    from evencell.cells.library import load_cell_file
    from evencell.cells.schema import MAX_NAME
    from evencell.cells.writer import cell_toml
    from evencell.fit.draft import resized
    from evencell.fit.fitter import fit_files
    from evencell.fit.options import FitOptions, ReadOptions
    from evencell.fit.plot import plot_png
    from evencell.safe_write import write_bytes, write_text

    cell_path = _cell_path(out)
    _check_positive(current_a=current_a and abs(current_a), rated_v=rated_v, max_current_a=max_current_a)
    _check_positive(capacity_ah=capacity_ah)
    base_file = load_cell_file(base) if base else None
    if capacity_ah:
        if not base_file:
            raise InputError("--capacity-ah resizes the cell of --base, so it needs one")
        base_file = resized(base_file, capacity_ah)
    for flag, values in {"--bias-v": bias_v, "--temperature-c": temperature_c}.items():
        if not all(map(math.isfinite, values or ())):
            raise InputError(f"{flag} should be a finite number")
    units = {"time": time_unit, "voltage": voltage_unit, "current": current_unit, "impedance": impedance_unit}
    limits = {"min_v": min_v, "max_v": max_v, "max_current_a": max_current_a}
    reading = ReadOptions(_given(units), _columns(column or []), decimal, discharge, current_a, table)
    options = FitOptions(
        name=name or re.sub(r"[^ -~]", "_", cell_path.stem)[:MAX_NAME],
        source=source,
        kind=kind,
        base=base_file,
        rated_v=rated_v,
        bias_v=tuple(bias_v or ()),
        limits=_given(limits),
        temperature_c=tuple(temperature_c or ()),
    )
    result = fit_files(files, reading, options, check or [])
    plot_path = cell_path.with_suffix(".png")
    write_bytes(plot_path, plot_png(result))
    write_text(cell_path, cell_toml(result.file))

    print(result.headline())
    for comparison in result.comparisons:
        print(f"{comparison.title}\n{textwrap.indent(comparison.summary(), '    ')}")
    for note in result.notes:
        print(f"note: {note}")
    print(f"wrote {cell_path} and {plot_path}")


def _cell_path(out: Path | None) -> Path:
    if out is None and _DEFAULT_OUT.exists():
        raise InputError(f"{_DEFAULT_OUT} exists; name it with --out to replace it, or name another file")
    path = out or _DEFAULT_OUT
    if path.suffix.lower() != ".toml" or path.is_dir():
        raise InputError(f"--out should be a file that ends in .toml, not {path}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _check_positive(**values: float | None) -> None:
    for key, value in _given(values).items():
        if not 0 < value < math.inf:
            raise InputError(f"--{key.replace('_', '-')} should be greater than 0, not {value}")


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _columns(choices: list[str]) -> dict[str, str]:
    from evencell.files import unknown
    from evencell.fit.columns import ROLES

    columns = {}
    for choice in choices:
        role, _, heading = (part.strip() for part in choice.partition("="))
        if role not in ROLES:
            raise InputError(f"--column: {unknown('role', role, ROLES)}")
        if not heading:
            raise InputError(f"--column {role} needs a heading or a number, as in --column {role}=3")
        columns[role] = heading
    return columns
