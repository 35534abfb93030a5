"""The only code that knows how long work may take.

It takes each sample on its deadline and runs the guard, steps the sequencer when its waits end, and gives the
time that is left to tasks. A task is an endless generator: a bare `yield` ends a slice of its work, which
should take a Pico under 10 ms, and `yield NEXT_SAMPLE` rests it until the guard has run again.
"""

from . import ticks
from .sample import NO_LINK
from .schedule import Schedule
from .sequencer import NEVER_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import TypeVar

    from .hardware import Hardware
    from .sample import Sample
    from .sequencer import Sequencer
    from .topology import Topology

    Result = TypeVar("Result")
    Slices = Generator[bool | None, None, Result]

NEXT_SAMPLE = True

_SLICE_US = 10_000  # no slice starts nearer than this to a deadline
_BURST_US = 4000  # of slices in a row; then the sequencer and the console have a turn
_UNSLICED_US = 45_000  # for a command, a large pack's stream record, or a collection of garbage
_MOST_CROWDED_SAMPLES = 3
_UNLIMITED = 1 << 20


def finish(work: "Slices[None]") -> None:
    """Run all the slices of some work now."""
    for _ in work:
        pass


class Scheduler:
    def __init__(
        self,
        hardware: "Hardware",
        topology: "Topology",
        sequencer: "Sequencer",
        sample: "Sample",
        guard: "Callable[[int], None]",
    ) -> None:
        self.schedule = Schedule(hardware.clock)
        self.converting = False
        self.slices_per_sample = _UNLIMITED  # for each task; fewer stand in for a slow processor
        self._hardware = hardware
        self._clock = hardware.clock
        self._topology = topology
        self._sequencer = sequencer
        self._sample = sample
        self._guard = guard
        self._tasks: "list[Slices[None]]" = []
        self._awake = self._tasks
        self._slices_left = self._ready = 0
        self._crowded_samples = 0  # since there was room for such work

    def add(self, task: "Slices[None]") -> None:
        """Run a task up to its first yield now, and from there after the next sample."""
        next(task)
        self._tasks.append(task)

    def sleep(self, duration_ms: int) -> "Slices[int]":
        """Rest a task until the sample nearest to this time from the last; return the time that passed."""
        began_ms, slept_ms = self.schedule.ticks_ms, 0
        while not slept_ms or slept_ms + (self._topology.settings.sample_period_ms >> 1) < duration_ms:
            yield NEXT_SAMPLE
            slept_ms = ticks.diff(self.schedule.ticks_ms, began_ms)
        return slept_ms

    def poll(self) -> int:
        """Do what is due; return the microseconds until something else is."""
        sequencer = self._sequencer
        if self.converting:
            # The sequencer rests meanwhile, so that a sample sees one state of the outputs.
            wait_us = ticks.diff(self._ready, self._clock.now_us())
            if wait_us > 0:
                return wait_us
            if self.take_sample():
                self._awake, self._slices_left = self._tasks, self.slices_per_sample
                self._run_tasks()  # one slice each at least, however short the period
        until_due_us = self.schedule.until_due_us()
        if until_due_us >= 0:
            self._hardware.legs.keep_alive()  # however long the period, but never with a sample overdue
        wait_us = sequencer.poll()
        if until_due_us <= 0 and self._topology.quiet_samples and not sequencer.is_quiet():
            sequencer.pause()
            wait_us = sequencer.poll()
            return 0 if wait_us == NEVER_US else wait_us  # a wait has just ended, and the sample is still due
        if until_due_us <= 0 or sequencer.needs_sample:
            return self.start_sample()
        if self._awake and self._slices_left and until_due_us > _SLICE_US:
            self._run_tasks()
            return 0
        return min(wait_us, until_due_us)

    def has_room(self) -> bool:
        """Whether to begin work that cannot be sliced. A short period gives it a turn now and then."""
        if self._crowded_samples < _MOST_CROWDED_SAMPLES and (
            self.converting or self.schedule.until_due_us() < _UNSLICED_US
        ):
            return False
        self._crowded_samples = 0
        return True

    def is_sampling(self) -> bool:
        """Whether a sample is under way, or so near that even one slice would delay it."""
        return self.converting or self.schedule.until_due_us() < _SLICE_US

    def start_sample(self) -> int:
        self._sequencer.needs_sample = False
        wait_us = self._hardware.sensors.start()
        self._ready = ticks.add(self._clock.now_us(), wait_us)
        self.converting = True
        return wait_us

    def take_sample(self) -> bool:
        """Read the sensors and run the guard; False for an extra sample, taken for the sequencer alone."""
        sample = self._sample
        self.converting = False
        self._hardware.sensors.read(sample)
        trim = self._topology.settings.trim
        if trim and trim.sensors:
            trim.apply(sample)
        # Whatever cuts the gates opens the matrix too, so a dead bus then says nothing of its detector.
        if sample.status[0] != NO_LINK and (
            self._sequencer.is_open() or not (sample.tripped or sample.expired)
        ):
            self._sequencer.see_buses(sample.bus_live)
        dt_ms = self.schedule.step(self._topology.settings.sample_period_ms)
        if dt_ms:
            self._crowded_samples += 1
            self._guard(dt_ms)
            self._hardware.legs.keep_alive()
        return dt_ms > 0

    def _run_tasks(self) -> None:
        began = self._clock.now_us()
        while self._awake and self._slices_left:
            self._slices_left -= 1
            self._awake = [task for task in self._awake if next(task) is not NEXT_SAMPLE]
            if self._awake and ticks.diff(self._clock.now_us(), began) > _BURST_US:
                return
