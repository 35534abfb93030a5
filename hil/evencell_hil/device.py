"""The firmware as the bench drives it, and the lock-step form of that over a link."""

import json
import struct
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

from evencell.errors import EvencellError, LinkError
from evencell.plant import Leg, Pulses, Readings
from evencell_fw import ticks
from evencell_fw.app import STATES
from evencell_fw.bench import wire
from evencell_hil.link import Link
from evencell_hil.lookahead import Lookahead
from evencell_hil.pacer import Pacer
from evencell_hil.scenario import DEFAULT_STALL_S, FRAME_FAULTS
from evencell_hil.world import World

# Every run meets the tick counter's wrap within seconds, rather than after 18 minutes.
_FIRST_TICK = ticks.MASK - 2_000_000
_REAL_TIME_PATIENCE_MS = 500
_LONGEST_STRIDE = 4000  # samples, so that a progress bar still moves
_SWITCHING = (wire.LEGS, wire.PULSES)
_PPM_PER_PCT = 10_000
_TIME = struct.Struct(wire.TIME_FORMAT)
_OUTPUTS = struct.Struct(wire.OUTPUTS_FORMAT)
_EVENT = struct.Struct(wire.EVENT_FORMAT)


class Device(Protocol):
    state: str  # one of evencell_fw.app.STATES
    spread_mv: float  # the firmware's estimate
    soc_pct: float | None  # its state of charge for the pack, if it has one

    def boot(self, watchdog_reset: bool = False) -> None:
        """Start or restart the firmware now, with its outputs off."""

    def step(self, until_us: int) -> None:
        """Run firmware and world for about one sample, but not past until_us."""

    def command(self, line: str) -> list[str]:
        """Type a console command; return its reply, whose last line is ok or an error."""

    def disturb(self, kind: str, value: float | None, active: bool) -> None:
        """Begin or end a link-loss, stall, storage or frame fault."""

    def figures(self) -> dict[str, Any]:
        """What this kind of device adds to the summary."""

    def close(self) -> None: ...


