"""Builds the parts of the application, and joins them. `app.py` runs them."""

from . import fault_table as fault
from .compat import ReleasedApp
from .cycling.learner import Learner
from .cycling.memory import Memory
from .estimation.charge import ChargeEstimator
from .estimation.findings import Findings
from .estimation.gauge import Gauge
from .faults import Faults
from .hardware import Hardware
from .outputs import Outputs
from .protection import Protection
from .reading import PackSample
from .regulator import Regulator
from .scheduler import Scheduler
from .sequencer import Sequencer
from .settings import Settings
from .store import Store
from .supervision import Supervision
from .topologies import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .pack import Config
    from .scheduler import Slices

_MAX_NOTICES = 8


class Parts(ReleasedApp):
    def __init__(self, config: "Config", hardware: Hardware, guard: "Callable[[int], None]") -> None:
        self.hardware = hardware
        self.topology_name: str = config["topology"]
        self.settings = settings = Settings(config)
        self.pack = pack = settings.pack
        self.topology = topology = load(self.topology_name)(pack, settings)
        self.sample = PackSample(pack)  # the latest, whatever it holds
        self.reading = PackSample(pack)  # the latest valid one, which is all that think sees
        self.recovery = None
        if settings.has("recovery"):
            from .recovery import Recovery

            self.recovery = Recovery(settings)
        self.faults = Faults(self.recovery)
        if settings.has("warnings"):
            from .warnings import Warnings

            self.faults.warnings = Warnings(self.faults)
        self.protection = Protection(pack, settings, self.faults)
        self.supervision = Supervision(topology, self.faults)
        self.estimator = topology.estimator = ChargeEstimator(pack, settings, topology.quiet_samples)
        self.gauge = Gauge(self.estimator)
        self.sequencer = Sequencer(topology, hardware)
        self.regulator = Regulator(topology, self.sequencer, self.reading)
        self.outputs = Outputs(hardware.signals, self.faults, config.get("precharge_ms", 0))
        self.scheduler = Scheduler(hardware, topology, self.sequencer, self.sample, guard)
        self.schedule = self.scheduler.schedule
        self.notices: list[str] = []
        self.store = Store(hardware, settings, self.faults, self.schedule, self.notify)
        # A restart proves nothing of a sensor that had failed.
        self.supervision.frozen.suspect = self.faults.place(fault.SENSOR_FROZEN)
        self.sequencer.blind = bool(self.faults.standing >> fault.BUS_SENSE_DEAD & 1)
        self.findings = Findings(self.estimator, self.faults.warnings)
        self.learner = Learner(self.estimator, topology, self.notify)
        self.memory = Memory(self.estimator, self.learner, hardware.storage, self._pause_and_save)
        self.estimator.readings.was_in_use = self.store.origin == "saved" or self.memory.knows_use
        self.estimator.learn = self._learn

    def notify(self, text: str) -> None:
        """Queue a line for the console."""
        if len(self.notices) < _MAX_NOTICES:
            self.notices.append(text)

    def _learn(self) -> "Slices[None]":
        """Ends each sweep of the estimator."""
        self.memory.restore_once()
        yield from self.learner.update()
        yield from self.findings.update()
        self.memory.keep()

    def _pause_and_save(self, name: str, record: "dict[str, Any]") -> None:
        """The transfer in progress goes on after the write."""
        self.regulator.open_now()
        self.store.save(name, record)
