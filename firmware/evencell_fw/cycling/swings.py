"""Follows the pack's charges and discharges, and notes where each one turned."""

from ..curve import FULL_PPM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..estimation.charge import ChargeEstimator

_TURN_PPM = 30_000  # less, such as a vehicle's braking, is no change of direction
_SETTLED_PPM = 250_000  # by then the level has taken on the error that readings have in this direction
_STILL_PPM = 2000  # the rest that follows a swing belongs to its end, and reads better


class Point:
    """The pack at one moment."""

    def __init__(self, estimator: "ChargeEstimator", swings: "Swings") -> None:
        self.level_ppm = estimator.level.ppm[0]
        self.counted_ppm = abs(self.level_ppm - estimator.level.anchor_ppm[0])  # since a reading set it
        self.doubt_ppm = min(estimator.doubt_ppm)
        self.lowest_ppm, self.highest_ppm = min(estimator.charge_ppm), max(estimator.charge_ppm)
        self.loaded_ppm, self.loaded_s = swings.loaded_ppm, swings.loaded_s
        self.settled = swings.settled  # earlier in the same swing
        self.read_mas, self.time_s = swings.read_mas, swings.time_s
        self.own_ppm = estimator.all_own_ppm // estimator.pack.count


class Swings:
    def __init__(self, estimator: "ChargeEstimator") -> None:
        self._estimator = estimator
        self.direction = 0  # 1 while charging and -1 while discharging, once either has been seen
        self.turns: list[Point] = []  # the latest three, oldest first
        self.end: Point | None = None  # the furthest that the present swing has gone
        self.settled: Point | None = None
        # Sums since start-up: of charge and time while not at rest, and of the raw sensor and all time.
        self.loaded_ppm = self.loaded_s = self.read_mas = self.time_s = 0
        self._spare_ms = self._spare_uc = 0

    def update(self) -> bool:
        """Return whether the pack has just turned."""
        estimator, end = self._estimator, self.end
        seconds, self._spare_ms = divmod(estimator.duration_ms + self._spare_ms, 1000)
        read_uc = (estimator.string_ma + estimator.zero.ma) * estimator.duration_ms + self._spare_uc
        read_mas, self._spare_uc = divmod(read_uc, 1000)
        self.time_s += seconds
        self.read_mas += read_mas
        if not estimator.at_rest:
            self.loaded_ppm += estimator.string_ppm
            self.loaded_s += seconds
        gone_ppm = self.loaded_ppm - end.loaded_ppm if end else 0
        if end and abs(gone_ppm) > _TURN_PPM and gone_ppm * self.direction <= 0:
            self.direction = 1 if gone_ppm > 0 else -1
            self.turns = self.turns[-2:] + [end]
            self.settled = None
            self.end = Point(estimator, self)
            return True
        if not end or gone_ppm * self.direction > 0 or (abs(gone_ppm) < _STILL_PPM and estimator.at_rest):
            if (
                end
                and self.turns
                and not self.settled
                and abs(end.loaded_ppm - self.turns[-1].loaded_ppm) > _SETTLED_PPM
            ):
                self.settled = end
            self.end = Point(estimator, self)
        return False


def seconds_for_whole(start: Point, end: Point) -> int:
    """How long the current of this swing would take to move a nominal cell from one end to the other."""
    return (end.loaded_s - start.loaded_s) * FULL_PPM // max(1, abs(end.loaded_ppm - start.loaded_ppm))
