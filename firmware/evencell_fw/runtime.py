"""The main loop: gives the application, the console and the bench each their turn."""

from . import ticks
from .console import terminal
from .errors import Refused
from .hardware import Clock, Hardware, Port
from .station import Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .bench.session import Session
    from .pack import Config

_LONGEST_WAIT_US = 100_000  # the watchdog is fed between waits
_STALLED_WAIT_US = 10_000


def run(
    config: "Config",
    hardware: Hardware,
    port: Port,
    feed: "Callable[[], None]",
    on_ready: "Callable[[], None] | None" = None,
) -> None:
    """Run on a board until the console's exit. However this ends, the outputs are left off."""
    runtime = Runtime(port, hardware.clock, config, hardware)
    if on_ready:
        on_ready()
    runtime.run(feed)


class Runtime(Station):
    """Runs the application on the real hardware, if any, until a bench attaches with its own.

    The real application is then shut down, so that simulated readings never reach real gates. It comes
    back when the bench leaves or dies.
    """

    def __init__(
        self, port: Port, clock: Clock, config: "Config | None" = None, hardware: Hardware | None = None
    ) -> None:
        self._port = port
        self._clock = clock
        self.session: "Session | None" = None
        super().__init__(port, clock, config, hardware)

    def run(self, feed: "Callable[[], None]") -> None:
        try:
            while not self.has_exited():
                wait_us = self.turn()
                feed()
                if wait_us:
                    self._port.wait(wait_us)
        finally:
            self.release()

    def has_exited(self) -> bool:
        return self.console is not None and self.console.exit_asked and not self.terminal.has_work()

    def turn(self) -> int:
        """Do one bounded piece of work; return the microseconds that may pass without another."""
        wait_us, has_room, may_reply = _LONGEST_WAIT_US, True, True
        if self.session and self.has_real_pack and self.session.is_abandoned():
            self.use_real_hardware()
            self.terminal.send_line(
                "! the bench has gone silent: the real pack is protected again, and stopped"
            )
        if self.session:
            wait_us = min(wait_us, self.session.watch_link())
        elif self.console:
            wait_us = min(wait_us, self.console.app.poll())
            scheduler = self.console.app.scheduler
            has_room = scheduler.has_room()
            may_reply = has_room or not scheduler.is_sampling()
        polled_us = self._clock.now_us()
        if has_room and self._port.tidy():
            return 0
        found = self.terminal.receive(has_room)
        if found:
            self._handle(found)
            if not self.session:
                wait_us = 0  # a command may have given the sequencer something to do
        if not may_reply:
            return wait_us
        self.report(has_room)
        self.terminal.transmit()
        if self.terminal.has_work(has_room):
            return 0
        wait_us = max(0, wait_us - ticks.diff(self._clock.now_us(), polled_us))
        return min(wait_us, _STALLED_WAIT_US) if self.terminal.is_stalled() else wait_us

    def use_real_hardware(self) -> None:
        self.session = None
        super().use_real_hardware()

    def _handle(self, found: int) -> None:
        try:
            if found == terminal.FRAME:
                self._handle_frame()
            elif not self.console:
                raise Refused(
                    "a bench is attached, and has no pack yet"
                    if self.session
                    else "no pack is attached; start a bench"
                )
            else:
                line = "stop" if found == terminal.INTERRUPT else self.terminal.text.decode()
                self.terminal.reply(self.console.execute(line))
        except Refused as error:
            self.terminal.refuse(str(error))

    def _handle_frame(self) -> None:
        # Imported on demand: a board that meets no bench never pays for this code.
        from .bench import wire

        try:
            kind, sequence, payload = wire.decode(self.terminal.text)
        except Refused:
            self.terminal.forget_line()  # it may hold the front of the damaged frame
            raise
        if kind == wire.HELLO:
            self._greet(kind, sequence, payload)
        elif self.session:
            self.session.handle(kind, sequence, payload)
        else:
            raise Refused("no bench is attached")

    def _greet(self, kind: int, sequence: int, payload: bytes) -> None:
        """A bench that is refused changes nothing."""
        from .bench.session import Session

        self.terminal.forget_line()
        session = Session(self, self._clock)
        session.handle(kind, sequence, payload)
        if session.greeted:
            if self.has_real_pack and not self.session:
                self.terminal.send_line("! a bench is attached: the real pack is cut off")
            self.release()
            self.session = session
