"""Links a package's modules into few, small ones: MicroPython holds loaded code in its heap."""

from evencell.flash.linker.layout import Layout, Prose
from evencell.flash.linker.linked import Linked
from evencell.flash.linker.program import Source
from evencell.flash.linker.units import CORE

__all__ = ["CORE", "Layout", "Linked", "Prose", "Source"]