class LinkedDevice:
    """Each exchange gives the firmware a sample, and gets its outputs up to the next sample that it wants."""

    def __init__(
        self,
        link: Link,
        world: World,
        config: dict[str, Any],
        on_notice: Callable[[str], None],
        real_time: bool = False,
    ) -> None:
        self.link = link
        self.state = STATES[0]
        self.spread_mv = 0.0
        self.soc_pct: float | None = None
        self.first_tick = _FIRST_TICK
        self._world = world
        self._config = config
        self._pacer = Pacer() if real_time else None
        self._attached = False
        self._events: deque[tuple[int, int, tuple[int, ...]]] = deque()
        self._asked_us = 0  # when the firmware wants its next sample
        self._late_us = 0
        self._silent = False
        self._dead_man_us: int | None = None  # older firmware has none
        self._expired = False
        self._lookahead: Lookahead | None = None
        link.on_notice = on_notice

    def boot(self, watchdog_reset: bool = False) -> None:
        if not self._attached:
            self._attach()
        self._restart(wire.WATCHDOG_RESET if watchdog_reset else wire.POWER_UP)

    def _restart(self, cause: int) -> None:
        world = self._world
        self._events.clear()
        self._expired = False
        world.apply(world.plant.equalizer.off)
        world.plant.restart_front_end()
        self._asked_us, self._late_us = world.plant.time_us, 0
        self._take(self.link.request(wire.BOOT, struct.pack(wire.BOOT_FORMAT, cause, self.first_tick)))

    def step(self, until_us: int) -> None:
        world, events = self._world, self._events
        sample_us = self._asked_us + self._late_us
        while events and events[0][0] < until_us:
            time_us, kind, values = events.popleft()
            world.advance_to(time_us)
            self._apply(kind, values)
        if sample_us >= until_us:
            world.advance_to(until_us)
            return
        world.advance_to(sample_us)
        payload = _TIME.pack(self._late_us)
        if not self._silent:
            payload += self._read()
        self._late_us = 0
        if self._pacer:
            self._pacer.wait_for(sample_us)
            began = time.perf_counter()
            self._take(self.link.request(wire.SAMPLE, payload))
            self._pacer.note_round_trip(time.perf_counter() - began, self._asked_us - sample_us)
        else:
            self._take(self.link.request(wire.SAMPLE, payload))

    def stride(self, until_us: int) -> None:
        """As step, but on through any samples that change neither the state nor an output."""
        lookahead = self._lookahead
        disturbed = self._events or self._late_us or self._silent or self.link.damage
        if lookahead and lookahead.is_worthwhile and not disturbed and self._asked_us < until_us:
            until_us = min(until_us, self._asked_us + _LONGEST_STRIDE * lookahead.period_us)
            lookahead.run(self._asked_us, until_us, STATES.index(self.state), self._take_at)
        else:
            self.step(until_us)

    def command(self, line: str) -> list[str]:
        return self.link.command(line)

    def disturb(self, kind: str, value: float | None, active: bool) -> None:
        if kind == "link-loss":
            self._silent = active
        elif kind == "storage-cut" and active:
            self._restart(wire.STORAGE_CUT)
        elif kind == "stall" and active:
            self._stall(round((DEFAULT_STALL_S if value is None else value) * 1e6))
        elif kind in FRAME_FAULTS and active:
            self.link.damage[kind] = 0.2 if value is None else value
        else:
            self.link.damage.pop(kind, None)

    def figures(self) -> dict[str, Any]:
        return {"link_retries": self.link.retries} | (
            {"timing": self._pacer.figures()} if self._pacer else {}
        )

    def close(self) -> None:
        if self._attached and not self.link.dead:
            with suppress(EvencellError):
                self.link.damage.clear()
                self.link.request(wire.DETACH)
        self.link.channel.close()

    def _stall(self, late_us: int) -> None:
        """The firmware's last act is now, unless it has already told of a start that is still to come."""
        self._late_us = late_us
        events = [event for event in self._events if event[1] != wire.UNKEPT]
        if self._dead_man_us is not None and late_us >= self._dead_man_us:
            starts_us = [at_us for at_us, kind, values in events if kind in _SWITCHING and values]
            events.append(
                (max(starts_us, default=self._world.plant.time_us) + self._dead_man_us, wire.UNKEPT, ())
            )
        self._events = deque(sorted(events, key=lambda event: event[0]))

    def _attach(self) -> None:
        # In lock step, silence is no passing of time, so the firmware may wait for ever.
        patience_ms = _REAL_TIME_PATIENCE_MS if self._pacer else 0
        room = self.link.request(wire.HELLO, struct.pack(wire.HELLO_FORMAT, wire.PROTOCOL, patience_ms))
        self._attached = True
        if not self._pacer:
            self._lookahead = Lookahead.within(room, self.link, self._world, self._read)
        text = json.dumps(self._config, separators=(",", ":")).encode()
        for start in range(0, len(text), wire.CONFIG_PART):
            self.link.request(wire.CONFIG, text[start : start + wire.CONFIG_PART])

    def _read(self) -> bytes:
        return _pack_readings(self._world.plant.read(), self._expired)

    def _take_at(self, sample_us: int, outputs: bytes) -> None:
        self._asked_us = sample_us
        self._take(outputs)
        self._world.recorder.believe(self.state, self.spread_mv, self.soc_pct)

    def _take(self, outputs: bytes) -> None:
        try:
            wait_us, state, spread_uv = _OUTPUTS.unpack_from(outputs)
            self.state, self.spread_mv, self.soc_pct = STATES[state], spread_uv / 1000, None
            at = _OUTPUTS.size
            while at < len(outputs):
                offset_us, kind, count = _EVENT.unpack_from(outputs, at)
                values = struct.unpack_from(f"<{count}i", outputs, at + _EVENT.size)
                if kind == wire.DEAD_MAN:
                    self._dead_man_us = 1000 * values[0]
                elif kind == wire.FIGURES:
                    self.soc_pct = values[0] / _PPM_PER_PCT
                else:
                    self._events.append((self._asked_us + offset_us, kind, values))
                at += _EVENT.size + 4 * count
        except (struct.error, IndexError) as error:
            raise LinkError(f"the firmware's answer is malformed: {error}") from error
        self._asked_us += wait_us
        if self._lookahead:
            self._lookahead.note(wait_us, had_effect=bool(self._events))

    def _apply(self, kind: int, values: tuple[int, ...]) -> None:
        world = self._world
        wires = world.wires
        if self._expired and kind in _SWITCHING:
            return
        if kind == wire.LINES:
            world.apply(replace(wires, lines=values, pulses=None))
        elif kind == wire.PULSES:
            world.apply(replace(wires, pulses=Pulses(*values)))
        elif kind == wire.LEGS:
            world.apply(replace(wires, legs=_legs(values) if values else world.plant.equalizer.off.legs))
        elif kind == wire.ALLOW:
            charge, discharge, precharge = bool(values[0]), bool(values[1]), any(values[2:3])
            world.apply(
                replace(wires, charge_allowed=charge, discharge_allowed=discharge, precharge=precharge)
            )
        elif kind == wire.REARM:
            self._expired = False
            world.plant.rearm()
        elif kind == wire.UNKEPT and (any(wires.legs) or wires.pulses):
            self._expired = True
            world.apply(replace(wires, legs=world.plant.equalizer.off.legs, pulses=None))
        elif kind == wire.CAN:
            world.send_frame(values[0], struct.pack("<2i", *values[2:])[: values[1]])


def _legs(values: tuple[int, ...]) -> tuple[Leg | None, ...]:
    mask, frequency_hz, dead_time_ns, *phases_cdeg = values
    return tuple(
        Leg(frequency_hz, phase / 100, dead_time_ns) if mask >> leg & 1 else None
        for leg, phase in enumerate(phases_cdeg)
    )


def _pack_readings(readings: Readings, expired: bool = False) -> bytes:
    head = (
        readings.tripped * wire.TRIPPED | readings.bus_live * wire.BUS_LIVE | expired * wire.EXPIRED,
        readings.open_tap,
        readings.string_ma,
        *readings.status,
        *readings.temperature_mc,
        *readings.converter_ma,
    )
    return struct.pack(f"<{len(head)}i", *head) + readings.cell_uv.astype("<i4", copy=False).tobytes()
