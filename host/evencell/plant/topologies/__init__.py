"""One file for each topology's power circuit."""

from typing import Any

from evencell.plant.converter import Converter
from evencell.plant.topologies.cidab import Cidab
from evencell.plant.topologies.ivd_vm import IvdVm
from evencell.plant.topologies.multiplexed import Multiplexed
from evencell.plant.topologies.ps_scc import PsScc
from evencell.plant.topologies.two_stage import TwoStage

TOPOLOGIES: dict[str, type[Converter[Any]]] = {
    "cidab": Cidab,
    "ps-scc": PsScc,
    "ivd-vm": IvdVm,
    "multiplexed": Multiplexed,
    "two-stage": TwoStage,
}
