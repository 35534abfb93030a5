"""The pack's state of charge. It is empty when its lowest cell is, and full when its highest is."""

from ..curve import FULL_PPM
from ..fixed import ONE, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .charge import ChargeEstimator

_CURVE_PPM = 5000  # the doubt that the cell file's own error adds


def _percent(ppm: int) -> str:
    return "%d.%d" % divmod(ppm // 1000, 10)


class Gauge:
    """Its figures are worked out when they are asked for."""

    def __init__(self, estimator: "ChargeEstimator") -> None:
        self._estimator = estimator

    @property
    def soc_ppm(self) -> int:
        left_ppm, missing_ppm = self._ends_ppm()
        return left_ppm * 1000 // max(1, left_ppm + missing_ppm) * 1000

    @property
    def doubt_ppm(self) -> int:
        return (
            min(FULL_PPM, min(self._estimator.doubt_ppm) + _CURVE_PPM)
            if self._estimator.started
            else FULL_PPM
        )

    @property
    def health_pct(self) -> int:
        """The cells' mean capacity, of the nominal one."""
        return min(100, self._mean_capacity() * 100 // ONE)

    @property
    def capacity_mah(self) -> int:
        return self.cell_mah(self._mean_capacity())

    def fields(self) -> list[tuple[str, object]]:
        """For the console's status."""
        estimator, everyone = self._estimator, range(self._estimator.pack.count)
        return [
            ("soc_pct", _percent(self.soc_ppm) if estimator.started else "none"),
            ("soc_doubt_pct", _percent(self.doubt_ppm) if estimator.started else "none"),
            ("health_pct", self.health_pct),
            ("capacity_mah", self.capacity_mah),
            ("cell_mah", ",".join([str(self.cell_mah(estimator.capacity[cell])) for cell in everyone])),
        ]

    def cell_mah(self, capacity: int) -> int:
        nominal_mah: int = self._estimator.pack.cell["capacity_mas"] // 3600
        return nominal_mah * capacity // ONE

    def _mean_capacity(self) -> int:
        return sum(self._estimator.capacity) // self._estimator.pack.count

    def _ends_ppm(self) -> tuple[int, int]:
        """A cell counts as apart from the rest only by what exceeds its doubt."""
        cells, level_ppm = self._estimator.cells, self._estimator.level.ppm[0]
        lowest_ppm = min([ppm + doubt for ppm, doubt in zip(cells.ppm, cells.doubt_ppm)])
        highest_ppm = max([ppm - doubt for ppm, doubt in zip(cells.ppm, cells.doubt_ppm)])
        left_ppm, missing_ppm = min(level_ppm, lowest_ppm), FULL_PPM - max(level_ppm, highest_ppm)
        return clamp(left_ppm, 0, FULL_PPM), clamp(missing_ppm, 0, FULL_PPM)
