"""What --set and --vary say, and what they do to a scenario's keys."""

import math
import tomllib
import zlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from evencell.errors import InputError
from evencell.files import unknown
from evencell_hil.scenario import Scenario

Keys = dict[str, Any]

_PER_CELL = ("initial_ocv_v", "initial_soc", "capacity_scale", "resistance_scale", "self_discharge_scale")
_TABLES = ("pack", "circuit", "sensor", "told", "settings", "expect")


def with_keys(data: Keys, changes: Keys) -> Keys:
    """A copy of a scenario's keys, with changes named as in "circuit.inductance_uh"."""
    changed = dict(data)
    for key, value in changes.items():
        table, _, name = key.rpartition(".")
        changed |= {table: {**changed.get(table, {}), name: value}} if table else {name: value}
    return changed


def parse_grid(texts: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for text in texts:
        key, listed = _split("--set", text, "circuit.inductance_uh=1,1.2,1.5")
        table = key.rpartition(".")[0]
        if table and table not in _TABLES:
            raise InputError(f"--set: {unknown('table', table, _TABLES)}")
        if key == "seed":
            raise InputError("--set: choose seeds with --seed and --runs")
        if key in grid or key in _TABLES:
            raise InputError(
                f"--set: {key} " + ("is given twice" if key in grid else "is a table; name a key")
            )
        # Names need no quotes.
        grid[key] = _toml_list(listed) or [
            (_toml_list(item) or [item.strip()])[0] for item in listed.split(",")
        ]
        if any(grid[key].count(value) > 1 for value in grid[key]):
            raise InputError(f"--set: {key} lists a value twice")
    return grid


@dataclass(frozen=True)
class Spread:
    """Uniform, either side of the scenario's value."""

    key: str
    width: float  # a share of the value if relative, or else in the key's unit
    relative: bool

    def __str__(self) -> str:
        return f"{self.key}={self.width * 100:g}%" if self.relative else f"{self.key}={self.width:g}"

    @classmethod
    def parse(cls, text: str) -> Self:
        key, amount = _split("--vary", text, "circuit.inductance_uh=10%")
        try:
            width = float(amount.removesuffix("%"))
        except ValueError:
            width = math.nan
        if not 0 < width < math.inf:
            raise InputError(f"--vary: {key}: should be above 0, as in 10% or 0.05; not {amount!r}")
        return cls(key, width / 100, True) if amount.endswith("%") else cls(key, width, False)

    def draw(self, scenario: Scenario, seed: int) -> Any:
        """From a stream of the key's own, so that one --vary never changes what another gets."""
        random = np.random.default_rng([seed, zlib.crc32(self.key.encode())])
        return self.shifted(scenario, random.uniform(-1, 1, scenario.pack.cell_count))

    def shifted(self, scenario: Scenario, shares: Any) -> Any:
        """The value, moved by a share of the width for each cell. A single value takes the first."""
        nominal = np.asarray(self._nominal(scenario))
        values = nominal + shares * self.width * (nominal if self.relative else 1)
        rounded = [float(f"{value:.6g}") for value in values]
        return rounded if nominal.ndim else rounded[0]

    def _nominal(self, scenario: Scenario) -> Any:
        circuit = {f"circuit.{name}": value for name, value in scenario.circuit if isinstance(value, float)}
        pack = {f"pack.{name}": getattr(scenario.pack, name) for name in (*_PER_CELL, "tap_resistance_mohm")}
        known = pack | circuit
        if self.key not in known:
            raise InputError(f"--vary: {unknown('key', self.key, known)}")
        if known[self.key] is None:
            raise InputError(f"--vary: the scenario gives no {self.key} to vary")
        if self.relative and not np.any(known[self.key]):
            raise InputError(f"--vary: {self.key} is 0, so a share of it changes nothing")
        return known[self.key]


def _split(option: str, text: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{option}: should be like {example}, not {text!r}")
    return key, value


def _toml_list(items: str) -> list[Any]:
    try:
        return list(tomllib.loads(f"items = [{items}]")["items"])
    except (ValueError, RecursionError):
        return []
