"""The only code that writes switch lines and legs.

A change of selection always runs: stop the legs, let the current decay, open, wait out the dead time,
see that the buses are dead, close, settle, start the legs. Each wait is a minimum, counted from after
the write, so a late poll only makes it longer.
"""

from . import ticks
from .drive import Drive
from .errors import Refused
from .hardware import Hardware
from .topology import Topology

NEVER_US = 60_000_000
_LONGEST_HOLD_MS = 300_000
_LONGEST_UNPROVED_MS = 10_000

# The first two states last until something is asked for; the others are timed.
_OPEN = 0
_RUNNING = 1
_SETTLING = 2
_STARTING = 3  # the late legs are still off
_STOPPING = 4  # the late legs are already off
_DECAYING = 5
_OPENING = 6


class Sequencer:
    def __init__(self, topology: Topology, hardware: Hardware) -> None:
        self._topology = topology
        self._settings = topology.settings
        self._clock = hardware.clock
        self._switches = hardware.switches
        self._legs = hardware.legs
        self._wanted: Drive | None = None
        self._closed: Drive | None = None
        self._state = _OPEN
        self._held_ms = 0
        self._unproved_ms = 0  # since the weld detector last saw a closed switch
        self._buses_dead = False
        self.applied: Drive | None = None  # the drive that is moving charge, or only paused for a sample
        self.needs_sample = False  # whoever starts a sample resets this
        self.has_run = False  # since whoever takes the samples last reset this
        self.stuck = False  # a bus is live with the matrix open
        self.blind = False  # none was with it closed, so a weld would go unseen: nothing closes again
        self._stop_legs()  # nothing is known about the outputs after a soft reset

    def is_open(self) -> bool:
        return self._state == _OPEN

    def is_quiet(self) -> bool:
        """Whether a sample that must see no current can be taken now."""
        return self._state == _OPEN or self._is_probing()

    def request(self, drive: Drive | None) -> None:
        """Head for a drive, or for all off. A forbidden drive is refused, and changes nothing."""
        if drive is not None:
            self._check(drive)
        self._wanted = drive
        if drive is None or not drive.same_circuit(self.applied):
            self.applied = None
        self.poll()

    def pause(self) -> None:
        """Stop conducting until the next sample has been taken."""
        if self._state == _RUNNING:
            self._begin_stop()

    def count_hold(self, dt_ms: int) -> None:
        """Open and close again now and then, so that a long transfer cannot hide a welded switch."""
        self._unproved_ms = min(self._unproved_ms + dt_ms, _LONGEST_UNPROVED_MS)
        if self._state == _RUNNING and self._topology.open_lines:
            self._held_ms += dt_ms
            if self._held_ms >= _LONGEST_HOLD_MS:
                self.pause()

    def see_buses(self, live: bool) -> None:
        """Take a sample's bus reading. It frees the matrix only if that was open when the sample began."""
        closed = self._closed if self._state == _RUNNING else None
        if live:
            self.blind, self._unproved_ms = False, 0
        elif closed is not None and closed.lines != self._topology.open_lines:
            self.blind = True
        if self._state == _OPEN and not self.needs_sample:
            self.stuck = live
            self._buses_dead = not live

    def open_now(self) -> None:
        """Stop and open, blocking for the few milliseconds that this takes."""
        self._wanted = self.applied = None
        if self._state != _OPEN:
            self._stop_legs()
        while self._state != _OPEN:
            self._clock.sleep_us(max(0, ticks.diff(self._deadline, self._clock.now_us())))
            self._finish_wait()

    def poll(self) -> int:
        """Take the step that is due, if any; return the microseconds until the next one."""
        if self._state > _RUNNING and ticks.diff(self._deadline, self._clock.now_us()) <= 0:
            self._finish_wait()
        wanted, state = self._goal(), self._state
        if state == _OPEN:
            if wanted is not None and self._buses_dead and not self.blind:
                self._close(wanted)
        elif state <= _STARTING and wanted is not self._closed:
            if wanted is None or not wanted.same_circuit(self._closed):
                self._begin_stop()
            else:
                self._closed = wanted
                if state == _RUNNING:
                    self._run(wanted)
        if self._state <= _RUNNING:
            return NEVER_US
        return max(0, ticks.diff(self._deadline, self._clock.now_us()))

    def _goal(self) -> Drive | None:
        """Samples never see a pulsed drive's switches closed, so a probe proves the weld detector first."""
        wanted = self._wanted
        if wanted is not None and wanted.pulses and self._unproved_ms == _LONGEST_UNPROVED_MS:
            return self._topology.probe or wanted
        return wanted

    def _is_probing(self) -> bool:
        return self._closed is not None and self._closed is self._topology.probe

    def _check(self, drive: Drive) -> None:
        topology = self._topology
        if len(drive.lines) != len(topology.open_lines) or drive.legs >> topology.leg_count:
            raise Refused("the drive names switches or legs that this circuit lacks")
        if drive.legs and len(drive.phase_cdeg) != topology.leg_count:
            raise Refused("the drive needs one phase for each leg")
        if drive.pulses and not topology.quiet_samples:
            raise Refused("this circuit's switches cannot be pulsed")
        topology.check(drive)

    def _finish_wait(self) -> None:
        state, drive = self._state, self._closed
        if state == _OPENING:
            self._state = _OPEN
            self.needs_sample = True
        elif state == _DECAYING:
            self._switches.write(self._topology.open_lines)
            self._wait(_OPENING, self._settings.matrix_dead_time_us)
        elif state == _STOPPING or drive is None or not drive.same_circuit(self._goal()):
            self._stop_legs()
        elif state == _SETTLING and drive.legs & self._topology.late_legs:
            self._run_legs(drive, drive.legs & ~self._topology.late_legs)
            self._wait(_STARTING, self._settings.settle_us)
        else:
            self._run(drive)

    def _close(self, drive: Drive) -> None:
        self._buses_dead = False
        self._held_ms = 0
        self._closed = drive
        if drive.pulses:
            self._run(drive)
        else:
            self._switches.write(drive.lines)
            self._wait(_SETTLING, self._settings.settle_us)

    def _run(self, drive: Drive) -> None:
        self._state = _RUNNING
        pulses = drive.pulses
        if pulses:
            self._switches.pulse(pulses[0], pulses[1], pulses[2], pulses[3], pulses[4])  # a * would allocate
        elif drive.legs:
            self._run_legs(drive, drive.legs)
        else:
            self.needs_sample |= self._is_probing()
            return
        self.applied = drive
        self.has_run = True

    def _run_legs(self, drive: Drive, mask: int) -> None:
        frequency_hz = drive.frequency_hz or self._settings.frequency_hz
        self._legs.run(mask, drive.phase_cdeg, frequency_hz, self._settings.dead_time_ns)

    def _begin_stop(self) -> None:
        drive, late = self._closed, self._topology.late_legs
        if drive is not None and self._state == _RUNNING and drive.legs & late:
            self._run_legs(drive, drive.legs & ~late)
            self._wait(_STOPPING, self._settings.settle_us)
        else:
            self._stop_legs()

    def _stop_legs(self) -> None:
        self._legs.stop()
        if self._closed is not None and self._closed.pulses:
            self._switches.write(self._topology.open_lines)
        self._closed = None
        self._wait(_DECAYING, self._settings.decay_us)

    def _wait(self, state: int, duration_us: int) -> None:
        self._state = state
        self._deadline = ticks.add(self._clock.now_us(), duration_us)
