"""What the planners are to level."""

from ..curve import FULL_PPM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array


class Goal:
    """A height for each cell, which rises by the charge that the cell is given.

    At first that is its state of charge. `cycling.aim` changes it once the pack has been cycled.
    """

    def __init__(self, height_ppm: "array[int]", doubt_ppm: "array[int]") -> None:
        self.height_ppm = height_ppm
        self.doubt_ppm = doubt_ppm  # beside the other cells
        self.widest_ppm = FULL_PPM  # that any span of voltage may stand for
        self.longest_ppm = FULL_PPM  # of one transfer
        self.empties_together = False  # every cell is meant to be spent
        self.paused = False  # a transfer's own drop would take a cell to its limit early
        self.leaking = False  # some cell loses what it is given

    def spreads_ppm(self) -> tuple[int, int]:
        """The least and the most that the heights can be apart."""
        lower = [height - doubt for height, doubt in zip(self.height_ppm, self.doubt_ppm)]
        upper = [height + doubt for height, doubt in zip(self.height_ppm, self.doubt_ppm)]
        return max(lower) - min(upper), max(upper) - min(lower)
