"""Chooses the state of charge at which the cells are to meet, and so what the planners level.

Cells of unequal capacity can be level at only one point, the pivot. A cell's height is the pivot plus the
charge that it holds above it. The string's current moves all heights alike, so only a new pivot calls for a
transfer: levelled on the top they fill together, and on the bottom they empty together.
"""

from ..curve import FULL_PPM
from ..estimation.network import drop_uv
from ..fixed import ONE, clamp, median, share_of
from ..sample import zeros
from .swings import seconds_for_whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..estimation.charge import ChargeEstimator
    from ..topology import Topology
    from .swings import Swings

_NEAR_FULL_PPM = 900_000
_NEAR_EMPTY_PPM = 150_000
_EMPTY_PPM = 10_000
_EMPTY_RESISTANCES = 3  # times the nominal one, there
_CYCLE_PPM = 150_000  # a charge and a discharge of this much make a cycle
_SHALLOW_PPM = 1_500_000  # after discharging this much without getting near empty, it is not expected to
_LEAST_REACH_PPM = 60_000  # an equalizer that moves less in a whole charge only holds the top balance
_LEAD = 4  # the pivot runs this many times as fast as the pack, so that no cell is pushed past an end
_WIDEST_PPM = 5000
_LONGEST_PPM = 20_000  # so that every needy cell has had its turn when the end comes
_BOUND_PARTS = 4  # a likely error is about this part of its bound


