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
