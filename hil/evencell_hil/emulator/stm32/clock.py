"""The emulated chip's time, in cycles of its 168 MHz, and the alarms that ring as it passes."""

from collections.abc import Callable
from operator import attrgetter

CLOCK_HZ = 168_000_000
CYCLES_PER_US = CLOCK_HZ // 1_000_000
CYCLES_PER_MS = CLOCK_HZ // 1000
NEVER = 1 << 62


def cycles(duration_ns: float) -> int:
    return round(duration_ns * CYCLES_PER_US / 1000)


class Clock:
    """`settled` is the time without `running()`, the cycles of the instructions now being executed."""

    def __init__(self, running: Callable[[], int], on_sooner_alarm: Callable[[], None]) -> None:
        self.settled = 0
        self.next_due = NEVER
        self._running = running
        self._on_sooner_alarm = on_sooner_alarm
        self._set: list[Alarm] = []

    def now(self) -> int:
        return self.settled + self._running()

    def pass_time(self, duration: int) -> None:
        """Let cycles pass in which no instruction is executed, and ring each alarm at its time."""
        while (until_due := max(0, self.next_due - self.now())) <= duration:
            self.settled += until_due
            duration -= until_due
            alarm = min(self._set, key=attrgetter("due"))
            self.move(alarm, NEVER)
            alarm.action()
        self.settled += duration

    def move(self, alarm: "Alarm", due: int) -> None:
        alarm.due = due
        self._set = [each for each in self._set if each is not alarm] + [alarm] * (due != NEVER)
        if due < self.next_due:
            self._on_sooner_alarm()
        self.next_due = min(map(attrgetter("due"), self._set), default=NEVER)


class Alarm:
    def __init__(self, clock: Clock, action: Callable[[], None]) -> None:
        self.due = NEVER
        self.action = action
        self._clock = clock

    @property
    def is_set(self) -> bool:
        return self.due != NEVER

    def ring_at(self, due: int) -> None:
        self._clock.move(self, due)

    def ring_in(self, duration: int) -> None:
        self.ring_at(self._clock.now() + duration)

    def schedule(self, delay_ns: float) -> None:
        self.ring_in(cycles(delay_ns))

    def cancel(self) -> None:
        self.ring_at(NEVER)
