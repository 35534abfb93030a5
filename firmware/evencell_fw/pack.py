"""What the firmware is told about its pack: the shape, and the nominal cell."""

from .curve import FULL_PPM, Curve

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Config = dict[str, Any]


class Pack:
    def __init__(self, config: "Config") -> None:
        self.modules: int = config["modules"]
        sizes = config["cells_per_module"]
        self.sizes: list[int] = [sizes] * self.modules if isinstance(sizes, int) else sizes
        self.cells_per_module = max(self.sizes)
        self.count = sum(self.sizes)
        self.module_of = bytes([module for module, size in enumerate(self.sizes) for _ in range(size)])
        self._cells = [range(sum(self.sizes[:at]), sum(self.sizes[: at + 1])) for at in range(self.modules)]
        self.cell: "dict[str, Any]" = config["cell"]
        curve = self.cell["ocv_uv"]
        self.curve = Curve(curve)
        steepest_uv = max([curve[at] - curve[at - 1] for at in range(1, len(curve))])
        self._drift_uohm_per_s: int = steepest_uv * (len(curve) - 1) * 1000 // self.cell["capacity_mas"]

    def cells_of(self, module: int) -> range:
        """Allocates nothing."""
        return self._cells[module]

    def drift_mohm(self, duration_ms: int) -> int:
        """The most that a steady current can move a cell's OCV in this time, as a resistance."""
        return self._drift_uohm_per_s * duration_ms // 1_000_000

    def soc_ppm(self, ocv_uv: int) -> int:
        """The nominal cell's state of charge at an open-circuit voltage."""
        return max(0, min(FULL_PPM, self.curve.soc_ppm(ocv_uv)))
