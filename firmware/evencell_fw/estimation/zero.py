"""Learns what the string's current sensor reads when no current flows."""

from ..fixed import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..pack import Pack

_LEAST_OFFSET_MA = 200  # 20 mV at the bundled boards' 100 mV/A
_HOURS_TO_EMPTY = 150  # a larger cell has a wider sensor, whose offset may empty it in this time
_WATCHED_OFFSETS = 2  # a steady reading of up to this many times the usual offset may yet be one
_FIRST_WATCH_S = 60
_LONGEST_WATCH_S = 8 * 3600
_CLOSE_ENOUGH_PARTS = 8  # of the usual offset; a longer watch would only lag behind the drift
_CAPACITY_MARGIN_PCT = 130
_TAIL_PARTS = 8  # of a step of voltage, which may still be relaxing after the model has settled
_HYSTERESIS_PCT = 1  # the least charge over which a cell may cross from its curve to a branch


class StringZero:
    """Over minutes or hours, the drift of the cells' voltage bounds the current that truly flows."""

    def __init__(self, pack: "Pack") -> None:
        self._pack = pack
        self._capacity_mas: int = pack.cell["capacity_mas"]
        self.usual_ma = max(_LEAST_OFFSET_MA, self._capacity_mas // (_HOURS_TO_EMPTY * 3600))  # at most
        self.ma = 0
        self._watch_s = _FIRST_WATCH_S
        self._start: tuple[int, int, int] | None = None
        self._watched_ms = self._read_uc = self._moved_uv = self._relaxed_uv = 0
        self._drop_uv = self._tail_uv = 0

    def guess(self, first_ma: int, rest_ma: int) -> None:
        """The first sample comes before either permission, so a small reading is likely to be no current."""
        if rest_ma < abs(first_ma) <= self.usual_ma:
            self.ma = first_ma

    def watch(self, read_ma: int, cell_uv: int, drop_uv: int, duration_ms: int, misleading: bool) -> bool:
        """Take a window's means, with the modelled overpotential; return whether it is time to conclude."""
        start = self._start
        self._tail_uv = max(self._tail_uv, abs(drop_uv - self._drop_uv) // _TAIL_PARTS)
        self._drop_uv = drop_uv
        if misleading or abs(read_ma) > _WATCHED_OFFSETS * self.usual_ma:
            self._start, self._watch_s = None, _FIRST_WATCH_S
        elif start is None or 2 * abs(read_ma - start[0]) > self.usual_ma:
            self._start, self._watched_ms, self._read_uc = (read_ma, cell_uv, drop_uv), 0, 0
        else:
            self._watched_ms += duration_ms
            self._read_uc += read_ma * duration_ms
            self._moved_uv, self._relaxed_uv = cell_uv - start[1], abs(drop_uv - start[2])
            return self._watched_ms >= self._watch_s * 1000
        return False

    def conclude(self, noise_uv: int, slopes_uv: list[int]) -> None:
        """Move the zero as little as makes it agree with the voltage, on any slope that a cell may be on."""
        flattest_uv = max(1, min(slopes_uv) * 100 // _CAPACITY_MARGIN_PCT)
        steepest_uv = max(slopes_uv) * _CAPACITY_MARGIN_PCT // 100 + 1
        steepest_uv += self._pack.cell["hysteresis_uv"] // _HYSTERESIS_PCT
        unsure_uv = noise_uv + 2 * self._relaxed_uv + self._tail_uv
        self._tail_uv >>= 1
        low_uv, high_uv = self._moved_uv - unsure_uv, self._moved_uv + unsure_uv
        percent_ma = self._capacity_mas * 10 // self._watched_ms  # moves a cell by 1 % in this time
        least_ma = low_uv * percent_ma // (flattest_uv if low_uv < 0 else steepest_uv)
        most_ma = high_uv * percent_ma // (flattest_uv if high_uv > 0 else steepest_uv)
        read_ma = self._read_uc // self._watched_ms
        # A voltage that moves too much has many other causes, so it can only take back an earlier guess.
        self.ma = clamp(clamp(self.ma, read_ma - most_ma, read_ma - least_ma), *self._sensible_ma(read_ma))
        if most_ma - least_ma > self.usual_ma // _CLOSE_ENOUGH_PARTS:
            self._watch_s = min(2 * self._watch_s, _LONGEST_WATCH_S)
        self._start = None

    def _sensible_ma(self, read_ma: int) -> tuple[int, int]:
        return min(0, self.ma, read_ma), max(0, self.ma, read_ma)
