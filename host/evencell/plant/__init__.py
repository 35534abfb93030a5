"""The simulated pack and equalizer. It sees only wires, and returns only what sensors would read.

To drive one without firmware, build `Plant(PlantSpec.model_validate(keys), seed)`, then `apply` some
`Wires`, `advance_to` a time in microseconds, and `read` the sensors. `spec.converter().steady(wires,
cell_v, cell_ohm)` gives a converter's currents without running a plant.
"""

from evencell.plant.faults import FAULT_KINDS, FaultKind, check_fault
from evencell.plant.plant import Plant
from evencell.plant.spec import Load, Pack, PlantSpec, Sensor, Told
from evencell.plant.wires import Leg, Pulses, Readings, Wires

__all__ = [
    "FAULT_KINDS",
    "FaultKind",
    "Leg",
    "Load",
    "Pack",
    "Plant",
    "PlantSpec",
    "Pulses",
    "Readings",
    "Sensor",
    "Told",
    "Wires",
    "check_fault",
]
