"""The path of release 0.1.0 for topologies.cidab.groups."""

from ..topologies.cidab.groups import plan_groups as _plan_groups

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence


def plan_groups(
    charges: "Sequence[int]", doubts: "Sequence[int]", size: int, window: int, tolerance: int, always: bool
) -> "Generator[None, None, list[int] | None]":
    """For groups that are all of one size."""
    groups = [range(first, first + size) for first in range(0, len(charges), size)]
    return _plan_groups(charges, doubts, groups, window, tolerance, always)
