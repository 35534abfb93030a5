"""Capacitively isolated dual active bridge: its circuit, and the two policies that drive it."""

from .auto import CidabAuto
from .circuit import GROUP as GROUP
from .circuit import OPEN as OPEN
from .circuit import Circuit
from .published import Published as Published

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...policy import Policy


class Cidab(Circuit):
    def make_policy(self, published: bool) -> "Policy":
        return Published(self) if published else CidabAuto(self)


TOPOLOGY = Cidab
