"""The Pico's gate drivers on the emulator, cycle for cycle."""

import math
import struct
from collections.abc import Callable
from dataclasses import astuple
from functools import partial

from rp2040py.memory_map import RAM_START_ADDRESS

from evencell.flash.image import compile_module
from evencell.resources import FIRMWARE_PACKAGE

from ..emulator.pico import CYCLE_NS, Pico
from ..emulator.pio_skipper import STILL_CYCLES
from .capture import Capture
from .checks import Command
from .rig import Rig
from .trains import Train

TRIP_PIN = 28
_MARKER_PIN = 25
_DRIVERS = "__init__ gate_pins gate_timing pico_pio pico_legs pico_lines pico_pulser pico_enable_legs"
_MODULES = ["__init__", "hardware", "sample", "ticks", *(f"drivers/{name}" for name in _DRIVERS.split())]
_RUN, _STOP, _REARM, _TRIPPED, _WRITE, _PULSE, _KEEP_ALIVE, _EXPIRED, _LEAVE = range(9)
_REFUSED = -1

# The REPL takes a millisecond a statement, so calls come through a box in RAM instead. The guest raises the
# marker when it is ready for one, and lowers it just before it makes the call.
_SERVER = f"""
import array, machine, micropython, uctypes
box = array.array("i", bytes(64))
address = uctypes.addressof(box)
def serve(driver):
    marker = machine.Pin({_MARKER_PIN}, machine.Pin.OUT, value=0)
    names = ("run", "stop", "rearm", "tripped", "write", "pulse", "keep_alive", "expired")
    methods = [getattr(driver, name, None) for name in names]
    while True:
        marker(1)
        call = box[0]
        if call == {_LEAVE}:
            return
        method = methods[call]
        try:
            if call == {_RUN}:
                phases = tuple(box[5 : 5 + box[4]])
                marker(0)
                method(box[1], phases, box[2], box[3])
            elif call == {_WRITE}:
                lines = (box[1],)
                marker(0)
                method(lines)
            elif call == {_PULSE}:
                marker(0)
                method(box[1], box[2], box[3], box[4], box[5])
            else:
                micropython.heap_lock()
                marker(0)
                box[0] = method() is True
                micropython.heap_unlock()
        except ValueError as error:
            print(error)
            box[0] = {_REFUSED}
"""


def boot_with_drivers() -> Pico:
    files = {
        f"{FIRMWARE_PACKAGE.name}/{name}.mpy": compile_module(FIRMWARE_PACKAGE / f"{name}.py", "armv6m")
        for name in _MODULES
    }
    pico = Pico(exact_pio=True)
    pico.put_files(files | {"rig.py": _SERVER.encode()})
    return pico


