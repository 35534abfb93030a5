"""What changes when the groups differ in size.

Such groups differ in voltage by a cell or more, and that drives a current round their tank at any phase.
Where it would be too great, one cell stands in for each group.
"""

from .tanks import feeder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .tanks import Tanks

_IDLE_PEAK_PCT = 67  # of the peak allowed; the rest is for the phase, and for the voltages to drift


def may_join(groups: list[range], tanks: "Tanks", cell_uv: "Sequence[int]", full_mv: int) -> bool:
    """Whether every tank can bear its whole groups, both as they are and once they are full."""
    for tank in range(1, len(groups)):
        near, far = groups[feeder(tank)], groups[tank]
        gap_mv = abs(sum(cell_uv[near.start : near.stop]) - sum(cell_uv[far.start : far.stop])) // 1000
        full_gap_mv = abs(len(near) - len(far)) * full_mv
        if max(gap_mv, full_gap_mv) > tanks.peak_allows_mv(tank) * _IDLE_PEAK_PCT // 100:
            return False
    return True


def stand_ins(groups: list[range], levels: "Sequence[int]", surpluses: "Sequence[int]") -> list[int]:
    """The highest cell of each group that has a surplus, and the lowest of each other."""
    cells = []
    for group, surplus in zip(groups, surpluses):
        own = list(levels[group.start : group.stop])
        cells.append(group.start + own.index(max(own) if surplus > 0 else min(own)))
    return cells
