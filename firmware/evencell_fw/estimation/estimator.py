"""What every estimator offers, and the simple one of the published policies."""

from ..sample import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from ..pack import Pack
    from ..sample import Sample
    from ..settings import Settings


class Estimator:
    """Turns readings into open-circuit voltages."""

    busy = held = False  # unused; names of release 0.1.0

    def __init__(self, pack: "Pack") -> None:
        self.pack = pack
        self.ocv_uv = zeros(pack.count)

    def update(self, sample: "Sample", equalizer_ma: "array[int]", dt_ms: int) -> None:
        """Take in a valid sample; equalizer_ma is the modelled current into each cell."""
        raise NotImplementedError

    def soc_ppm(self, cell: int) -> int:
        return self.pack.soc_ppm(self.ocv_uv[cell])

    def spread_uv(self) -> int:
        return max(self.ocv_uv) - min(self.ocv_uv)


class OhmicEstimator(Estimator):
    """Terminal voltage less a fixed resistance times the cell's whole current."""

    def __init__(self, pack: "Pack", settings: "Settings") -> None:
        super().__init__(pack)
        self._settings = settings

    def update(self, sample: "Sample", equalizer_ma: "array[int]", dt_ms: int) -> None:
        uv_per_10_ma = self._settings.cell_resistance_uohm // 100
        ocv_uv, cell_uv, string_ma = self.ocv_uv, sample.cell_uv, sample.string_ma
        for cell in range(self.pack.count):
            ocv_uv[cell] = cell_uv[cell] - uv_per_10_ma * (string_ma + equalizer_ma[cell]) // 10
