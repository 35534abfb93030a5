"""The path of release 0.1.0 for estimation.overpotential."""

from ..estimation.overpotential import Overpotential as Overpotential
