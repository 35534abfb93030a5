"""The production firmware on an emulated Pico that reports how late each sample is."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from evencell.boards import load_board
from evencell.flash import firmware_files
from evencell_hil.bench import Bench
from evencell_hil.emulator.device import board_config
from evencell_hil.emulator.instrumented import InstrumentedDevice, Traced, boot_script, preload
from evencell_hil.emulator.pico import Pico
from evencell_hil.emulator.wired_pico import WiredPico
from evencell_hil.scenario import make_scenario
from evencell_hil.world import World

PERIOD_US = 100_000
LONGEST_WAIT_S = 5
_END_MARK = -1_000_000_000

DEADLINE = Traced("schedule.Schedule.step", 1, reports="-self.until_due_us()")
FLASH_WRITE = Traced("drivers.basics.FlashStorage.write", 2)
COLUMNS = {
    "guard": Traced("scheduler.Scheduler.take_sample", heap_locked=True),
    "thinking": Traced("scheduler.Scheduler._run_tasks"),
    "command": Traced("runtime.Runtime._handle", 1),
    "reply": Traced("console.terminal.Terminal.transmit"),
    "record": Traced("console.commands.Console.stream_record"),
    "tidying": Traced("drivers.mcu.PolledPort.tidy"),
}
TRACED = (
    DEADLINE,
    FLASH_WRITE,
    Traced("scheduler.Scheduler.start_sample", heap_locked=True),
    Traced("drivers.sensors.BoardSensors.tend", heap_locked=True),
    *COLUMNS.values(),
)


def bench_for(name: str) -> Bench:
    """The board's own pack and settings, with cells far apart."""
    board = load_board(name)
    config, pack = board.config(), board.file.pack
    soc = np.random.default_rng(1).uniform(0.12, 0.8, pack.shape.count).round(3)
    keys = {key: config[key] for key in ("topology", "settings", "can") if key in config}
    return Bench(
        make_scenario(keys | {"pack": pack.model_dump(exclude_none=True) | {"initial_soc": soc.tolist()}}),
        "cpython",
    )


def boot_for_all(names: Iterable[str]) -> Pico:
    """A Pico at the REPL that has loaded what all unlinked boards share, most of the cost of a start."""
    files = {"boot.py": boot_script(TRACED)}
    for name in names:
        files |= firmware_files(board_config(bench_for(name).config), link=False)
        files[f"{name}.json"] = files.pop("config.json")
    del files["main.py"]
    pico = Pico()
    preload(pico, files)
    pico.execute("import os\nfrom evencell_fw.drivers import board, pico_mcu")
    return pico


class _Device(InstrumentedDevice):
    def __init__(self, pico: Pico, bench: Bench) -> None:
        self._booted = pico
        super().__init__(bench.world, bench.config, lambda notice: None, TRACED)

    def _build(self, world: World) -> WiredPico:
        self.pico = self._booted
        return WiredPico(self.pico, self.config, world.plant, world.advance_to, world.apply)

    def deploy(self) -> None:
        self.pico.start(f"os.rename('{self.config['board']['name']}.json', 'config.json'); board.main()")
        self.pico.read_until(b"OK")


class TimedBoard:
    def __init__(self, pico: Pico | None, name: str) -> None:
        """Without a Pico from `boot_for_all`, the board boots one of its own."""
        self.bench = bench_for(name)
        self.device: InstrumentedDevice = (
            _Device(pico, self.bench)
            if pico
            else InstrumentedDevice(self.bench.world, self.bench.config, lambda notice: None, TRACED)
        )
        if self.device.config["board"]["name"] != name:
            raise SystemExit(f"the emulator takes another board than {name} for its pack")
        self.device.boot()
        self.run_until(
            lambda: self.device.reports, "no sample was taken"
        )  # the first has no deadline to keep
        self.samples = 0
        self.worst_ms = 0.0

    @contextmanager
    def phase(self, title: str) -> Iterator[None]:
        """Print a row for the samples taken meanwhile. One that follows a flash write is told apart."""
        device = self.device
        first_call, first_report = len(device.calls), len(device.reports)
        yield
        late_ms: dict[bool, list[float]] = {False: [], True: []}
        lateness_us, wrote = iter(device.reports[first_report:]), False
        longest_ms: dict[str, float] = defaultdict(float)
        for call in device.calls[first_call:]:
            longest_ms[call.path] = max(longest_ms[call.path], call.took_us / 1e3)
            wrote |= call.path == FLASH_WRITE.path
            if call.path == DEADLINE.path and (late_us := next(lateness_us)) >= 0:
                late_ms[wrote].append(late_us / 1e3)
                wrote = False
        plain_ms = late_ms[False]
        self.samples += len(plain_ms)
        self.worst_ms = max(self.worst_ms, *plain_ms)
        figures = [
            statistics.median(plain_ms),
            max(plain_ms),
            *(longest_ms[each.path] for each in COLUMNS.values()),
        ]
        note = f"  and {max(late_ms[True]):.1f} after a flash write" if late_ms[True] else ""
        print(f"  {title:26}{len(plain_ms):8}" + "".join(f"{ms:9.1f}" for ms in figures) + note, flush=True)

    def command(self, line: str) -> list[str]:
        reply = self.device.command(line)
        if reply[-1] != "ok":
            raise SystemExit(f"{line}: {reply[-1]}")
        return reply

    def command_before(self, lead_us: int, line: str) -> list[str]:
        """Type a command so long before a deadline."""
        device = self.device
        step = next(call for call in reversed(device.calls) if call.path == DEADLINE.path)
        due_us = step.began_us - device.reports[-1]
        self.run_for((due_us - lead_us - device.pico.now_ns / 1e3) % PERIOD_US / 1e6)
        return self.command(line)

    def free_bytes(self) -> int:
        """After a collection, which makes a sample late: so ask last."""
        reports = self.device.reports
        reports.clear()
        self.device.inject(f"gc.collect(); report(gc.mem_free()); report({_END_MARK})")
        self.run_until(lambda: _END_MARK in reports, "the board did not tell of its heap")
        return reports[reports.index(_END_MARK) - 1]

    def run_for(self, seconds: float) -> None:
        end_us = self.device.board.time_us + round(seconds * 1e6)
        while self.device.board.time_us < end_us:
            self.device.step(end_us)

    def run_until(self, condition: Callable[[], object], complaint: str) -> None:
        for _ in range(50 * LONGEST_WAIT_S):
            self.run_for(0.02)
            if condition():
                return
        raise SystemExit(f"{complaint} within {LONGEST_WAIT_S} s")
