"""A gate driver on a test rig, with a probe on every output and a switch on the trip input."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from .capture import Capture
from .checks import Command, gate_names


class Rig(ABC):
    """Time passes during the driver's calls and in `wait`."""

    capture: Capture
    least_pulse_fraction = 1.0  # the part of a whole pulse that a leg's first and last ones must reach
    leg_count = 0
    one_wire = False

    @property
    @abstractmethod
    def now_ns(self) -> float: ...

    @abstractmethod
    def wait(self, duration_ns: float) -> None:
        """Let the hardware run with the CPU paused."""

    @abstractmethod
    def after(self, delay_ns: float, action: Callable[[], None]) -> None: ...

    @abstractmethod
    def set_trip(self, active: bool) -> None: ...

    @abstractmethod
    def run(self, command: Command) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def rearm(self) -> None: ...

    @abstractmethod
    def tripped(self) -> bool: ...

    def keep_alive(self) -> None:
        raise NotImplementedError

    def expired(self) -> bool:
        raise NotImplementedError

    def skip(self, duration_ns: float) -> None:
        """As `wait`, but periods that only repeat may be left out of the capture."""
        self.wait(duration_ns)

    @property
    def gate_pairs(self) -> list[tuple[str, str]]:
        return [gate_names(leg) for leg in range(self.leg_count)]

    def dead_time_ns(self, command: Command) -> int:
        """What to expect at the gates. A one-wire driver chip adds its own, which is not modelled."""
        return 0 if self.one_wire else command.dead_time_ns

    def pulse_trip(self, delay_ns: float, width_ns: float) -> None:
        self.after(delay_ns, lambda: self.set_trip(True))
        self.after(delay_ns + width_ns, lambda: self.set_trip(False))

    def _probe_legs(self, leg_count: int, one_wire: bool) -> None:
        self.leg_count, self.one_wire = leg_count, one_wire
        self.capture = Capture(name for pair in self.gate_pairs for name in pair)

    def _record_leg(self, leg: int, first: bool, second: bool, at_ns: float | None = None) -> None:
        """From a leg's two signals: its gates, or a one-wire driver chip's input and active-low shutdown."""
        levels = (first and second, not first and second) if self.one_wire else (first, second)
        for name, level in zip(gate_names(leg), levels, strict=True):
            self.capture.record(name, level, self.now_ns if at_ns is None else at_ns)