class PicoRig(Rig):
    """One driver at a time on a booted board. Calls without arguments run with the heap locked."""

    def __init__(self, pico: Pico, driver: str, arguments: dict[str, object], trip_active_high: bool) -> None:
        self.pico = pico
        self.call_ns = 0  # how long the last call took
        self._active_high = trip_active_high
        self._period_ns: float = STILL_CYCLES * CYCLE_NS  # as last asked for
        self._ready = False
        self._called_at_ns = 0
        self._probes = [pico.watch(_MARKER_PIN, self._on_marker)]
        self.set_trip(False)
        self._box = int(pico.execute("from rig import address, serve; print(address)")) - RAM_START_ADDRESS
        module, name = driver.split(".")
        arguments = {**arguments, "trip_pin": TRIP_PIN, "trip_active_high": trip_active_high}
        pico.start(f"from evencell_fw.drivers.{module} import {name}\nserve({name}(**{arguments!r}))")
        self._await_guest()

    def close(self) -> None:
        """Return to the REPL, leaving the driver as it is."""
        self._post(_LEAVE)
        self.pico.finish()
        for remove in self._probes:
            remove()

    @property
    def now_ns(self) -> float:
        return self.pico.now_ns

    def wait(self, duration_ns: float) -> None:
        self.pico.step_pio(round(duration_ns / CYCLE_NS))

    def skip(self, duration_ns: float) -> None:
        pico, end_ns = self.pico, self.now_ns + duration_ns
        clock, skipper = pico.mcu.clock, pico.skipper
        while self.now_ns < end_ns:
            since_ns = self.now_ns
            self.wait(min(3 * self._period_ns, end_ns - since_ns + CYCLE_NS))
            if skipper.sleep(self._seen_period_cycles(since_ns)):
                while skipper.asleep and self.now_ns < end_ns:
                    clock.tick(min(clock.nanos_to_next_alarm or math.inf, end_ns - self.now_ns))
                skipper.wake()

    def after(self, delay_ns: float, action: Callable[[], None]) -> None:
        self.pico.after(delay_ns, action)

    def set_trip(self, active: bool) -> None:
        self.pico.drive(TRIP_PIN, active == self._active_high)

    def run(self, command: Command) -> None:
        phases = command.phase_cdeg
        self._period_ns = command.period_ns
        self._call(_RUN, command.enabled, command.frequency_hz, command.dead_time_ns, len(phases), *phases)

    def stop(self) -> None:
        self._call(_STOP)

    def rearm(self) -> None:
        self._call(_REARM)

    def tripped(self) -> bool:
        return bool(self._call(_TRIPPED))

    def keep_alive(self) -> None:
        self._call(_KEEP_ALIVE)

    def expired(self) -> bool:
        return bool(self._call(_EXPIRED))

    def _seen_period_cycles(self, since_ns: float) -> int:
        for pulses in self.capture.pulses.values():
            if len(pulses) > 1 and pulses[-2].rise_ns > since_ns:
                return round((pulses[-1].rise_ns - pulses[-2].rise_ns) / CYCLE_NS)
        return STILL_CYCLES

    def _post(self, *words: int) -> None:
        struct.pack_into(f"<{len(words)}i", self.pico.mcu.sram, self._box, *words)

    def _call(self, *words: int) -> int:
        self._post(*words)
        self._ready = False
        self._await_guest()
        result: int = struct.unpack_from("<i", self.pico.mcu.sram, self._box)[0]
        if result == _REFUSED:
            raise ValueError(self._refusal())
        return result

    def _refusal(self) -> str:
        """The message that the guest has printed. USB sends it while the guest waits for the next call."""
        while not self.pico.serial.received.endswith(b"\n"):
            self._call(_TRIPPED)
        return self.pico.serial.read().decode().removeprefix("OK").strip()

    def _await_guest(self) -> None:
        self.pico.run_until(lambda: self._ready or b"\x04" in self.pico.serial.received)
        if not self._ready:
            self.pico.finish()

    def _on_marker(self, high: bool) -> None:
        if high:
            self._ready = True
            self.call_ns = self.pico.now_ns - self._called_at_ns
            self.pico.interrupt()
        else:
            self._called_at_ns = self.pico.now_ns


class PicoLegsRig(PicoRig):
    def __init__(
        self, pico: Pico, leg_count: int, one_wire: bool = False, trip_active_high: bool = True
    ) -> None:
        self._first_pins = list(range(0, 2 * leg_count, 2))
        arguments: dict[str, object] = {"first_pins": self._first_pins, "one_wire": one_wire}
        super().__init__(pico, "pico_legs.PicoLegs", arguments, trip_active_high)
        self._probe_legs(leg_count, one_wire)
        for leg, first in enumerate(self._first_pins):
            self._on_edge(leg)
            self._probes += [pico.watch(pin, partial(self._on_edge, leg)) for pin in (first, first + 1)]

    def _on_edge(self, leg: int, _high: bool = False) -> None:
        first = self._first_pins[leg]
        self._record_leg(leg, self.pico.level(first), self.pico.level(first + 1))


class PicoLinesRig(PicoRig):
    """The pulser or the enable legs, from GP2 up. The capture names them line0, line1 and so on."""

    _FIRST_PIN = 2

    def __init__(
        self, pico: Pico, line_count: int, pulsed: bool, trip_active_high: bool = True, **more: object
    ) -> None:
        driver = "pico_pulser.PicoPulser" if pulsed else "pico_enable_legs.EnableLegs"
        count = "line_count" if pulsed else "leg_count"
        super().__init__(
            pico, driver, {"first_pin": self._FIRST_PIN, count: line_count, **more}, trip_active_high
        )
        self.capture = Capture(f"line{line}" for line in range(line_count))
        for pin, name in enumerate(self.capture.pulses, self._FIRST_PIN):
            self._on_edge(name, pico.level(pin))
            self._probes.append(pico.watch(pin, partial(self._on_edge, name)))

    @property
    def word(self) -> int:
        return sum(self.capture.level(name) << line for line, name in enumerate(self.capture.pulses))

    def write(self, word: int) -> None:
        self._call(_WRITE, word)

    def pulse(self, train: Train) -> None:
        self._period_ns = train.period_ns
        self._call(_PULSE, *astuple(train))

    def _on_edge(self, name: str, high: bool) -> None:
        self.capture.record(name, high, self.now_ns)
