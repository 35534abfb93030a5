"""Benches on CPython, for tests that look inside the firmware or need very many runs."""

from evencell_hil.bench import Bench
from evencell_hil.channel import InProcessChannel
from evencell_hil.scenario import make_scenario

FOUR_CELLS = {"initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}


class OpenBench(Bench):
    def __init__(self, real_time=False, **keys):
        self.channel = InProcessChannel()
        super().__init__(
            make_scenario({"policy": "published", "pack": FOUR_CELLS, **keys}),
            self.channel,
            real_time=real_time,
        )

    @property
    def app(self):
        return self.channel.runtime.console.app

    def type(self, data):
        """Send raw bytes; return the text that comes back."""
        self.channel.write(data)
        return self.channel.read().decode()

    def start_transfer(self):
        assert self.command("start") == ["ok"]
        assert self.run_until(lambda: self.plant.equalizer.running, 2)
