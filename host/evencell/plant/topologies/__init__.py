"""One file for each topology's power circuit."""

from typing import Any

from evencell.plant.converter import Converter
from evencell.plant.topologies.cidab import Cidab

TOPOLOGIES: dict[str, type[Converter[Any]]] = {
    "cidab": Cidab,
}
