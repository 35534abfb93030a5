"""Stops equalizing where it would spend healthy cells on one that keeps nothing."""

from ..curve import FULL_PPM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..estimation.charge import ChargeEstimator

_ALLOWED_PPM = 30_000  # levelling a sound pack that is nearly empty costs less than this


class Floor:
    def __init__(self, estimator: "ChargeEstimator") -> None:
        self._estimator = estimator
        self._unspent_ppm = -FULL_PPM  # where the pack would be by the string's current alone
        self._is_battery = estimator.pack.cell["kind"] == "battery"
        self.reached = False

    def is_newly_reached(self) -> bool:
        """Call after each sweep. Once reached, the floor holds until the pack has been charged."""
        estimator, goal = self._estimator, self._estimator.goal
        level_ppm, floor_ppm = estimator.level.ppm[0], estimator.settings.floor_pct * (FULL_PPM // 100)
        loaded_ppm = 0 if estimator.at_rest else estimator.string_ppm
        was_reached = self.reached
        if loaded_ppm > 0 or (loaded_ppm and goal.empties_together and not goal.leaking):
            self._unspent_ppm, self.reached = level_ppm, False
        else:
            self._unspent_ppm = max(level_ppm, self._unspent_ppm + loaded_ppm)
            spent = goal.leaking or self._unspent_ppm - level_ppm > _ALLOWED_PPM
            # A charge may have come while equalizing was off, or have been too slow to count as one.
            is_charged = level_ppm - estimator.level.doubt_ppm[0] > floor_ppm + _ALLOWED_PPM
            holds = self.reached and not is_charged
            self.reached = self._is_battery and floor_ppm > 0 and (holds or (spent and level_ppm < floor_ppm))
        return self.reached and not was_reached
