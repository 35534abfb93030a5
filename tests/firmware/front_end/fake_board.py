"""Stand-ins for MicroPython's modules, wired to the chip models, so that the drivers run on CPython."""

import importlib
import sys
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from evencell.plant import Readings
from evencell.shape import Shape
from evencell_fw.pack import Pack
from evencell_fw.reading import PackSample
from evencell_fw.sample import VALID
from evencell_hil.emulator.front_end import FrontEnd

_BYTE_NS = 8000
_CALL_NS = 12_000  # the least that a call takes on a board


class FakeBoard:
    def __init__(self, config):
        self.config = config
        self.wiring = config["board"]
        self.now_ns = 0
        self.front_end = FrontEnd(config, lambda: self.now_ns)
        self.chips = self.front_end.chips
        self.levels = {}
        self.pulls = {}
        self.line_history = [self.front_end.lines]
        self.tripped = False
        self.has_spare_time = True
        self.cell_count = Shape.from_keys(config).count
        self.sample = PackSample(Pack(config))
        self.spi = SimpleNamespace(write=self._exchange, write_readinto=self._exchange_into)
        self.machine = SimpleNamespace(Pin=self._pin_class(), ADC=self._adc)
        self.time = SimpleNamespace(
            ticks_us=self._ticks_us,
            ticks_ms=lambda: self.now_ns // 1_000_000,
            ticks_diff=lambda later, earlier: later - earlier,
            sleep_us=lambda us: self.wait(us / 1e6),
            sleep_ms=lambda ms: self.wait(ms / 1e3),
        )
        self.show([3.6 + 0.01 * cell for cell in range(self.cell_count)])

    @contextmanager
    def installed(self, modules=()):
        """Meanwhile, drivers are imported afresh and see this board's modules."""
        with patch.dict(sys.modules), patch.object(sys.modules["evencell_fw"], "drivers", create=True):
            for loaded in [key for key in sys.modules if key.startswith("evencell_fw.drivers")]:
                del sys.modules[loaded]
            sys.modules.update(modules, machine=self.machine, time=self.time)
            yield

    def load(self, name):
        with self.installed():
            return importlib.import_module(f"evencell_fw.drivers.{name}")

    def wait(self, seconds):
        self.now_ns += round(seconds * 1e9)

    def show(self, cell_v=None, open_taps=(), celsius=25.0, converter_ma=None, string_ma=0):
        modules = self.config["modules"]
        self.cell_v = cell_v or self.cell_v
        readings = Readings(
            np.array([round(volts * 1e6) for volts in self.cell_v], np.int32),
            [round(celsius * 1e3)] * modules,
            bytes([VALID] * modules),
            converter_ma or [0] * modules,
            string_ma,
            0,
            False,
            False,
        )
        self.front_end.show(readings, open_taps)

    def connect_sensors(self, release_bus=None):
        self.sensors = self.load("sensors").BoardSensors(
            self.config, self.spi, lambda: self.tripped, release_bus
        )

    def take(self, count=1, pause_s=0.1):
        for _ in range(count):
            self.wait(pause_s / 2)
            if self.has_spare_time:
                self.sensors.tend()
            self.wait(pause_s / 2)
            self.wait(self.sensors.start() / 1e6)
            self.sensors.read(self.sample)
        return self.sample

    def _ticks_us(self):
        self.now_ns += _CALL_NS
        return self.now_ns // 1000 & 0x3FFFFFFF

    def _exchange(self, data):
        replies = bytearray()
        for byte in data:
            self.now_ns += _BYTE_NS
            replies.append(self.front_end.exchange(byte))
        return replies

    def _exchange_into(self, data, replies):
        assert len(data) == len(replies)
        replies[:] = self._exchange(data)

    def _adc(self, pin):
        return SimpleNamespace(read_u16=lambda: self.front_end.adc_codes[pin.name] * 65535 // 4095)

    def _drive(self, name, high):
        self.now_ns += _CALL_NS
        before, self.levels[name] = self.levels.get(name), high
        switches = defaultdict(object, self.wiring.get("switches", {}))
        if name == self.wiring["ltc6811"]["cs"] and before not in (None, high):
            self.front_end.monitors.chip_select(high)
        elif self.front_end.can and name == self.wiring["can"]["cs"]:
            self.front_end.can.chip_select(high)
        elif name == switches["latch"] and high and not before:
            self.front_end.registers.latch()
        elif name == switches["enable"]:
            self.front_end.registers.enabled = not high
        if self.front_end.lines != self.line_history[-1]:
            self.line_history.append(self.front_end.lines)

    def _pin_class(board):
        class Pin:
            IN, OUT, PULL_DOWN, PULL_UP = "in", "out", 0, 1

            def __init__(self, name, mode=None, pull=None, value=None):
                self.name = name
                board.pulls[name] = pull
                if mode == Pin.OUT:
                    self(value)

            def __call__(self, value=None):
                if value is None:
                    return board.levels.get(self.name, board.pulls[self.name])
                board._drive(self.name, bool(value))

        return Pin
