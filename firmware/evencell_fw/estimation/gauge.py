"""The state of charge of the pack as a whole."""

from ..curve import FULL_PPM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .charge import ChargeEstimator


class Gauge:
    def __init__(self, estimator: "ChargeEstimator") -> None:
        self._estimator = estimator
        self.soc_ppm = 0
        self.doubt_ppm = FULL_PPM
        self.health_pct = 100

    def update(self) -> None:
        """The pack is empty when its lowest cell is, and full when its highest is."""
        charges = self._estimator.charge_ppm
        left_ppm, missing_ppm = max(0, min(charges)), max(0, FULL_PPM - max(charges))
        self.soc_ppm = left_ppm * 1000 // max(1, left_ppm + missing_ppm) * 1000
        self.doubt_ppm = max(self._estimator.doubt_ppm)
