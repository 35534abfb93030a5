"""The firmware's own time for a step: a run's readings, played to it on MicroPython with no bench or link."""

import json
import resource
import subprocess
import tempfile
from pathlib import Path

from evencell.resources import FIRMWARE_PACKAGE
from evencell_fw.bench import wire
from evencell_hil.bench import Bench
from evencell_hil.channel import InProcessChannel
from evencell_hil.scenario import Scenario

_PLAYER = """
import struct, sys
from evencell_fw.bench import wire
from evencell_fw.bench.session import Session
from evencell_fw.bench.unix import StandardStreams, UnixClock
from evencell_fw.runtime import Runtime

folder, size, count = {arguments}
session = Session(Runtime(StandardStreams(), UnixClock()), UnixClock())
session.act(wire.CONFIG, open(folder + "/config", "rb").read())
session.act(wire.BOOT, struct.pack(wire.BOOT_FORMAT, wire.POWER_UP, 0))


def play(app, rig, file):
    app.requests.start()
    for _ in range(count):
        rig.deliver(0, file.read(size))
        while not rig.sample_wanted:
            rig.sleep_us(app.poll())
        rig.collect()
    assert not app.faults.standing


play(*session._running, open(folder + "/readings", "rb"))
"""
_TIME_BYTES = 4


class _Listener(InProcessChannel):
    def __init__(self) -> None:
        super().__init__()
        self.readings: list[bytes] = []

    def write(self, data: bytes) -> None:
        if data.startswith(b"~"):
            kind, _, payload = wire.decode(data[1:])
            if kind == wire.SAMPLE:
                self.readings.append(payload[_TIME_BYTES:])
        super().write(data)


def step_us(scenario: Scenario, interpreter: str, repeats: int) -> list[float]:
    """CPU time, less that of starting up."""
    listener = _Listener()
    with Bench(scenario, listener) as bench:
        bench.run()
    size, count = len(listener.readings[0]), len(listener.readings)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config").write_text(json.dumps(bench.config))
        Path(folder, "readings").write_bytes(b"".join(listener.readings))
        start_s = _cpu_s(interpreter, (folder, size, 0))
        return [(_cpu_s(interpreter, (folder, size, count)) - start_s) / count * 1e6 for _ in range(repeats)]


def _cpu_s(interpreter: str, arguments: tuple[str, int, int]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [interpreter, "-X", "heapsize=1M", "-c", _PLAYER.format(arguments=arguments)]
    subprocess.run(command, env={"MICROPYPATH": str(FIRMWARE_PACKAGE.parent)}, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
