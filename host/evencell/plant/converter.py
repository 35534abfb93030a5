"""What a topology's plant file declares: its circuit values, netlist, currents and own safety rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from evencell.files import Table
from evencell.plant.matrix import Bank, Path
from evencell.plant.prototype import Prototype as Prototype
from evencell.plant.wires import Leg, Pulses, Wires
from evencell.shape import MAX_CELLS_PER_MODULE as MAX_CELLS_PER_MODULE
from evencell.shape import MAX_MODULES as MAX_MODULES
from evencell.shape import Shape

Vector = NDArray[np.float64]
Positive = Annotated[float, Field(ge=1e-3, le=1e6)]
NonNegative = Annotated[float, Field(ge=0, le=1e6)]
Frequency = Annotated[int, Field(ge=100, le=2_000_000)]


class Circuit(Table):
    """The [circuit] keys that every topology has."""

    current_scale: Annotated[float, Field(ge=0, le=10)] = 1.0
    trip_a: Positive = 20.0
    switch_conduct_us: NonNegative = 100.0
    switch_on_us: NonNegative = 2000.0
    switch_off_us: NonNegative = 500.0
    min_dead_time_ns: NonNegative = 50.0

    @model_validator(mode="after")
    def _conducts_before_fully_on(self) -> Self:
        if self.switch_conduct_us > self.switch_on_us:
            raise ValueError(f"switch_conduct_us should be at most switch_on_us ({self.switch_on_us:g})")
        return self


class Drive(NamedTuple):
    """What the power circuit is given at one instant."""

    ports: tuple[Path | None, ...]  # what each bank really connects
    legs: tuple[Leg | None, ...]
    pulses: Pulses | None = None
    open_taps: frozenset[int] = frozenset()
    inductor_scales: tuple[tuple[int, float], ...] = ()  # modules whose inductor is wrong, and its factor


class Hazard(NamedTuple):
    name: str
    detail: str


@dataclass(slots=True)
class Flow:
    """Currents and losses, averaged over a switching period."""

    cell_a: Vector  # into each cell
    converter_a: list[float]  # through each module's current sensor
    losses_w: dict[str, float]  # outside the cells and tap wires
    peak_a: float  # what the overcurrent comparator sees
    hazard: Hazard | None = None  # a rule of the topology that these currents break
    leak_a: Vector | float = 0.0  # the part of cell_a that a fault draws whatever the outputs do


class Inrush(NamedTuple):
    energy_j: float
    cells: slice  # those that supply it


# From each cell's voltage as it would be with no equalizer current, to the flow.
Operation = Callable[[Vector], Flow]
CircuitT = TypeVar("CircuitT", bound=Circuit)


class Converter(ABC, Generic[CircuitT]):
    """The power circuit of one topology on one pack."""

    circuit_table: ClassVar[type[Circuit]]
    prototype: ClassVar[Prototype]
    overload_a: ClassVar[float] = 5.0  # far above any normal mean current, yet under the comparator's level
    has_matrix: ClassVar[bool] = True
    half_bridges: ClassVar[bool] = True  # false where a leg is only an enable

    def __init__(self, circuit: CircuitT, modules: int, cells_per_module: int | Sequence[int]) -> None:
        self.circuit = circuit
        self.modules = modules
        self.shape = Shape.of(modules, cells_per_module)
        self.cells_per_module = max(self.shape.sizes)
        self.cell_count = self.shape.count
        self.banks = self.build_banks()
        self.leg_names = self.name_legs()

    def build_banks(self) -> list[Bank]:
        return []

    def name_legs(self) -> list[str]:
        return [f"m{module + 1}_leg" for module in range(self.modules)]

    @abstractmethod
    def nameplate(self) -> dict[str, int]:
        """The design values that an engineer would enter as firmware settings."""

    @abstractmethod
    def operate(self, drive: Drive, pack_ohm: Vector) -> Operation | None:
        """Prepare the solution for one drive, or None where no current can flow.

        pack_ohm is the matrix from the equalizer's cell currents to the voltages that they add at its end
        of the tap wires.
        """

    @property
    def decay_us(self) -> float:
        """How long current still flows in the matrix after the legs stop."""
        return 0.0

    def selection(self, drive: Drive) -> tuple[Path | None, ...]:
        """The cells that each of the converter's ports is joined to."""
        return drive.ports

    def reconnect(self, drive: Drive, cell_v: Vector) -> list[Inrush]:
        """Recharge whatever a new selection recharges."""
        return []

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        """The topology's own rules for a change of outputs."""
        return iter(())

    def module_cells(self, module: int) -> slice:
        cells = self.shape.cells[module]
        return slice(cells.start, cells.stop)

    def idle(self) -> Flow:
        return Flow(np.zeros(self.cell_count), [0.0] * self.modules, {}, 0.0)

    def settled(self, wires: Wires) -> Drive:
        """The drive that the wires give once every switch has followed its line."""
        ports = tuple(bank.solve(word).port for bank, word in zip(self.banks, wires.lines, strict=True))
        return Drive(ports, wires.legs, wires.pulses)

    def steady(self, wires: Wires, cell_v: ArrayLike, cell_ohm: ArrayLike = 0.0) -> Flow:
        """The flow at given open-circuit voltages and cell resistances. It changes no state."""
        pack_ohm = np.eye(self.cell_count) * np.asarray(cell_ohm, dtype=float)
        operation = self.operate(self.settled(wires), pack_ohm)
        return operation(np.asarray(cell_v, dtype=float)) if operation else self.idle()
