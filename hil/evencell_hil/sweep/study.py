"""A sweep's definition, and the self-contained cases that it consists of."""

import hashlib
import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from evencell import __version__
from evencell.cells import preset_names
from evencell.errors import InputError
from evencell.files import MAX_TOML_BYTES, read_text, read_toml
from evencell.plant.recording import read_recordings
from evencell.plant.spec import PROFILE_KEYS
from evencell_hil.scenario import Scenario, find_scenario, load_scenario, make_scenario
from evencell_hil.sweep.case import Case
from evencell_hil.sweep.variation import Keys, Spread, with_keys

MOST_RUNS = 100_000
_MOST_POINTS = 1000


@dataclass(frozen=True)
class Point:
    """One combination of the grid's values."""

    values: Keys
    keys: Keys  # of its scenario
    scenario: Scenario
    files: dict[str, str] = field(default_factory=dict)  # those that the keys name, with their text

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items())


class Study:
    """Runs count from 1 through the points, seed by seed, so that more seeds only add runs."""

    def __init__(
        self,
        name_or_path: str,
        grid: dict[str, list[Any]],
        spreads: list[Spread],
        seed_count: int,
        first_seed: int | None,
        target: str,
    ) -> None:
        self.scenario = load_scenario(name_or_path)
        self.grid, self.spreads, self.target = grid, spreads, target
        first_seed = self.scenario.seed if first_seed is None else first_seed
        self.seeds = range(first_seed, first_seed + seed_count)
        point_count = math.prod(map(len, grid.values()))
        if point_count > _MOST_POINTS or point_count * seed_count > MOST_RUNS:
            raise InputError(
                f"{point_count:,} grid points with {seed_count:,} seeds each are too many: "
                f"the limits are {_MOST_POINTS:,} points and {MOST_RUNS:,} runs"
            )
        if len({spread.key for spread in spreads}) < len(spreads):
            raise InputError("--vary: a key is given twice")
        self._keys = read_toml(find_scenario(name_or_path))
        combinations = itertools.product(*grid.values())
        self.points = [self._point(dict(zip(grid, values, strict=True))) for values in combinations]
        self.runs = range(1, point_count * seed_count + 1)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that a run's figures depend on, but its number."""
        return {
            "scenario": self._keys,
            "cell file": sorted({name for point in self.points for name in point.files}),
            "--set": list(self.grid.items()),
            "--vary": sorted(map(str, self.spreads)),
            "--seed": self.seeds[0],
            "--target": self.target,
            "Evencell version": __version__,
        }

    def point(self, run: int) -> Point:
        return self.points[(run - 1) % len(self.points)]

    def seed(self, run: int) -> int:
        return self.seeds[(run - 1) // len(self.points)]

    def drawn(self, run: int) -> Keys:
        return {spread.key: spread.draw(self.point(run).scenario, self.seed(run)) for spread in self.spreads}

    def case(self, run: int) -> Case:
        point = self.point(run)
        keys = {**_varied(point, self.drawn(run)), "seed": self.seed(run)}
        return Case(run, keys, point.files, self.target)

    def _point(self, values: Keys) -> Point:
        keys = with_keys(self._keys, values)
        try:
            scenario = self._checked(keys)
        except InputError as error:
            if not values:
                raise
            raise InputError(f"with --set {Point(values, keys, self.scenario).label}:\n{error}") from error
        point = Point(values, keys, scenario)
        for spread, end in itertools.product(self.spreads, (-1, 1)):
            extreme = spread.shifted(scenario, np.full(scenario.pack.cell_count, end))
            try:
                self._checked(_varied(point, {spread.key: extreme}))
            except InputError as error:
                raise InputError(f"--vary {spread} reaches too far:\n{error}") from error
        return _with_its_files(point)

    def _checked(self, keys: Keys) -> Scenario:
        scenario = make_scenario(keys, self.scenario.source)
        scenario.firmware_config(scenario.make_plant(self.seeds[0]))
        return scenario


def _with_its_files(point: Point) -> Point:
    """Files travel with each case, under names that change with their content."""
    scenario, keys, files = point.scenario, point.keys, {}

    def carry(pattern: str, text: str) -> str:
        name = pattern.format(hashlib.sha256(text.encode()).hexdigest()[:12])
        files[name] = text
        return name

    for key, cell in (("pack.cell", scenario.pack.cell), ("told.cell", scenario.told.cell)):
        if cell is not None and cell.lower() not in preset_names():
            text = read_text(scenario.source.parent / Path(cell).expanduser(), MAX_TOML_BYTES, None)
            keys = with_keys(keys, {key: carry("cell-{}.toml", text)})
    if recordings := read_recordings(scenario.load, scenario.source.parent):
        keys = keys | {
            "load": [
                segment.model_dump(exclude_defaults=True, exclude=set(PROFILE_KEYS))
                | ({"profile": carry("load-{}.csv", recordings[segment].as_csv())} if segment.profile else {})
                for segment in scenario.load
            ]
        }
    return Point(point.values, keys, scenario, files)


def _varied(point: Point, drawn: Keys) -> Keys:
    """The parts differ from their design values, which are still all that the firmware is told."""
    keys = with_keys(point.keys, drawn)
    if not any(key.startswith("circuit.") for key in drawn):
        return keys
    return {**keys, "settings": point.scenario.as_told().converter().nameplate() | point.scenario.settings}
