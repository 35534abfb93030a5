"""Cell files, the bundled presets, and the cell that they describe."""

from evencell.cells.cell import Cell
from evencell.cells.library import load_cell, preset_names

__all__ = ["Cell", "load_cell", "preset_names"]
