"""Schemes whose current only resistance limits. Cells are far too large to charge within one 100 Hz visit.

Published are the 30 mOhm of a series-parallel switch and the flying capacitor's four switches. We assume
that every series-parallel cell still carries the whole load, though the pack has half its voltage; that all
four switches are in the loop, at 30 mOhm each; and the bleed resistor.
"""

from dataclasses import dataclass

import numpy as np

from evencell_hil.compare.parts import Parts
from evencell_hil.compare.schemes.scheme import Cells, Scheme, Transfer


@dataclass(frozen=True)
class SeriesParallel(Scheme):
    """The odd cells form one string and the even cells another. Switches join them like a ladder's rungs.

    For half of the time cell 1 lies beside 2, 3 beside 4 and so on; for the other half 2 beside 3.
    """

    switch_ohm: float = 0.03

    def transfer(self, cells: Cells) -> Transfer:
        cell_a, heat_w = np.zeros_like(cells.source_v), 0.0
        for first in (0, 1):
            left, right = slice(first, -1, 2), slice(first + 1, None, 2)
            pair_ohm = cells.ohm[left] + cells.ohm[right]
            # A mesh for each pair. Adjacent meshes pass through their common rung in opposite senses.
            meshes = len(pair_ohm)
            rungs = 2 * np.eye(meshes) - np.eye(meshes, k=1) - np.eye(meshes, k=-1)
            mesh_a = np.linalg.solve(
                np.diag(pair_ohm) + self.switch_ohm * rungs, cells.source_v[left] - cells.source_v[right]
            )
            cell_a[left] -= mesh_a / 2
            cell_a[right] += mesh_a / 2
            heat_w += float(pair_ohm @ mesh_a**2 + self.switch_ohm * (mesh_a @ rungs @ mesh_a)) / 2
        return Transfer(cell_a, heat_w)

    def parts(self, count: int) -> Parts:
        return Parts(mosfets=2 * (count + 1))

    def assumptions(self) -> str:
        return f"Rewired as two strings, at half the voltage; {self.switch_ohm * 1e3:g} mOhm a switch"

    def objection(self, count: int) -> str | None:
        return f"{count} cells do not make two equal strings" if count % 2 else None


@dataclass(frozen=True)
class FlyingCapacitor(Scheme):
    """A spare cell spends equal times across each cell, and has settled where it gains no charge."""

    switch_ohm: float = 0.03

    def transfer(self, cells: Cells) -> Transfer:
        loop_ohm = 4 * self.switch_ohm + cells.ohm + cells.ohm.mean()
        spare_v = (cells.source_v / loop_ohm).sum() / (1 / loop_ohm).sum()
        visit_a = (spare_v - cells.source_v) / loop_ohm
        return Transfer(visit_a / len(visit_a), float(loop_ohm @ visit_a**2) / len(visit_a))

    def parts(self, count: int) -> Parts:
        # A switch for each tap, and four that set the polarity.
        return Parts(mosfets=2 * (count + 1 + 4), capacitors=1)

    def assumptions(self) -> str:
        return f"The spare cell starts settled; four switches of {self.switch_ohm * 1e3:g} mOhm in its loop"


@dataclass(frozen=True)
class Bleed(Scheme):
    """A switched resistor across every cell that is above the lowest."""

    resistor_ohm: float = 33.0

    def transfer(self, cells: Cells) -> Transfer:
        duty = np.minimum((cells.ocv_v - cells.ocv_v.min()) / cells.band_v, 1)
        loop_ohm = self.resistor_ohm + cells.ohm
        on_a = cells.source_v / loop_ohm
        return Transfer(-duty * on_a, float(duty @ (loop_ohm * on_a**2)))

    def parts(self, count: int) -> Parts:
        return Parts(mosfets=count, resistors=count)

    def assumptions(self) -> str:
        return f"{self.resistor_ohm:g} Ohm across every cell above the lowest, all at once"
