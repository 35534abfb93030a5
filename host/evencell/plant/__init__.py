"""The simulated pack and equalizer. It sees only wires, and returns only what sensors would read."""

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