class Aim:
    def __init__(self, estimator: "ChargeEstimator", swings: "Swings", topology: "Topology") -> None:
        self._estimator = estimator
        self._swings = swings
        self._topology = topology
        self.top_ppm = 0  # where a cycled pack's fullest cell gets to; 0 until it has cycled
        self.shallow_ppm = _SHALLOW_PPM  # discharged since a cell was last near empty
        self.unequal = False  # some cell's capacity is known to differ
        self._current_ma = 0
        self.pivot_ppm = self._rested_ppm = -1
        self._stranded_ppm = zeros(estimator.pack.count)
        self._height_ppm, self._doubt_ppm = zeros(estimator.pack.count), zeros(estimator.pack.count)

    def update(self) -> None:
        estimator, goal = self._estimator, self._estimator.goal
        self._follow_use()
        share, discharging = 0, self._swings.direction < 0 and not estimator.at_rest
        goal.paused = False
        if self.top_ppm:
            can_move_ppm, can_undo_ppm = self._reach_ppm()
            if can_undo_ppm >= _LEAST_REACH_PPM:
                share = self._affordable_share(can_move_ppm, can_undo_ppm)
                # A cell that was first to be full may also be first to be empty, so the top can wait.
                goal.paused = self._is_end_near() and not estimator.at_rest if share else discharging
        goal.empties_together = share > 0 and discharging
        goal.widest_ppm, goal.longest_ppm = (_WIDEST_PPM, _LONGEST_PPM) if share else (FULL_PPM, FULL_PPM)
        if not self.top_ppm and estimator.at_rest:
            goal.height_ppm, goal.doubt_ppm = estimator.cells.ppm, estimator.cells.doubt_ppm
            return
        self.pivot_ppm = pivot_ppm = self._pivot_ppm(share)
        cells = estimator.cells
        lowered = (self.top_ppm - pivot_ppm) // (FULL_PPM // ONE) if share else 0
        for cell, capacity in enumerate(estimator.capacity):
            above_ppm = cells.ppm[cell] - pivot_ppm - share_of(self._stranded_ppm[cell], lowered)
            self._height_ppm[cell] = pivot_ppm + share_of(above_ppm, capacity)
            # A height is known as well as it was at the cell's anchor.
            extent_ppm = abs(cells.anchor_ppm[cell] - pivot_ppm)
            doubt_ppm = cells.anchor_doubt_ppm[cell] + share_of(extent_ppm, estimator.capacity_error(cell))
            # Where cells are known to differ, waiting to be sure loses more than a wrong move does.
            self._doubt_ppm[cell] = doubt_ppm // _BOUND_PARTS if share else doubt_ppm
        goal.height_ppm, goal.doubt_ppm = self._height_ppm, self._doubt_ppm

    def note_turn(self) -> None:
        """A load cuts off with charge left in each cell, about in proportion to the cell's resistance."""
        turn, scales = self._swings.turns[-1], self._estimator.overpotential.scale
        if self._swings.direction > 0 and turn.lowest_ppm < _NEAR_EMPTY_PPM and all(scales):
            left_ppm, typical = max(0, turn.lowest_ppm), median(list(scales))
            for cell, scale in enumerate(scales):
                self._stranded_ppm[cell] = left_ppm * min(scale - typical, typical) // typical

    def _follow_use(self) -> None:
        estimator, swings = self._estimator, self._swings
        if estimator.at_rest or self._rested_ppm < 0:
            self._rested_ppm = max(0, estimator.level.ppm[0])
        elif estimator.string_ppm < 0:
            self.shallow_ppm = min(_SHALLOW_PPM, self.shallow_ppm - estimator.string_ppm)
            if min(estimator.charge_ppm) < _NEAR_EMPTY_PPM:
                self.shallow_ppm = 0
        if not swings.turns or not swings.end:
            return
        start, end = swings.turns[-1], swings.end
        swung = abs(end.loaded_ppm - start.loaded_ppm) > _CYCLE_PPM
        has_cycled = swung and abs(start.loaded_ppm - swings.turns[-2:][0].loaded_ppm) > _CYCLE_PPM
        if has_cycled or (swings.direction < 0 and start.highest_ppm > _NEAR_FULL_PPM):
            highest_ppm = max([point.highest_ppm for point in swings.turns + [end]])
            self.top_ppm = max(self.top_ppm, min(FULL_PPM, highest_ppm))

    def _reach_ppm(self) -> tuple[int, int]:
        """What the equalizer can move in a whole discharge and in a whole charge, at the latest currents."""
        points = self._swings.turns + [self._swings.end]
        whole_s = [0, 0]
        for at in range(1, len(points)):
            start, end = points[at - 1], points[at]
            if start and end:
                whole_s[end.loaded_ppm > start.loaded_ppm] = seconds_for_whole(start, end)
        self._current_ma = self._topology.cell_current_ma()
        ppm_per_hour = self._current_ma * 3_600_000 // self._estimator.uc_per_ppm
        discharge_s, charge_s = whole_s[0] or whole_s[1], whole_s[1] or whole_s[0]
        return ppm_per_hour * discharge_s // 3600, ppm_per_hour * charge_s // 3600

    def _affordable_share(self, can_move_ppm: int, can_undo_ppm: int) -> int:
        """How much of the way to the bottom the pivot may go: no more is moved than a charge can undo."""
        estimator = self._estimator
        if not self.unequal or self.shallow_ppm == _SHALLOW_PPM or self.top_ppm < _NEAR_FULL_PPM:
            return 0
        mean = sum(estimator.capacity) // estimator.pack.count
        surplus = sum([max(0, capacity - mean) for capacity in estimator.capacity]) // estimator.pack.modules
        return min(ONE, can_undo_ppm * ONE // max(1, min(can_move_ppm, surplus * FULL_PPM // ONE)))

    def _is_end_near(self) -> bool:
        """Whether a typical cell would read as full, or as empty, with the equalizer's current on top."""
        estimator, curve = self._estimator, self._estimator.pack.curve
        network, ocv_uv = estimator.overpotential.networks[0], median(list(estimator.ocv_uv))
        own_uv = drop_uv(network.series_uohm + network.fast_uohm + network.slow_uohm, self._current_ma)
        if self._swings.direction > 0:
            return ocv_uv + own_uv > curve.ocv_uv(self.top_ppm)
        return ocv_uv - _EMPTY_RESISTANCES * own_uv < curve.ocv_uv(_EMPTY_PPM)

    def _pivot_ppm(self, share: int) -> int:
        if not self.top_ppm:
            return self._rested_ppm  # what drifts apart under a first load may well drift back
        if not share:
            return self.top_ppm
        bottom_ppm = share_of(self.top_ppm, ONE - share)
        gone_ppm = self._swings.loaded_ppm - self._swings.turns[-1].loaded_ppm
        start_ppm = bottom_ppm if self._swings.direction > 0 else self.top_ppm
        return clamp(start_ppm + _LEAD * gone_ppm, bottom_ppm, self.top_ppm)
