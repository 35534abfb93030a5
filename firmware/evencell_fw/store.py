"""Restores the settings and the fault log at start-up, and saves them.

A flash write stalls the processor, so whoever saves has opened the matrix first.
"""

from . import fault_table as fault
from . import records
from .errors import Refused
from .faults import describe_entry
from .scheduler import NEXT_SAMPLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .faults import Faults
    from .hardware import Hardware
    from .schedule import Schedule
    from .scheduler import Slices
    from .sequencer import Sequencer
    from .settings import Settings


class Store:
    def __init__(
        self,
        hardware: "Hardware",
        settings: "Settings",
        faults: "Faults",
        schedule: "Schedule",
        notify: "Callable[[str], None]",
    ) -> None:
        self._storage = hardware.storage
        self._settings = settings
        self._faults = faults
        self._schedule = schedule
        self._notify = notify
        self.origin = "defaults"  # of the settings in force; or saved, or unsaved
        self._restore()
        if hardware.watchdog_reset:
            faults.see(fault.WATCHDOG_RESET)
        self.log_faults()

    def allows_autostart(self) -> bool:
        return (
            self._settings.get("autostart") == "on" and self.origin == "saved" and not self._faults.latched()
        )

    def keep(self, sequencer: "Sequencer") -> "Slices[None]":
        """Log each fault straight after its sample, and save the log once the matrix is open."""
        while True:
            yield NEXT_SAMPLE
            self.log_faults()
            if self._faults.unsaved and sequencer.is_open():
                self.save_faults()

    def log_faults(self) -> None:
        if self._faults.has_news():
            for entry in self._faults.write_log(self._schedule.uptime_s, self._schedule.uptime_ms):
                self._notify("fault " + describe_entry(entry))
        warnings = self._faults.warnings
        if warnings and warnings.news:
            for text in warnings.write_log(self._schedule.uptime_s, self._schedule.uptime_ms):
                self._notify("warning " + text)

    def save_faults(self) -> None:
        self._faults.unsaved = False
        self.save(records.FAULTS, self._faults.to_record())

    def save(self, name: str, record: "dict[str, Any]") -> None:
        """For what nobody asked to have saved: a failure is only a notice."""
        self._schedule.excuse()
        try:
            records.save(self._storage, name, record)
        except Refused as error:
            self._notify(str(error))

    def save_settings(self) -> None:
        self._schedule.excuse()
        records.save(self._storage, records.SETTINGS, {"values": self._settings.changed()})
        self.origin = "saved"

    def _restore(self) -> None:
        for name in (records.FAULTS, records.SETTINGS):
            try:
                record = records.load(self._storage, name)
                if record is not None and name == records.FAULTS:
                    self._faults.restore(record)
                elif record is not None:
                    self._settings.update(record["values"].items())
                    self.origin = "saved"
            except Refused as error:
                self._faults.see(fault.STORAGE_DAMAGED)
                self._notify(f"cannot use the saved {name}: {error}")
