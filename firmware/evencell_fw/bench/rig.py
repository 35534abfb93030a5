"""The application's hardware on the bench: readings come in frames, outputs leave as events."""

import struct
from array import array

from .. import ticks
from ..errors import Refused
from ..hardware import CAN_OK, DEAD_MAN_MS, Can, Clock, Legs, Sensors, Signals, Storage, Switches
from ..pack import Pack
from ..sample import NO_LINK, Sample
from . import wire


class Rig(Clock, Sensors, Switches, Legs, Signals, Can):
    def __init__(self, pack: Pack, now_us: int) -> None:
        self._modules = pack.modules
        self.reading_bytes = 4 * (3 + 3 * pack.modules + pack.count)
        self._now = self._reported = self._kept_alive = now_us & ticks.MASK
        self._readings = self._events = b""
        self._allowed = False, False, False
        self.sample_wanted = False
        self._record(wire.DEAD_MAN, (DEAD_MAN_MS,))

    def deliver(self, late_us: int, readings: bytes) -> None:
        if len(readings) not in (0, self.reading_bytes):
            raise Refused(f"{len(readings)} bytes of readings, where this pack has {self.reading_bytes}")
        if late_us:
            self.sleep_us(late_us)
        self._readings = readings
        self.sample_wanted = False

    def collect(self) -> tuple[int, bytes]:
        """The time that has passed since the last collection, and the events in it."""
        elapsed_us, events = ticks.diff(self._now, self._reported), self._events
        self._reported, self._events = self._now, b""
        return elapsed_us, events

    def _record(self, kind: int, values: tuple[int, ...] = ()) -> None:
        offset_us = ticks.diff(self._now, self._reported)
        self._events += struct.pack(
            f"{wire.EVENT_FORMAT}{len(values)}i", offset_us, kind, len(values), *values
        )

    def now_us(self) -> int:
        return self._now

    def sleep_us(self, duration_us: int) -> None:
        self._now = ticks.add(self._now, duration_us)

    def start(self) -> int:
        if (self._now - self._kept_alive) & ticks.MASK > DEAD_MAN_MS * 1000:
            self._record(wire.UNKEPT)
        self.sample_wanted = True
        return 0

    def read(self, sample: Sample) -> None:
        modules = self._modules
        if not self._readings:
            sample.status[:] = bytes([NO_LINK] * modules)
            return
        values = array("i", self._readings)
        sample.tripped = bool(values[0] & wire.TRIPPED)
        sample.expired = bool(values[0] & wire.EXPIRED)
        sample.bus_live = bool(values[0] & wire.BUS_LIVE)
        sample.open_tap = values[1]
        sample.string_ma = values[2]
        for module in range(modules):
            sample.status[module] = values[3 + module] & 3
            sample.temperature_mc[module] = values[3 + modules + module]
            sample.converter_ma[module] = values[3 + 2 * modules + module]
        sample.cell_uv[:] = values[3 + 3 * modules :]

    def write(self, lines: tuple[int, ...]) -> None:
        self._record(wire.LINES, lines)

    def pulse(self, first: int, second: int, on_ns: int, gap_ns: int, period_ns: int) -> None:
        self._record(wire.PULSES, (first, second, on_ns, gap_ns, period_ns))

    def run(self, enabled: int, phase_cdeg: tuple[int, ...], frequency_hz: int, dead_time_ns: int) -> None:
        self._record(wire.LEGS, (enabled, frequency_hz, dead_time_ns) + phase_cdeg)

    def stop(self) -> None:
        self._record(wire.LEGS)

    def keep_alive(self) -> None:
        self._kept_alive = self._now

    def rearm(self) -> None:
        self._record(wire.REARM)

    def allow(self, charge: bool, discharge: bool, precharge: bool = False) -> None:
        if (charge, discharge, precharge) != self._allowed:
            self._allowed = charge, discharge, precharge
            self._record(wire.ALLOW, (int(charge), int(discharge), int(precharge)))

    def light(self, on: bool) -> None:
        """The bench has no LED."""

    def send(self, identifier: int, data: bytes) -> bool:
        self._record(wire.CAN, (identifier, len(data)) + struct.unpack("<2i", data + bytes(8 - len(data))))
        return True

    def begin_round(self) -> int:
        return CAN_OK


class MemoryStorage(Storage):
    """Outlasts a simulated reset, and keeps simulated faults out of a real board's log."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def read(self, name: str) -> bytes | None:
        return self.files.get(name)

    def write(self, name: str, data: bytes) -> None:
        self.files[name] = data

    def cut_short(self) -> None:
        self.files = {name: data[: len(data) // 2] for name, data in self.files.items()}
