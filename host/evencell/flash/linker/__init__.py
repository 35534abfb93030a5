"""Links a package's modules into few, small ones: MicroPython holds loaded code in its heap.

No MicroPython release up to 1.28 gives a pyboard a ROMFS partition. Settings, `do_` commands, keyword
arguments, exception classes and MicroPython's own names are not renamed. The bench's end of the link is
loaded at the first frame, and stays.
"""

from evencell.flash.linker.layout import Layout, Prose
from evencell.flash.linker.linked import Linked
from evencell.flash.linker.program import Source
from evencell.flash.linker.units import CORE

__all__ = ["CORE", "Layout", "Linked", "Prose", "Source"]
