"""Builds the cells that a [pack] table describes, and the one that the firmware is told of."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from evencell.cells import Cell, curves, load_cell
from evencell.errors import InputError
from evencell.plant.cells import CellBank
from evencell.plant.converter import Vector
from evencell.plant.spec import Pack, Told

_UNSTATED_SOC = (0.3, 0.7)
_ROUNDING_V = 1e-6
_LEAST_RISE_V = 1e-6  # between the points of an OCV curve


def pack_cell(pack: Pack, base: Path | None = None) -> Cell:
    """The pack's nominal cell. A relative file name is looked for in base."""
    return _load("pack.cell", pack.cell, pack, base)


def told_cell(told: Told, pack: Pack, cell: Cell, base: Path | None = None) -> Cell:
    """What the firmware takes the pack's nominal cell to be."""
    if told.cell is not None:
        cell = _load("told.cell", told.cell, pack, base)
    ocv_v = cell.ocv_curve_v
    if any(told.ocv_error_mv):
        position = curves.grid(max(len(ocv_v), len(told.ocv_error_mv)))
        ocv_v = curves.at(ocv_v, position) + curves.at(told.ocv_error_mv, position) * 1e-3
        ocv_v = curves.rising(np.clip(ocv_v, cell.min_v, cell.max_v), _LEAST_RISE_V)
    return replace(
        cell,
        capacity_ah=cell.capacity_ah * told.capacity_scale,
        ocv_curve_v=ocv_v,
        series_curve_ohm=cell.series_curve_ohm * told.resistance_scale,
        rc_curves_ohm=tuple(curve * told.resistance_scale for curve in cell.rc_curves_ohm),
        rc_tau_s=tuple(tau_s * told.tau_scale for tau_s in cell.rc_tau_s),
    )


def _load(key: str, name: str, pack: Pack, base: Path | None) -> Cell:
    try:
        cell = load_cell(name, base)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    return cell if pack.capacity_ah is None else cell.with_capacity(pack.capacity_ah)


def build_cells(pack: Pack, cell: Cell, random: np.random.Generator) -> CellBank:
    # Every draw is made whatever the table says, so that one key never changes what another gets.
    capacity, resistance, leakage = random.uniform(-1, 1, (3, pack.cell_count))
    soc = random.uniform(*_UNSTATED_SOC, pack.cell_count)
    if pack.initial_soc is not None:
        soc[:] = pack.initial_soc
    elif pack.initial_ocv_v is not None:
        soc[:] = _soc_at(pack.initial_ocv_v, cell)
    return CellBank(
        cell,
        soc,
        np.multiply(pack.capacity_scale, 1 + pack.capacity_tolerance * capacity),
        np.multiply(pack.resistance_scale, 1 + pack.resistance_tolerance * resistance),
        np.multiply(pack.self_discharge_scale, 1 + pack.self_discharge_tolerance * leakage),
        np.repeat(np.broadcast_to(pack.temperature_c, pack.modules), pack.shape.sizes),
    )


def _soc_at(ocv_v: list[float], cell: Cell) -> Vector:
    empty_v, full_v = cell.ocv([0.0, 1.0])
    low_v, high_v = min(empty_v, cell.min_v), max(full_v, cell.max_v)
    for index, volts in enumerate(ocv_v):
        if not low_v - _ROUNDING_V <= volts <= high_v + _ROUNDING_V:
            raise InputError(
                f"pack.initial_ocv_v[{index + 1}]: {cell.name} allows {low_v:.4g} to {high_v:.4g} V, "
                f"not {volts:g}"
            )
    return cell.soc(ocv_v)
