"""Charges that are counted, and anchored to a reading wherever that is surer."""

from ..fixed import ONE, share_of
from ..sample import zeros

_LEAST_WEIGHT = ONE // 4  # of a reading as sure as the count; it averages the noise of several


class Counts:
    def __init__(self, count: int) -> None:
        self.ppm = zeros(count)
        self.doubt_ppm = zeros(count)
        self.anchor_ppm = zeros(count)  # the charge when a reading was last taken over
        self.anchor_doubt_ppm = zeros(count)  # the doubt, less what an error of capacity has added since

    def add(self, index: int, moved_ppm: int, added_doubt_ppm: int, capacity_doubt: int) -> None:
        """An error of capacity cancels on the way back, so only the distance from the anchor counts."""
        self.ppm[index] = ppm = self.ppm[index] + moved_ppm
        self.anchor_doubt_ppm[index] = doubt_ppm = self.anchor_doubt_ppm[index] + added_doubt_ppm
        self.doubt_ppm[index] = doubt_ppm + share_of(abs(ppm - self.anchor_ppm[index]), capacity_doubt)

    def anchor(self, index: int, ppm: int, doubt_ppm: int) -> None:
        self.ppm[index] = self.anchor_ppm[index] = ppm
        self.doubt_ppm[index] = self.anchor_doubt_ppm[index] = doubt_ppm

    def weigh(self, index: int, read_ppm: int, read_doubt_ppm: int, noise_ppm: int) -> None:
        """noise_ppm is the most that noise may have added to the reading's error."""
        ppm, doubt_ppm = self.ppm[index], self.doubt_ppm[index]
        outside_ppm = abs(read_ppm - ppm) - read_doubt_ppm - noise_ppm
        # The two cannot both be right. A vague reading's near miss is no reason to believe its middle.
        if outside_ppm > doubt_ppm and outside_ppm + doubt_ppm > read_doubt_ppm:
            self.anchor(index, read_ppm, read_doubt_ppm + (noise_ppm >> 1))
        elif read_doubt_ppm < doubt_ppm:
            weight = ONE - (ONE - _LEAST_WEIGHT) * read_doubt_ppm // doubt_ppm
            doubt_ppm += share_of(read_doubt_ppm - doubt_ppm, weight)
            self.anchor(index, ppm + share_of(read_ppm - ppm, weight), doubt_ppm)
        elif outside_ppm > 0:  # even a vague reading rules some charges out
            self.ppm[index] += outside_ppm if read_ppm > ppm else -outside_ppm
            self.anchor_doubt_ppm[index] += outside_ppm
            self.doubt_ppm[index] += outside_ppm
