"""The STM32F405's own CAN controller, on Y3 and Y4. It only sends, and is never waited for."""

from micropython import const
from pyb import CAN

from ..hardware import CAN_BUS_OFF, CAN_OK, CAN_UNHEARD, Can
from . import stm32_registers as reg

_BIT_RATE = const(500_000)
_SAMPLE_POINT_PCT = const(86)  # the nearest to 87.5 that 42 MHz allows
_CAN1_TSR = const(0x6408 // 4)
_ABORT_ALL_MAILBOXES = const(0x808080)


class Stm32Can(Can):
    def __init__(self) -> None:
        self._can = CAN(  # type: ignore[call-arg]  # the stubs lack these arguments
            1, CAN.NORMAL, baudrate=_BIT_RATE, sample_point=_SAMPLE_POINT_PCT, auto_restart=True
        )

    def begin_round(self) -> int:
        reg.write(_CAN1_TSR, _ABORT_ALL_MAILBOXES)  # pyb.CAN can only abort a frame that it waits for
        state = self._can.state()
        return CAN_BUS_OFF if state == CAN.BUS_OFF else CAN_UNHEARD if state == CAN.ERROR_PASSIVE else CAN_OK

    def send(self, identifier: int, data: bytes) -> bool:
        try:
            self._can.send(data, identifier)
        except OSError:  # all three mailboxes are full
            return False
        return True
