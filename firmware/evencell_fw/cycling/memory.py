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
    from ..scheduler import Scheduler, Slices
    from .learner import Learner

CHARGE = "charge"
CAPACITIES = "capacities"

_LOOK_MS = 60_000
_LEAST_GAP_LOOKS = 5  # between two saves, which bounds the wear however fast a pack cycles
_STEP_PPM = 20_000  # a saved charge is this fresh
_STEP = ONE // 50  # and a saved capacity this
_UNIT_PPM = 1000  # of the saved figures
_OWN_STALE_PPM = 5000  # what the equalizer may have moved since the save


class Memory:
    def __init__(self, estimator: "ChargeEstimator", learner: "Learner", storage: "Storage") -> None:
        self._estimator = estimator
        self._learner = learner
        self._storage = storage
        self._saved_ppm = 0
        self._saved_capacity = estimator.capacity[:]

    def restore(self) -> None:
        """After the first sweep, so that the readings can overrule what is stale."""
        if record := self._load(CAPACITIES):
            self._learner.recall(record["cells"], record["doubt"])
            self._saved_capacity = self._estimator.capacity[:]
        if record := self._load(CHARGE):
            self._learner.aim.top_ppm = record["top"] * _UNIT_PPM
            self._restore_charges([unit * _UNIT_PPM for unit in record["cells"]], record["doubt"])
        self._saved_ppm = self._estimator.level.ppm[0]

    def keep(self, scheduler: "Scheduler", save: "Callable[[str, dict[str, Any]], None]") -> "Slices[None]":
        estimator, looks = self._estimator, 0
        while True:
            yield from scheduler.sleep(_LOOK_MS)
            looks = min(looks + 1, _LEAST_GAP_LOOKS)
            if looks < _LEAST_GAP_LOOKS or not estimator.started:
                continue
            if abs(estimator.level.ppm[0] - self._saved_ppm) >= _STEP_PPM:
                self._saved_ppm, looks = estimator.level.ppm[0], 0
                save(CHARGE, self._charges())
            elif any(abs(now - was) > _STEP for now, was in zip(estimator.capacity, self._saved_capacity)):
                self._saved_capacity, looks = estimator.capacity[:], 0
                save(CAPACITIES, self._record(estimator.capacity, max(estimator.capacity_doubt)))

    def _charges(self) -> "dict[str, Any]":
        cells, level = self._estimator.cells, self._estimator.level
        doubts = [max(cells.doubt_ppm) // _UNIT_PPM + 1, level.doubt_ppm[0] // _UNIT_PPM + 1]
        record = self._record([ppm // _UNIT_PPM for ppm in cells.ppm], doubts)
        record["top"] = self._learner.aim.top_ppm // _UNIT_PPM
        return record

    def _record(self, cells: list[int], doubt: object) -> "dict[str, Any]":
        return {"cell": self._estimator.uc_per_ppm, "cells": cells, "doubt": doubt}

    def _load(self, name: str) -> "dict[str, Any] | None":
        """None unless the record is whole, and of this pack."""
        try:
            record = records.load(self._storage, name)
        except Refused:
            return None
        estimator = self._estimator
        fits = record and (record["cell"], len(record["cells"])) == (
            estimator.uc_per_ppm,
            estimator.pack.count,
        )
        return record if fits else None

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
