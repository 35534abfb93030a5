"""The path of release 0.1.0 for topologies.cidab.auto, for circuits that were copied from that release."""

from ..topologies.cidab import auto

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class CidabAuto(auto.CidabAuto):
    def __init__(self, circuit: "Any") -> None:
        if not hasattr(circuit, "groups"):  # such a circuit's groups are all alike
            size, count, group_drive = circuit.group_size, circuit.pack.count, circuit.group_drive
            circuit.groups = [range(first, first + size) for first in range(0, count, size)]
            circuit.port_of = [cell // size for cell in range(count)]
            circuit.may_join_groups = lambda cell_uv: True
            circuit.group_drive = lambda leads_cdeg, cells=None: group_drive(leads_cdeg)
        super().__init__(circuit)
