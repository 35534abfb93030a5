"""The pyboard-emulator target."""

from evencell_hil.world import World

from .device import PYBOARD_TARGET, BoardDevice
from .pyboard import Pyboard
from .wired_pyboard import WiredPyboard


class PyboardDevice(BoardDevice):
    target = PYBOARD_TARGET
    board: WiredPyboard
    processor: Pyboard

    def _build(self, world: World) -> WiredPyboard:
        pyboard = Pyboard()
        pyboard.can.on_frame = world.send_frame
        return WiredPyboard(pyboard, self.config, world.plant, world.advance_to, world.apply)
