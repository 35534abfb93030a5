"""The pyboard's leg driver as it is flashed, on MicroPython's image, with the register model for timers."""

from collections.abc import Callable, Mapping
from dataclasses import astuple
from typing import Any

from evencell.flash.image import linked_firmware
from evencell_fw.drivers.gate_pins import PYBOARD_BREAK_PINS
from evencell_hil.emulator.pyboard import Pyboard
from evencell_hil.emulator.stm32.clock import CLOCK_HZ

from .checks import Command
from .rig import Rig

_TICK_NS = 1e9 / CLOCK_HZ
_DOORBELL = 0x60000000  # where the chip has nothing
_BOX_BYTES = 200
_FALSE, _TRUE, _REFUSED = range(3)
# The REPL would add a millisecond to each call. A call, and the reason for a refusal, end in a line feed.
_SERVE = f"""
import machine, uctypes
from evencell_fw.drivers.stm32_legs import Stm32Legs
legs = Stm32Legs(*arguments)
def serve(box=bytearray({_BOX_BYTES}), mem32=machine.mem32):
    answer = uctypes.addressof(box)
    while True:
        mem32[{_DOORBELL}] = answer
        try:
            answer = {_TRUE} if eval(bytes(box).split(b"\\n")[0]) else {_FALSE}
        except ValueError as error:
            reason = (str(error) + "\\n").encode()
            box[: len(reason)], answer = reason, {_REFUSED}
serve()
"""


class PyboardImageRig(Rig):
    """Takes the flash of a board that was flashed with `config`. The processor runs only during calls."""

    least_pulse_fraction = 0.5

    def __init__(
        self,
        memory: bytes,
        config: Mapping[str, Any],
        pins: list[tuple[str, str]],
        shutdown_pin: str | None = None,
        trip_active_high: bool = True,
    ) -> None:
        self._pyboard = pyboard = Pyboard(memory)
        self._timers = pyboard.timers
        self._linked = linked_firmware(config)
        self._pins, self._shutdown_pin, self._active_high = pins, shutdown_pin, trip_active_high
        pyboard.serial.write(b"exit\r")
        pyboard.read_until(b">>> ")
        self._probe_legs(len(pins), shutdown_pin is not None)
        names = [name for leg in pins for name in leg] + ([shutdown_pin] if shutdown_pin else [])
        self._timers.attach({*names, *PYBOARD_BREAK_PINS.values()})
        self._timers.on_change, self._timers.exact = self._on_change, True
        self.set_trip(False)
        self._answers: list[int] = []
        pyboard.core.map_registers(_DOORBELL, 0x400, lambda offset: 0, self._on_doorbell)
        pyboard.start(self._linked.translate(f"arguments = {pins, trip_active_high, shutdown_pin}{_SERVE}"))
        self._box = self._await_answer()

    @property
    def now_ns(self) -> float:
        return self._pyboard.core.clock.now() * _TICK_NS

    def wait(self, duration_ns: float) -> None:
        self._pyboard.stall(duration_ns / 1e9)
        self._pyboard.run_for(duration_ns / 1e9)
        self._timers.follow()

    def skip(self, duration_ns: float) -> None:
        self._timers.exact = False
        self.wait(duration_ns)
        self._timers.exact = True

    def after(self, delay_ns: float, action: Callable[[], None]) -> None:
        self._pyboard.after(delay_ns, action)

    def set_trip(self, active: bool) -> None:
        self._timers.set_trip_level(active == self._active_high)

    def run(self, command: Command) -> None:
        self._call(f"legs.run{astuple(command)}")

    def stop(self) -> None:
        self._call("legs.stop()")

    def rearm(self) -> None:
        self._call("legs.rearm()")

    def tripped(self) -> bool:
        return self._call("legs.tripped()")

    def keep_alive(self) -> None:
        self._call("legs.keep_alive()")

    def expired(self) -> bool:
        return self._call("legs.expired()")

    def _call(self, expression: str) -> bool:
        uc = self._pyboard.core.uc
        uc.mem_write(self._box, f"{self._linked.translate(expression)}\n".encode())
        answer = self._await_answer()
        if answer == _REFUSED:
            raise ValueError(uc.mem_read(self._box, _BOX_BYTES).partition(b"\n")[0].decode())
        return answer == _TRUE

    def _await_answer(self) -> int:
        self._pyboard.run_until(lambda: self._answers)
        self._timers.follow()
        return self._answers.pop()

    def _on_doorbell(self, offset: int, value: int, size: int) -> None:
        self._answers.append(value)
        self._pyboard.core.end_slice()

    def _on_change(self) -> None:
        level = self._timers.level
        allowed = self._shutdown_pin is None or level(self._shutdown_pin)
        for leg, (first, second) in enumerate(self._pins):
            self._record_leg(leg, level(first), allowed and level(second), self._timers.ticks * _TICK_NS)
