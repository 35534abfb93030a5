"""What a scheme's model is given, and what it gives back.

A model that needs a controller knows each true open-circuit voltage, and goes from off to fully on, in
bursts, over half the goal.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from evencell.plant.converter import Vector
from evencell_hil.compare.parts import Parts


class Cells(NamedTuple):
    source_v: Vector  # at the terminals, were there no equalizer current
    ohm: Vector
    ocv_v: Vector  # for controllers, which are ideal
    band_v: float  # the difference over which a controller goes from off to fully on, in bursts


class Transfer(NamedTuple):
    """Means over a switching period. Each loss comes from its own element's current."""

    cell_a: Vector  # into each cell
    resistive_w: float  # with the cells' series resistance
    diode_w: float = 0.0


class Scheme(ABC):
    @abstractmethod
    def transfer(self, cells: Cells) -> Transfer: ...

    @abstractmethod
    def parts(self, count: int) -> Parts: ...

    @abstractmethod
    def assumptions(self) -> str: ...

    def objection(self, count: int) -> str | None:
        """Why it cannot serve this many cells."""
        return None
