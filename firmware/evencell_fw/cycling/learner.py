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

    def update(self) -> "Slices[None]":
        capacities = self.capacities
        if self.swings.update():
            self.scale.learn(self.swings.turns)
        if capacities.is_due():
            yield from capacities.step(self.scale.capacity / ONE)
            if capacities.changed:
                self._notify(f"cell {capacities.changed} has changed; its capacity is being learned again")
                capacities.changed = 0
            self.hand_over()
        if self._steers:
            yield None
            self.aim.update()

    def recall(self, capacities: list[int], doubt: int) -> None:
        """Start from capacities that were learned before a restart."""
        mean_pace = sum([1 / capacity for capacity in capacities]) / len(capacities)
        self.scale.capacity, self.scale.doubt = int(1 / mean_pace + 0.5), doubt
        for cell, capacity in enumerate(capacities):
            self.capacities.pace[cell] = 1 / (capacity * mean_pace)
            self.capacities.pace_variance[cell] = (doubt / (_DEVIATIONS * ONE)) ** 2
        self.hand_over()

    def capacity(self, cell: int) -> tuple[int, int]:
        """As a share of the nominal one, and its doubt beside the other cells'."""
        pace, variance = self.capacities.pace[cell], self.capacities.pace_variance[cell]
        return int(self.scale.capacity / pace), _LEAST_DOUBT + int(_DEVIATIONS * ONE * abs(variance) ** 0.5)

    def hand_over(self) -> None:
        """The estimator counts the cells as equal until one of them is known to differ."""
        estimator, mean = self._estimator, self.scale.capacity
        learned = [self.capacity(cell) for cell in range(estimator.pack.count)]
        unequal = any(abs(capacity - mean) * ONE > doubt * mean for capacity, doubt in learned)
        self.aim.unequal = unequal
        tolerance = estimator.settings.capacity_error_pct * ONE // 100
        for cell, (capacity, doubt) in enumerate(learned):
            if not unequal:
                capacity, doubt = mean, min(tolerance, doubt + abs(capacity - mean))
            estimator.set_capacity(cell, capacity, doubt)
