"""Sums samples over a few seconds: all the per-cell work that the estimator does on every sample."""

from ..sample import Sample, zeros
from ..viper import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

_CAPACITY = 200  # samples of the highest plausible voltage whose sum still fits in 32 bits


@micropython.viper
def _add(sums: ptr32, values: ptr32, count: int):  # type: ignore[no-untyped-def]  # noqa: ANN202
    """Negative values are safe here, since a sum stored in 32 bits needs no sign extension."""
    cell = 0
    while cell < count:
        sums[cell] = sums[cell] + values[cell]
        cell += 1


class Window:
    def __init__(self, count: int) -> None:
        self.cell_uv = zeros(count)
        self.equalizer_ma = zeros(count)
        self.string_ma = self.string_size_ma = self.samples = self.duration_ms = 0

    def add(self, sample: Sample, equalizer_ma: "array[int]", dt_ms: int) -> None:
        self.duration_ms += dt_ms
        if self.samples == _CAPACITY:
            return  # thinking is far behind: the mean so far stands for the rest
        _add(self.cell_uv, sample.cell_uv, len(equalizer_ma))
        _add(self.equalizer_ma, equalizer_ma, len(equalizer_ma))
        self.string_ma += sample.string_ma
        self.string_size_ma += abs(sample.string_ma)
        self.samples += 1

    def clear(self, nothing: "array[int]") -> None:
        self.cell_uv[:] = self.equalizer_ma[:] = nothing
        self.string_ma = self.string_size_ma = self.samples = self.duration_ms = 0
