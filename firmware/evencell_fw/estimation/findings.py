"""Names a cell that leaks, and one that has a bad joint."""

from array import array

from .. import ticks
from ..fixed import ONE, median, share_of
from ..sample import zeros
from ..warning_table import BAD_JOINT, CELL_LEAK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..scheduler import Slices
    from ..warnings import Warnings
    from .charge import ChargeEstimator

_PERIOD_MS = 300_000

_JOINT = ONE * 5 // 2  # times the typical resistance; worn cells reach twice that

_LEAST_LEAK_PPM = 20_000
_SELF_DISCHARGE_PPM = 5  # in a period: sound cells differ by up to 4 % a month
_COUNT_ERROR = ONE // 8  # of what the equalizer has moved in and out
_UNEQUAL = ONE * 3 // 10  # of the pack's way since the mark, by which capacities may set cells apart
_FAR_PPM = 100_000
_FAR_PERIODS = 2 * 288  # a mark that the pack has not been near for two days is set afresh
_MARK_PERIODS = 30 * 288  # and any mark after a month


class Findings:
    """A leak shows against a mark: each cell's charge and the equalizer's count at some earlier time."""

    def __init__(self, estimator: "ChargeEstimator", warnings: "Warnings | None") -> None:
        self._estimator = estimator
        self._warnings = warnings
        self._unmoved_ppm = zeros(estimator.pack.count)  # at the mark, plus what the equalizer has added
        self._allowed_ppm = zeros(estimator.pack.count)
        self._own_ppm = array("i", estimator.own_ppm)
        self._level_ppm = self._doubt_ppm = self._periods = self._far_periods = 0
        self._waited_ms = 0
        self._leaking = -1

    def update(self) -> "Slices[None]":
        """Call after each sweep."""
        self._waited_ms += self._estimator.duration_ms
        if self._waited_ms >= _PERIOD_MS:
            self._waited_ms -= _PERIOD_MS
            yield None
            self._find_leak()
            yield None
            self._find_joint()

    def _find_joint(self) -> None:
        overpotential = self._estimator.overpotential
        scales, doubts = overpotential.scale, overpotential.resistances.doubt
        learned = [scale for scale in scales if scale]
        if self._warnings and 2 * len(learned) > len(scales):
            least = [share_of(scale, ONE - doubt) for scale, doubt in zip(scales, doubts)]
            cell, bad = least.index(max(least)), share_of(median(learned), _JOINT)
            if least[cell] > bad:
                self._warnings.warn(BAD_JOINT, cell + 1, overpotential.series_uohm(cell))
            elif max(scales) < bad:
                self._warnings.drop(BAD_JOINT)

    def _find_leak(self) -> None:
        estimator, cells = self._estimator, self._estimator.cells
        way_ppm = abs(estimator.level.ppm[0] - self._level_ppm)
        self._far_periods = self._far_periods + 1 if way_ppm > _FAR_PPM else 0
        for cell, capacity in enumerate(estimator.capacity):
            own_ppm = ticks.diff(estimator.own_ppm[cell], self._own_ppm[cell]) * ONE // capacity
            self._own_ppm[cell] = estimator.own_ppm[cell]
            self._unmoved_ppm[cell] += own_ppm
            self._allowed_ppm[cell] += share_of(abs(own_ppm), _COUNT_ERROR) + _SELF_DISCHARGE_PPM
        lost = [unmoved - ppm for unmoved, ppm in zip(self._unmoved_ppm, cells.ppm)]
        typical_ppm, doubt_ppm = median(lost[:]), median(list(cells.doubt_ppm))
        shared_ppm = _LEAST_LEAK_PPM + doubt_ppm + self._doubt_ppm + share_of(way_ppm, _UNEQUAL)
        beyond = [
            ppm - allowed - doubt for ppm, allowed, doubt in zip(lost, self._allowed_ppm, cells.doubt_ppm)
        ]
        cell = beyond.index(max(beyond))
        is_old = self._periods >= _MARK_PERIODS and way_ppm < _FAR_PPM
        if self._periods and beyond[cell] > typical_ppm + shared_ppm:
            if self._leaking < 0 or beyond[self._leaking] <= typical_ppm:
                self._leaking = cell
            leak_ma = (lost[cell] - typical_ppm) * estimator.uc_per_ppm // (self._periods * _PERIOD_MS)
            self._tell_of_leak(leak_ma)
        elif is_old:
            self._leaking = -1
            self._tell_of_leak(0)
        is_surer = 2 * doubt_ppm < self._doubt_ppm and self._doubt_ppm > _LEAST_LEAK_PPM >> 1
        if not self._periods or is_surer or is_old or self._far_periods >= _FAR_PERIODS:
            self._mark(doubt_ppm)
        self._periods += 1

    def _tell_of_leak(self, leak_ma: int) -> None:
        self._estimator.goal.leaking = self._leaking >= 0
        if self._warnings and self._leaking >= 0:
            self._warnings.warn(CELL_LEAK, self._leaking + 1, leak_ma)
        elif self._warnings:
            self._warnings.drop(CELL_LEAK)

    def _mark(self, doubt_ppm: int) -> None:
        cells = self._estimator.cells
        self._unmoved_ppm[:], self._allowed_ppm[:] = cells.ppm, cells.doubt_ppm
        self._level_ppm, self._doubt_ppm = self._estimator.level.ppm[0], doubt_ppm
        self._periods = self._far_periods = 0
