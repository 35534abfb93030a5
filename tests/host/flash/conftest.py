from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from evencell.errors import LinkError
from evencell.flash import usb
from tests.host.flash.stand_in import Cable

USB_IDS = {"rp2040": (0x2E8A, 0x0005), "stm32f405": (0xF055, 0x9800)}


class Bus:
    """USB with stand-ins on it. After a reset a board is away for a while, and returns under a new name."""

    def __init__(self):
        self.boards = []
        self.cables = []
        self.cut_at = None
        self._seen = {}

    def ports(self):
        found = []
        for number, board in enumerate(self.boards):
            before, self._seen[board] = self._seen.get(board, board.enumerations), board.enumerations
            if before == board.enumerations:
                vid, pid = USB_IDS[board.mcu]
                name = f"usb-{number}-{board.enumerations}"
                found.append(
                    SimpleNamespace(device=name, vid=vid, pid=pid, serial_number=f"S{number}", board=board)
                )
        return found

    def open(self, name):
        for port in self.ports():
            if port.device == name:
                written = sum(cable.writes for cable in self.cables)
                self.cables.append(Cable(port.board, self.cut_at and self.cut_at - written))
                return self.cables[-1]
        raise LinkError(f"{name} does not exist")

    def attach(self, *boards, cut_at=None):
        self.boards, self.cables, self.cut_at, self._seen = list(boards), [], cut_at, {}


@pytest.fixture
def bus(monkeypatch):
    bus = Bus()
    monkeypatch.setattr(list_ports, "comports", bus.ports)
    monkeypatch.setattr(usb, "open_port", bus.open)
    monkeypatch.setattr(usb, "_POLL_S", 0)
    return bus
