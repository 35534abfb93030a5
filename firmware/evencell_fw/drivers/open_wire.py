"""The LTC6811's open-wire test, run one conversion at a time in the pauses between samples.

Current sources pull every input up for some conversions, then down for as many. Only an input whose wire is
open follows them.
"""

from ..sample import NOT_READY, zeros
from .ltc6811 import CLEAR_CELLS, CONVERT_PULLED_DOWN, CONVERT_PULLED_UP, Chain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

_MOVED_UV = 400_000  # the datasheet's threshold


def _lowest_open_tap(up_uv: "array[int]", down_uv: "array[int]", first: int, end: int) -> int:
    """The lowest open tap of the module whose cells have the indices first to end - 1, or 0.

    The two readings are a sample or more apart, so one cell that moves by 400 mV may be a load step. An
    open tap also moves the cell on its other side the other way; at a module's end, it takes the end cell
    to exactly 0. Empty capacitors do not move, and raise no alarm.
    """
    tap = 0
    for cell in range(first, end):
        rise_uv = up_uv[cell] - down_uv[cell]
        if rise_uv < -_MOVED_UV:
            if tap:
                return tap
            if up_uv[first] == 0:
                return first + 1
        elif rise_uv > _MOVED_UV and tap == 0:
            tap = cell + 2
    return tap if down_uv[end - 1] == 0 else 0


class OpenWireTest:
    def __init__(
        self, chain: Chain, modules: int, cells_per_module: int, repeats: int, may_empty: bool = True
    ) -> None:
        """`cells_per_module` is the most that a module has; the chain knows each one's."""
        self._chain = chain
        self._repeats = repeats
        self._up_uv = zeros(modules * cells_per_module)
        self._down_uv = zeros(modules * cells_per_module)
        self._may_empty = may_empty
        self._charged = bytearray([not may_empty] * 2 * modules)  # each module's lowest and highest cell
        self._position = 0  # conversions so far in this round; the first half pulls up
        self._taps = bytearray(modules)
        self._to_do = bytearray([2 * repeats] * modules)  # conversions that each module's first test lacks

    def convert(self) -> None:
        """Begin the next conversion. It takes CELLS_US."""
        self._chain.send(CLEAR_CELLS)
        self._chain.send(CONVERT_PULLED_UP if self._position < self._repeats else CONVERT_PULLED_DOWN)

    def collect(self, status: bytearray) -> None:
        """Read that conversion, and compare it with the latest one of the other direction."""
        position = self._position
        self._chain.read_cells(self._up_uv if position < self._repeats else self._down_uv, status)
        for module in range(len(status)):
            if self._to_do[module]:
                self._count(module, not status[module])
            if not status[module] and self._to_do[module] < self._repeats:
                self._judge(module)
        self._position = (position + 1) % (2 * self._repeats)

    def report(self, status: bytearray) -> int:
        """Mark untested modules as not ready; return the pack's lowest open tap, or 0."""
        lowest = 0
        for module in range(len(status)):
            if self._to_do[module] and not status[module]:
                status[module] = NOT_READY
            lowest = lowest or self._taps[module]
        return lowest

    def _count(self, module: int, valid: bool) -> None:
        """A first test is an unbroken run of conversions that begins where the direction changes."""
        whole = 2 * self._repeats
        if not valid:
            self._to_do[module] = whole
        elif self._to_do[module] < whole or self._position % self._repeats == 0:
            self._to_do[module] -= 1

    def _judge(self, module: int) -> None:
        sizes, first = self._chain.sizes, 0
        for below in range(module):
            first += sizes[below]
        end = first + sizes[module]
        tap = _lowest_open_tap(self._up_uv, self._down_uv, first, end)
        if self._has_vanished(end - 1, 2 * module + 1) and not tap:
            tap = end + 1
        if self._has_vanished(first, 2 * module):
            tap = first + 1
        # A filter capacitor slows an open input, so only a direction's last conversion can acquit it.
        if tap or (self._position + 1) % self._repeats == 0:
            self._taps[module] = tap

    def _has_vanished(self, cell: int, slot: int) -> bool:
        """Whether an end cell reads 0 under both pulls, and has not come down to that as a capacitor would.

        So it does when its tap also feeds the chip: the supply current far outweighs the test's.
        """
        up_uv, down_uv = self._up_uv[cell], self._down_uv[cell]
        if up_uv and down_uv and self._may_empty:
            self._charged[slot] = up_uv > _MOVED_UV and down_uv > _MOVED_UV
        return bool(self._charged[slot]) and not (up_uv or down_uv)
