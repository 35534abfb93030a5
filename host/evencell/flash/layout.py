"""Which parts of the firmware are always in a board's heap, and which wait on its flash."""

from collections.abc import Iterable, Mapping

from evencell.flash.linker import Layout, Linked, Prose, Source
from evencell.resources import FIRMWARE_PACKAGE

PACKAGE = FIRMWARE_PACKAGE.name
BOARD_ENTRY = "drivers.board:main"

_DEFERRED = {
    "wire": ["bench.wire:decode"],
    "bench": ["bench.session:Session"],
}
_PROSE = Prose(
    tables=(
        "fault_table:TABLE",
        "console.commands:COMMANDS",
        "settings:_common_rows",
        "topologies.*.SETTINGS",
    ),
    reader="console.commands:_prose",
)

# The sources' version imports any topology by its name; a board has only one.
_TOPOLOGIES = """
from ..errors import Refused


def load(name):
    if name != "{name}":
        raise Refused("topology %s is not installed" % name)
    from .{module} import TOPOLOGY
    return TOPOLOGY
"""


def link(
    sources: Mapping[str, Source], topology: str, entry: str = BOARD_ENTRY, keywords: Iterable[str] = ()
) -> Linked:
    chooser = Source(_TOPOLOGIES.format(name=topology, module=topology.replace("-", "_")), is_package=True)
    sources = {**sources, f"{PACKAGE}.topologies": chooser}
    sources.pop(f"{PACKAGE}.viper", None)  # it only stands in for the compiler's words on CPython
    return Linked(PACKAGE, sources, Layout(entry, _DEFERRED, prose=_PROSE), keywords)
