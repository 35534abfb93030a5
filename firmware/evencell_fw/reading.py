"""A copy of the latest valid sample. Thinking spans many samples, and must never see a spoilt one."""

from .sample import VALID, Sample, zeros
from .viper import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .pack import Pack


@micropython.viper
def copy(target: ptr32, source: ptr32, count: int):  # type: ignore[no-untyped-def]  # noqa: ANN201
    """Assigning to a slice would allocate."""
    for index in range(count):
        target[index] = source[index]


class PackSample(Sample):
    """A sample in the shape of a pack."""

    def __init__(self, pack: "Pack") -> None:
        super().__init__(pack.modules, 0)
        self.cell_uv = zeros(pack.count)

    def take_over(self, valid: Sample) -> None:
        modules = len(self.status)
        copy(self.cell_uv, valid.cell_uv, len(self.cell_uv))
        copy(self.temperature_mc, valid.temperature_mc, modules)
        copy(self.converter_ma, valid.converter_ma, modules)
        for module in range(modules):
            self.status[module] = VALID
        self.string_ma = valid.string_ma
