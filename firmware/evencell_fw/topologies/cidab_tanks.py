"""The path of release 0.1.0 for topologies.cidab.tanks."""

from .cidab.tanks import HALF_TURN as HALF_TURN
from .cidab.tanks import QUARTER_TURN as QUARTER_TURN
from .cidab.tanks import Tanks as Tanks
from .cidab.tanks import feeder as feeder
