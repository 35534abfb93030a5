"""Follows the swings, learns capacities, and sets the aim."""

from ..fixed import ONE
from .aim import Aim
from .capacities import Capacities
from .scale import PackScale
from .swings import Swings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..estimation.charge import ChargeEstimator
    from ..scheduler import Slices
    from ..topology import Topology

_KNOWN = ONE // 20  # the doubt under which a capacity counts as learned
_CHANGE = 0.12  # of a pace since then, which means another cell or a failing one
_DEVIATIONS = 2  # in a capacity's doubt
_LEAST_DOUBT = ONE // 100  # the channels' offsets and the equalizer's own count leave this much


class Learner:
    def __init__(
        self,
        estimator: "ChargeEstimator",
        topology: "Topology",
        notify: "Callable[[str], None]",
    ) -> None:
        self.swings = Swings(estimator)
        self.scale = PackScale(estimator)
        self.capacities = Capacities(estimator)
        self.aim = Aim(estimator, self.swings, topology)
        self._estimator = estimator
        self._steers = topology.cell_current_ma() > 0
        self._notify = notify
        self._known_pace = [0.0] * estimator.pack.count  # as first learned

    def update(self) -> "Slices[None]":
        capacities = self.capacities
        if self.swings.update():
            self.scale.learn(self.swings.turns)
            self.aim.note_turn()
        if capacities.is_due():
            yield from capacities.step(self.scale.capacity / ONE)
            yield None
            self._hand_over()
        if self._steers:
            yield None
            self.aim.update()

    def recall(self, capacities: list[int], doubt: int) -> None:
        """Start from capacities that were learned before a restart."""
        mean_pace = sum([1 / capacity for capacity in capacities]) / len(capacities)
        self.scale.capacity, self.scale.doubt = int(1 / mean_pace + 0.5), doubt
        for cell, capacity in enumerate(capacities):
            self._known_pace[cell] = self.capacities.pace[cell] = 1 / (capacity * mean_pace)
            self.capacities.pace_variance[cell] = (max(doubt, _KNOWN) / (_DEVIATIONS * ONE)) ** 2
        self._hand_over()

    def capacity(self, cell: int) -> tuple[int, int]:
        """As a share of the nominal one, and its doubt beside the other cells'."""
        pace, variance = self.capacities.pace[cell], self.capacities.pace_variance[cell]
        return int(self.scale.capacity / pace), _LEAST_DOUBT + int(_DEVIATIONS * ONE * abs(variance) ** 0.5)

    def _hand_over(self) -> None:
        """The estimator counts the cells as equal until one of them is known to differ."""
        estimator, mean = self._estimator, self.scale.capacity
        learned = [self.capacity(cell) for cell in range(estimator.pack.count)]
        unequal = any(abs(capacity - mean) * ONE > doubt * mean for capacity, doubt in learned)
        self.aim.unequal = unequal
        tolerance = estimator.settings.capacity_error_pct * ONE // 100
        for cell, (capacity, doubt) in enumerate(learned):
            if doubt < _KNOWN:
                self._notice_change(cell)
            if not unequal:
                capacity, doubt = mean, min(tolerance, doubt + abs(capacity - mean))
            estimator.set_capacity(cell, capacity, doubt)

    def _notice_change(self, cell: int) -> None:
        pace, known = self.capacities.pace[cell], self._known_pace[cell]
        if abs(pace - known) > _CHANGE:
            self._known_pace[cell] = pace
            if known:
                self._notify(f"cell {cell + 1} has changed; its capacity is being learned again")
