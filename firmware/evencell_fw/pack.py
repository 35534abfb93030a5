"""What the firmware is told about its pack: the shape, and the nominal cell."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Config = dict[str, Any]

FULL_PPM = 1_000_000


class Pack:
    def __init__(self, config: "Config") -> None:
        self.modules: int = config["modules"]
        self.cells_per_module: int = config["cells_per_module"]
        self.count = self.modules * self.cells_per_module
        self.cell: "dict[str, Any]" = config["cell"]
        curve = self.cell["ocv_uv"]
        steepest_uv = max([curve[at] - curve[at - 1] for at in range(1, len(curve))])
        self._drift_uohm_per_s: int = steepest_uv * (len(curve) - 1) * 1000 // self.cell["capacity_mas"]

    def drift_mohm(self, duration_ms: int) -> int:
        """The most that a steady current can move a cell's OCV in this time, as a resistance."""
        return self._drift_uohm_per_s * duration_ms // 1_000_000

    def soc_ppm(self, ocv_uv: int) -> int:
        """The nominal cell's state of charge at an open-circuit voltage."""
        curve: list[int] = self.cell["ocv_uv"]
        low, high = 0, len(curve) - 1
        while high - low > 1:
            middle = (low + high) >> 1
            if curve[middle] <= ocv_uv:
                low = middle
            else:
                high = middle
        step = FULL_PPM // (len(curve) - 1)
        within = (ocv_uv - curve[low]) * step // (curve[high] - curve[low])
        return max(0, min(FULL_PPM, low * step + within))
