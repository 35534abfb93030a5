"""What the application needs from a board. Drivers and the bench both implement these."""

from . import ticks
from .sample import Sample

DEAD_MAN_MS = 200  # legs, pulse trains and enables stop by themselves this long after they were kept alive


class Clock:
    def now_us(self) -> int:
        """A counter that wraps at 2**30; see ticks."""
        raise NotImplementedError

    def sleep_us(self, duration_us: int) -> None:
        began = self.now_us()
        while ticks.diff(self.now_us(), began) < duration_us:
            pass


class Sensors:
    def start(self) -> int:
        """Begin a conversion; return the microseconds until read may be called."""
        raise NotImplementedError

    def read(self, sample: Sample) -> None:
        """Fill in the sample without allocating. A failed read is a status, never old data marked valid."""
        raise NotImplementedError


class Switches:
    def write(self, lines: tuple[int, ...]) -> None:
        """Set every switch line at once: a word for each bank, a bit for each line, 1 to close."""
        raise NotImplementedError

    def pulse(self, first: int, second: int, on_ns: int, gap_ns: int, period_ns: int) -> None:
        """Repeat on bank 0, without the CPU: first for on_ns, a gap, second, and a gap that ends the period.

        Lines in both words stay closed through the first gap. The next write ends the train, after the
        period in progress.
        """
        raise NotImplementedError


class Legs:
    def run(self, enabled: int, phase_cdeg: tuple[int, ...], frequency_hz: int, dead_time_ns: int) -> None:
        """Switch the legs in the enabled mask at 50 % duty on one time base, and hold the others off.

        A positive phase, in hundredths of a degree, leads. May be called while running. Does nothing while
        the trip or the dead-man is latched.
        """
        raise NotImplementedError

    def stop(self) -> None:
        """Take every gate low, from any point of the period, without allocating."""
        raise NotImplementedError

    def rearm(self) -> None:
        """Release the dead-man, and the trip unless its input is still active. The gates stay low."""
        raise NotImplementedError

    def keep_alive(self) -> None:
        """Put off the dead-man, without allocating. Legs that have none need do nothing."""

    def expired(self) -> bool:
        """True from when the dead-man stops the outputs until `rearm`. Allocates nothing."""
        return False


class Signals:
    def allow(self, charge: bool, discharge: bool, precharge: bool = False) -> None:
        """Set the relays' outputs. The third is passed only where the configuration has precharge_ms."""
        raise NotImplementedError

    def light(self, on: bool) -> None:
        """Set the status LED."""
        raise NotImplementedError


# What a CAN controller says of its bus.
CAN_OK = 0
CAN_UNHEARD = 1  # nobody acknowledges: the controller is error-passive
CAN_BUS_OFF = 2
CAN_NO_CHIP = 3


class Can:
    """A controller at 500 kbit/s that only sends, with 11-bit identifiers. Nothing here waits or raises."""

    def send(self, identifier: int, data: bytes) -> bool:
        """Hand over a frame of up to 8 bytes; return False, and keep nothing, if there is no room now."""
        raise NotImplementedError

    def begin_round(self) -> int:
        """Drop every frame that has not left yet, and return one of the CAN_ states above.

        Called before each set of frames, so also the place to set up again a chip that has lost power.
        """
        raise NotImplementedError


class Storage:
    def read(self, name: str) -> bytes | None:
        """A file's content, or None where there is no such file. One that cannot be read is empty."""
        raise NotImplementedError

    def write(self, name: str, data: bytes) -> None:
        """Replace a file. Not atomic; raises OSError on failure."""
        raise NotImplementedError


class Port:
    """The serial port that the console and the bench share. Only wait may block."""

    def read(self) -> bytes:
        """The bytes that have arrived, or a bounded part of them."""
        raise NotImplementedError

    def write(self, data: bytes) -> int:
        """Send what fits now; return how many bytes that was."""
        raise NotImplementedError

    def wait(self, timeout_us: int) -> None:
        """Return when input arrives, or after the timeout at the latest."""
        raise NotImplementedError

    def tidy(self) -> bool:
        """Do the board's own chores, while no sample is near; return whether that took long."""
        return False


class Hardware:
    """Everything that start-up hands to the application."""

    def __init__(
        self,
        clock: Clock,
        sensors: Sensors,
        switches: Switches,
        legs: Legs,
        signals: Signals,
        storage: Storage,
        watchdog_reset: bool = False,
        can: Can | None = None,
    ) -> None:
        self.clock = clock
        self.sensors = sensors
        self.switches = switches
        self.legs = legs
        self.signals = signals
        self.storage = storage
        self.watchdog_reset = watchdog_reset
        self.can = can
