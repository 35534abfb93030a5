"""The nominal cell's series resistance and two RC pairs, at one module's temperature."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WILDEST_UV = 100_000_000  # a modelled voltage is held to this, so that it fits an array however wrong it is

_WHOLE_RISE = 8192
# Over the state of charge, the slow pair's resistance runs from a quarter of its mid-charge value to nearly
# three times. The model takes the middle of that.
_SLOW_PCT = 150


def drop_uv(resistance_uohm: int, current_ma: int) -> int:
    return resistance_uohm * current_ma // 1000


def follow(state_uv: int, settled_uv: int, rise: int) -> int:
    """An RC pair's voltage a window later. It is rounded outwards, so that it arrives."""
    gap_uv = settled_uv - state_uv
    return state_uv + gap_uv * rise // _WHOLE_RISE + (gap_uv > 0)


def _rise(duration_ms: int, tau_ms: int) -> int:
    """1 - exp(-x) as s / (1 + s), where s = x + x**2 / 2 + x**3 / 6."""
    if duration_ms > 4 * tau_ms:
        return _WHOLE_RISE
    x = duration_ms * _WHOLE_RISE // tau_ms
    series = x + x * x // (2 * _WHOLE_RISE) * (3 * _WHOLE_RISE + x) // (3 * _WHOLE_RISE)
    return series * _WHOLE_RISE // (_WHOLE_RISE + series)


class Network:
    def __init__(self, cell: "dict[str, Any]") -> None:
        self._cell = cell
        self._celsius: int | None = None
        self.fast_rise = self.slow_rise = 0
        self.fast_uv = self.slow_uv = 0  # the string current's polarization
        self.step_uv = 0  # how far that moved in this window
        self.warming_uv = 0  # and how far a change of temperature moved the series drop
        self.warm_to(25)
        self._carried = self.series_uohm, 0

    def warm_to(self, celsius: int) -> None:
        if celsius != self._celsius:
            self._celsius = celsius
            cell = self._cell
            values = [cell["r0_uohm"]] + [value for pair in cell["rc"] for value in pair]
            for index, row in enumerate(cell.get("scale_pct", ())):
                values[index] = values[index] * _interpolate(cell["temperature_c"], row, celsius) // 100
            self.series_uohm: int = values[0]
            pairs = [0, 1, 0, 1] + values[1:]  # a cell may have fewer than two
            self.fast_uohm: int = pairs[-4]
            self._fast_tau_ms: int = max(1, pairs[-3])
            self.slow_uohm: int = pairs[-2] * _SLOW_PCT // 100
            self.slow_tau_ms: int = max(1, pairs[-1])

    def carry(self, string_ma: int, duration_ms: int) -> None:
        self.warming_uv = drop_uv(self.series_uohm - self._carried[0], self._carried[1])
        self._carried = self.series_uohm, string_ma
        self.fast_rise = _rise(duration_ms, self._fast_tau_ms)
        self.slow_rise = _rise(duration_ms, self.slow_tau_ms)
        before_uv = self.fast_uv + self.slow_uv
        self.fast_uv = follow(self.fast_uv, drop_uv(self.fast_uohm, string_ma), self.fast_rise)
        self.slow_uv = follow(self.slow_uv, drop_uv(self.slow_uohm, string_ma), self.slow_rise)
        self.step_uv = self.fast_uv + self.slow_uv - before_uv


def _interpolate(knots: list[int], values: list[int], at: int) -> int:
    """Held at both ends."""
    for upper in range(1, len(knots)):
        if at < knots[upper]:
            along, rise = max(0, at - knots[upper - 1]), values[upper] - values[upper - 1]
            return values[upper - 1] + rise * along // (knots[upper] - knots[upper - 1])
    return values[-1]
