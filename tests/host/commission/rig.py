"""A bench behind a port whose time passes only while the port is read, and an operator who can touch it."""

from collections import deque
from unittest.mock import patch

from evencell.commission import Report, commission
from evencell.console.port import ConsolePort
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

FOUR_CELLS = {"initial_ocv_v": [3.66, 3.7, 3.68, 3.72]}


class Cable:
    """As much of a serial port as ConsolePort uses. `mishap` is called before each read."""

    def __init__(self, bench, slice_s=0.1):
        self.mishap = lambda: None
        self.pulled = False
        self.meter_ma = deque(maxlen=20)  # the true currents of the latest run
        self.most_a = 0.0
        self._bench, self._link, self._slice_s = bench, bench.device.link, slice_s
        self._received = bytearray()
        self._link.on_text = self._received.extend

    @property
    def in_waiting(self):
        return len(self._received)

    def write(self, data):
        if self.pulled:
            raise OSError
        if self._slice_s > 1:  # a fast bench runs on while a command is on its way
            self._run()
        self._link.channel.write(data)

    def read(self, count):
        self.mishap()
        if self.pulled:
            raise OSError
        self._link.receive(wait=False)
        if not self._received:
            self._run()
        data = bytes(self._received[:count])
        del self._received[:count]
        return data

    def flush(self):
        self._received.clear()

    def close(self):
        pass

    def _run(self):
        self._bench.run_for(self._slice_s)
        flow = self._bench.plant.flow
        self.most_a = max(self.most_a, abs(flow.cell_a).max())
        if any(flow.converter_a):
            self.meter_ma.append(1e3 * max(flow.converter_a, key=abs))


class Engineer:
    """Allows everything. `hands` and `meter` map words of a question to what is then done, or read."""

    def __init__(self):
        self.hands, self.meter = {}, {}
        self.heard = []

    def say(self, text):
        self.heard.append(text)

    def allows(self, question):
        return self._react(self.hands, question, True) is not False

    def offers(self, question):
        return self._react(self.hands, question, False) is not False

    def reads(self, question):
        return self._react(self.meter, question, None)

    def _react(self, habits, question, otherwise):
        self.say(question)
        return next((habit() for words, habit in habits.items() if words in question), otherwise)


class Rig:
    def __init__(self, slice_s=0.1, **keys):
        self.bench = Bench(make_scenario({"pack": FOUR_CELLS, "start": False, **keys}), "cpython").__enter__()
        self.bench.run_for(0.5)
        self.cable = Cable(self.bench, slice_s)
        self.engineer = Engineer()
        self.report = Report(self.engineer.say)
        with patch("evencell.console.port.open_port", return_value=self.cable):
            self.port = ConsolePort("cable", 60)

    def with_meter(self):
        self.engineer.hands["Do you have a meter"] = lambda: True
        self.engineer.meter["What did it read"] = lambda: sorted(self.cable.meter_ma)[10]
        return self

    def commission(self, **options):
        self.bench.device.link.receive(wait=False)
        before = self.bench.client.settings()
        self.cable.flush()
        try:
            commission(self.port, self.engineer, self.report, **options)
        finally:
            if not self.cable.pulled:
                self.bench.run_for(0.2)
                assert self.bench.outputs_are_off
                assert self.bench.client.settings() == before
            assert self.bench.violations == []
        return self.report
