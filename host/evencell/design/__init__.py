"""Design calculators: from a pack and a current or a time, to parts, stresses and a scenario."""

from evencell.design.pack import Pack
from evencell.design.sheet import Sheet
from evencell.design.sizing import design_for_current, design_for_time

__all__ = ["Pack", "Sheet", "design_for_current", "design_for_time"]
