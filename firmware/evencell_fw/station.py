"""The serial port, and the one application that it serves: on real pins or on a bench's."""

from .app import App
from .console.commands import Console
from .console.terminal import Terminal
from .errors import Refused

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .hardware import Clock, Hardware, Port
    from .pack import Config


class Station:
    def __init__(
        self, port: "Port", clock: "Clock", config: "Config | None" = None, hardware: "Hardware | None" = None
    ) -> None:
        self._config = config
        self._hardware = hardware
        self.has_real_pack = bool(config and hardware)
        self.terminal = Terminal(port, clock)
        self.console: Console | None = None
        if config and hardware:
            self.install(config, hardware)
            hardware.watchdog_reset = False

    def report(self, may_stream: bool = True) -> None:
        """Pass on notices and stream records, between replies."""
        if self.console and not self.terminal.is_replying():
            notices = self.console.app.notices
            while notices:
                self.terminal.send_line("! " + notices.pop(0))
            if may_stream and not self.terminal.is_backed_up() and (record := self.console.stream_record()):
                self.terminal.send_line(record)

    def install(self, config: "Config", hardware: "Hardware") -> App:
        if self._config:
            config["without"] = self._config.get("without", [])  # a bench does not know what a board has
        try:
            app = App(config, hardware)
        except ImportError as error:
            raise Refused(f"this board's firmware has no {error}; see `features` in its file")
        self.console = Console(app)
        self.console.on_bench = hardware is not self._hardware
        return app

    def release(self) -> None:
        """Shut the application down, and let its memory go."""
        if self.console:
            self.console.app.shut_down()
            self.console = None

    def use_real_hardware(self) -> None:
        self.release()
        if self._config and self._hardware:
            self.install(self._config, self._hardware).requests.stop()  # autostart is for power-up alone
