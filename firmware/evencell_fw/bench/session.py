"""Answers a bench's frames: runs the application from one sample to the next, on the bench's time."""

import json
import struct

from .. import ticks
from ..console.line import LineReader
from ..errors import Refused
from ..fault_table import LINK_LOSS
from ..hardware import Clock, Hardware
from ..pack import Pack
from ..sequencer import NEVER_US
from . import wire
from .rig import MemoryStorage, Rig

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..app import App
    from ..station import Station

_MAX_CONFIG_BYTES = 8192
_MAX_LATE_US = 60_000_000
_ABANDONED_US = 60_000_000  # long enough for a bench in lock step to think
_FIGURES_FORMAT = wire.EVENT_FORMAT + "i"


class Session:
    def __init__(self, runtime: "Station", real_clock: Clock) -> None:
        self._runtime = runtime
        self._real_clock = real_clock
        self._storage = MemoryStorage()
        self._config = self._answer = b""
        self._sequence = -1
        self._patience_us = self._heard_at = self._expected_us = 0
        self._running: "tuple[App, Rig] | None" = None
        self.greeted = False  # its HELLO was accepted

    def handle(self, kind: int, sequence: int, payload: bytes) -> None:
        # A repeated frame means that the answer was lost: send that again, and do nothing twice.
        if sequence != self._sequence:
            self._sequence = sequence
            try:
                answer_kind, answer = self.act(kind, payload)
            except Refused as error:
                answer_kind, answer = wire.ERROR, str(error).encode()
            except MemoryError:
                if kind in (wire.HELLO, wire.DETACH):
                    raise  # the application is then the real pack's, which must be shut down
                self._running = self._runtime.console = None
                answer_kind, answer = wire.ERROR, b"no heap is left for this bench; flash with --link"
            self._answer = wire.encode(answer_kind, sequence, answer)
            self._runtime.report()
        self._runtime.terminal.send_frame(self._answer)
        self._heard_at = self._real_clock.now_us()

    def is_abandoned(self) -> bool:
        return ticks.diff(self._real_clock.now_us(), self._heard_at) > _ABANDONED_US

    def watch_link(self) -> int:
        """Let the link fail if the bench has been silent too long; return the time until it would be."""
        if not self._running or not self._patience_us:
            return NEVER_US
        wait_us = (
            self._expected_us + self._patience_us - ticks.diff(self._real_clock.now_us(), self._heard_at)
        )
        if wait_us > 0:
            return wait_us
        app, rig = self._running
        # Empty samples, until they make a fault. Their events wait for the bench's return.
        while not app.faults.standing & 1 << LINK_LOSS:
            rig.deliver(0, b"")
            self._run_to_next_sample(app, rig)
        return NEVER_US

    def act(self, kind: int, payload: bytes) -> tuple[int, bytes]:
        """Do what a frame asks; return the answer's kind and payload."""
        if kind == wire.SAMPLE and self._running:
            app, rig = self._running
            (late_us,) = _unpack(wire.TIME_FORMAT, payload[:4])
            rig.deliver(min(late_us, _MAX_LATE_US), payload[4:])
            return wire.OUTPUTS, self._outputs(app, rig)
        if kind == wire.SAMPLES and self._running:
            return wire.OUTPUTS, self._take_while_calm(payload, *self._running)
        if kind == wire.BOOT:
            return wire.OUTPUTS, self._outputs(*self._boot(*_unpack(wire.BOOT_FORMAT, payload)))
        if kind == wire.HELLO:
            protocol, patience_ms = _unpack(wire.HELLO_FORMAT, payload)
            if protocol != wire.PROTOCOL:
                raise Refused(f"this firmware speaks bench protocol {wire.PROTOCOL}, not {protocol}")
            self._patience_us = min(patience_ms * 1000, NEVER_US)
            self.greeted = True
            return wire.ACK, struct.pack(wire.ROOM_FORMAT, LineReader.longest_frame)
        if kind == wire.CONFIG and len(self._config) + len(payload) <= _MAX_CONFIG_BYTES:
            self._config += payload
        elif kind == wire.DETACH:
            self._running = None  # a board has no room for two applications
            self._runtime.use_real_hardware()
        else:
            raise Refused(f"a frame of kind {kind} is not expected now")
        return wire.ACK, b""

    def _boot(self, cause: int, now_us: int) -> "tuple[App, Rig]":
        self._running = self._runtime.console = None  # as at a reset: no shutdown, nothing saved
        if cause == wire.STORAGE_CUT:
            self._storage.cut_short()
        try:
            config = json.loads(self._config)
            rig = Rig(Pack(config), now_us)
            hardware = Hardware(rig, rig, rig, rig, rig, self._storage, cause == wire.WATCHDOG_RESET, rig)
            self._running = self._runtime.install(config, hardware), rig
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise Refused(f"bad configuration: {error}")
        return self._running

    def _outputs(self, app: "App", rig: Rig) -> bytes:
        self._run_to_next_sample(app, rig)
        self._expected_us, events = rig.collect()
        return self._answer_with(app, events)

    def _take_while_calm(self, payload: bytes, app: "App", rig: Rig) -> bytes:
        first, size, runtime = struct.calcsize(wire.SAMPLES_FORMAT), rig.reading_bytes, self._runtime
        period_us, state = _unpack(wire.SAMPLES_FORMAT, payload[:first])
        taken, calm, events = 0, True, b""
        while calm and first < len(payload):
            rig.deliver(0, payload[first : first + size])
            first += size
            taken += 1
            self._run_to_next_sample(app, rig)
            self._expected_us, events = rig.collect()
            runtime.report()
            calm = self._expected_us == period_us and app.state() == state
            calm = calm and not events and not runtime.terminal.has_work()
        return struct.pack(wire.TAKEN_FORMAT, taken, calm) + self._answer_with(app, events)

    def _answer_with(self, app: "App", events: bytes) -> bytes:
        spread_uv = app.policy.estimator.spread_uv()
        if app.has_readings:
            events += struct.pack(_FIGURES_FORMAT, 0, wire.FIGURES, 1, app.gauge.soc_ppm)
        return struct.pack(wire.OUTPUTS_FORMAT, self._expected_us, app.state(), spread_uv) + events

    @staticmethod
    def _run_to_next_sample(app: "App", rig: Rig) -> None:
        while not rig.sample_wanted:
            rig.sleep_us(app.poll())


def _unpack(layout: str, payload: bytes) -> tuple[int, ...]:
    if len(payload) != struct.calcsize(layout):
        raise Refused("the frame's payload has the wrong length")
    return struct.unpack(layout, payload)
