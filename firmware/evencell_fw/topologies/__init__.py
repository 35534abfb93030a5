"""One file or package for each equalizer circuit. A board loads only its own."""

import sys

from ..errors import Refused

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..topology import Topology


def load(name: str) -> "type[Topology]":
    module = f"{__name__}.{name.replace('-', '_')}"
    try:
        __import__(module)
    except ImportError as error:
        raise Refused(f"topology {name} is not installed ({error})")
    return sys.modules[module].TOPOLOGY  # type: ignore[no-any-return]
