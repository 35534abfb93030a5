"""Keeps the cells' charges and capacities across restarts. Safety needs neither: a lost one is relearned."""

from .. import records
from ..curve import FULL_PPM
from ..errors import Refused
from ..fixed import ONE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..estimation.charge import ChargeEstimator
    from ..hardware import Storage
    from .learner import Learner

CHARGE = "charge"
CAPACITIES = "capacities"

_LEAST_GAP_MS = 300_000  # between two saves, which bounds the wear however fast a pack cycles
_STEP_PPM = 20_000  # a saved charge is this fresh
_STEP = ONE // 50  # and a saved capacity this
_UNIT_PPM = 1000  # of the saved figures
_OWN_STALE_PPM = 5000  # what the equalizer may have moved since the save

# The least and the most that a saved figure can be.
_CAPACITY_RANGE = ONE // 16, 16 * ONE
_CHARGE_RANGE = -FULL_PPM // _UNIT_PPM, 2 * FULL_PPM // _UNIT_PPM
_DOUBT_RANGE = 0, 4 * ONE


def _are_within(values: object, count: int, limits: tuple[int, int]) -> bool:
    if not isinstance(values, list) or len(values) != count:
        return False
    return all(isinstance(value, int) and limits[0] <= value <= limits[1] for value in values)


class Memory:
    def __init__(
        self,
        estimator: "ChargeEstimator",
        learner: "Learner",
        storage: "Storage",
        save: "Callable[[str, dict[str, Any]], None]",
    ) -> None:
        self._estimator = estimator
        self._learner = learner
        self._storage = storage
        self._save = save
        self._restored = False
        self.knows_use = self._load(CHARGE, _CHARGE_RANGE) is not None  # a load has been seen
        self._saved_ppm = self._unsaved_ms = 0
        self._saved_capacity = estimator.capacity[:]

    def restore_once(self) -> None:
        """After the first sweep, so that the readings can overrule what is stale."""
        if self._restored:
            return
        self._restored = True
        record = self._load(CAPACITIES, _CAPACITY_RANGE)
        if record and _are_within([record.get("doubt")], 1, _DOUBT_RANGE):
            self._learner.recall(record["cells"], record["doubt"])
            self._saved_capacity = self._estimator.capacity[:]
        record = self._load(CHARGE, _CHARGE_RANGE)
        if (
            record
            and _are_within(record.get("doubt"), 2, _DOUBT_RANGE)
            and _are_within([record.get("top")], 1, _CHARGE_RANGE)
        ):
            self._learner.aim.top_ppm = record["top"] * _UNIT_PPM
            self._restore_charges([unit * _UNIT_PPM for unit in record["cells"]], record["doubt"])
        self._saved_ppm = self._estimator.level.ppm[0]

    def keep(self) -> None:
        """Save what has changed enough. A capacitor's voltage tells its charge, so that is never saved."""
        estimator = self._estimator
        self._unsaved_ms = min(self._unsaved_ms + estimator.duration_ms, _LEAST_GAP_MS)
        if self._unsaved_ms < _LEAST_GAP_MS:
            return
        level_ppm, capacity = estimator.level.ppm[0], estimator.capacity
        has_moved = abs(level_ppm - self._saved_ppm) >= _STEP_PPM or not (self.knows_use or estimator.at_rest)
        if capacity != self._saved_capacity and self._has_capacity_changed():
            self._saved_capacity, self._unsaved_ms = capacity[:], 0
            self._save(CAPACITIES, self._record(capacity, max(estimator.capacity_doubt)))
        elif has_moved and estimator.pack.cell["kind"] == "battery":
            self._saved_ppm, self._unsaved_ms, self.knows_use = level_ppm, 0, True
            self._save(CHARGE, self._charges())

    def _has_capacity_changed(self) -> bool:
        """By half its doubt, so that a figure is not saved again and again while it settles."""
        estimator = self._estimator
        changes = zip(estimator.capacity, self._saved_capacity, estimator.capacity_doubt)
        return any(abs(now - was) > max(_STEP, doubt >> 1) for now, was, doubt in changes)

    def _charges(self) -> "dict[str, Any]":
        cells, level = self._estimator.cells, self._estimator.level
        doubts = [max(cells.doubt_ppm) // _UNIT_PPM + 1, level.doubt_ppm[0] // _UNIT_PPM + 1]
        record = self._record([ppm // _UNIT_PPM for ppm in cells.ppm], doubts)
        record["top"] = self._learner.aim.top_ppm // _UNIT_PPM
        return record

    def _record(self, cells: list[int], doubt: object) -> "dict[str, Any]":
        return {"cell": self._estimator.uc_per_ppm, "cells": cells, "doubt": doubt}

    def _load(self, name: str, cell_range: tuple[int, int]) -> "dict[str, Any] | None":
        """None unless the record is whole, of this pack, and has a possible figure for each cell."""
        try:
            record = records.load(self._storage, name)
        except Refused:
            return None
        estimator = self._estimator
        if not record or record.get("cell") != estimator.uc_per_ppm:
            return None
        return record if _are_within(record.get("cells"), estimator.pack.count, cell_range) else None

    def _restore_charges(self, saved: list[int], doubts: list[int]) -> None:
        """All or none: if one reading rules its cell's charge out, the pack has been used since."""
        estimator, cells, level = self._estimator, self._estimator.cells, self._estimator.level
        own_ppm = doubts[0] * _UNIT_PPM + _OWN_STALE_PPM
        level_ppm = min(FULL_PPM, doubts[1] * _UNIT_PPM + _STEP_PPM)
        reach_ppm = own_ppm + level_ppm
        if level_ppm < level.doubt_ppm[0] and all(
            abs(was - now) <= doubt + reach_ppm
            for was, now, doubt in zip(saved, cells.ppm, estimator.doubt_ppm)
        ):
            for cell, ppm in enumerate(saved):
                cells.anchor(cell, ppm, own_ppm)
            level.anchor(0, sum(saved) // len(saved), level_ppm)
            estimator.shift(0)
