import os
import threading
from contextlib import suppress

import pytest

from evencell import Client
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario
from evencell_hil.server import PseudoTerminal, serve_forever

PACK = {"cells_per_module": 4, "initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}
PATIENCE_S = 60


class _Finished(Exception):
    pass


class Cable:
    """The served bench's port, under a name that lasts while the cable is pulled and put back."""

    def __init__(self, link):
        self.name = str(link)
        self.damage = lambda data: data
        self.finished = False
        self._lock = threading.Lock()
        self._terminal = None
        self.plug()

    def plug(self):
        with self._lock:
            self._terminal = PseudoTerminal()
            os.symlink(self._terminal.name, self.name)

    def close(self):
        with self._lock:
            if self._terminal:
                os.unlink(self.name)
                self._terminal.close()
                self._terminal = None

    def read(self, timeout_s):
        if self.finished:
            raise _Finished
        with self._lock:
            data = self._terminal.read(0) if self._terminal else b""
        if not data:
            threading.Event().wait(min(timeout_s, 0.002))
        return data

    def write(self, data):
        with self._lock:
            if self._terminal:
                self._terminal.write(self.damage(data))


@pytest.fixture
def bench():
    scenario = make_scenario({"pack": PACK, "policy": "published", "sample_period_ms": 1000})
    with Bench(scenario, "cpython") as bench:
        bench.run_for(2)
        yield bench


@pytest.fixture
def direct(bench):
    """A client of the bench with no port between them, so that the test decides when time passes."""
    return Client(bench.command)


@pytest.fixture
def cable(bench, tmp_path):
    cable = Cable(tmp_path / "port")

    def serve():
        with suppress(_Finished):
            serve_forever(bench, cable, speed=20)

    server = threading.Thread(target=serve)
    server.start()
    yield cable
    cable.finished = True
    server.join()
    cable.close()


@pytest.fixture
def client(cable):
    with Client(cable.name, PATIENCE_S) as client:
        yield client
