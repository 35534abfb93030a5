"""The path of release 0.1.0 for topologies.cidab.pairs and auto.amounts."""

from ..topologies.cidab.pairs import PairPlanner as PairPlanner
from ..topologies.cidab.pairs import place_window as place_window
from .amounts import LONGEST_PPM as LONGEST_PPM
from .amounts import worth_moving as worth_moving
