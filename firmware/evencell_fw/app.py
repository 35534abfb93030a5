"""The application. One step runs one way: sample, protect, estimate, choose, sequence, drive."""

from . import fault_table as fault
from . import records, ticks
from .drive import Drive, Flow
from .errors import Refused
from .faults import Faults, describe_entry
from .hardware import Hardware
from .policy import SHORT_STEP_MS
from .protection import Protection
from .review import Review
from .sample import NO_LINK, Sample
from .schedule import Schedule
from .sequencer import NEVER_US, Sequencer
from .settings import Settings
from .supervision import Supervision
from .topologies import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from .pack import Config

STATES = ("stopped", "waiting", "equalizing", "balanced", "manual", "fault")
STOPPED, WAITING, EQUALIZING, BALANCED, MANUAL, FAULT = range(len(STATES))
# For each state, the LED in each eighth of a second.
_BLINKS = (0b00000001, 0b00000101, 0b00001111, 0b11111111, 0b00111111, 0b01010101)

_LATE_MS = 150
_MAX_NOTICES = 8


class App:
    def __init__(self, config: "Config", hardware: Hardware) -> None:
        self.hardware = hardware
        self.topology_name: str = config["topology"]
        self.settings = settings = Settings(config)
        self.pack = pack = settings.pack
        self.topology = load(self.topology_name)(pack, settings)
        self.sequencer = Sequencer(self.topology, hardware)
        self.sample = Sample(pack.modules, pack.cells_per_module)
        self.flow = Flow(pack)
        self.faults = Faults()
        self.protection = Protection(pack, settings, self.faults)
        self._supervision = Supervision(self.topology, self.faults)
        self.notices: list[str] = []
        self.schedule = Schedule(hardware.clock)
        self.valid = False  # the latest sample is whole
        self.has_readings = False  # some sample has been
        self.converting = False
        self.drive: Drive | None = None  # as asked for, before limiting
        self._limited: Drive | None = None
        self._modelled: Drive | None = None
        self._review = Review(pack)
        self._manual_ms = self._ready = 0
        self.charge_allowed = self.discharge_allowed = self._judged = False
        hardware.signals.allow(False, False)
        self.settings_origin = "defaults"
        self._restore()
        self.policy = self.topology.make_policy(settings.get("policy") == "published")
        self.enabled = (
            settings.get("autostart") == "on" and self.settings_origin == "saved" and not self.faults.standing
        )

    def state(self) -> int:
        if self.faults.standing:
            return FAULT
        if self._manual_ms:
            return MANUAL
        if not self.enabled:
            return STOPPED
        if not self.has_readings:
            return WAITING
        return BALANCED if self.policy.balanced else EQUALIZING

    def poll(self) -> int:
        """Do what is due; return the microseconds until something else is."""
        clock, sequencer = self.hardware.clock, self.sequencer
        if self.converting:
            # The sequencer rests meanwhile, so that a sample sees one state of the outputs.
            wait_us = ticks.diff(self._ready, clock.now_us())
            if wait_us > 0:
                return wait_us
            self.converting = False
            self._step()
        until_due_us = self.schedule.until_due_us()
        wait_us = sequencer.poll()
        if until_due_us <= 0 and self.topology.quiet_samples and not sequencer.is_open():
            sequencer.pause()
            wait_us = sequencer.poll()
            return 0 if wait_us == NEVER_US else wait_us  # a wait has just ended, and the sample is still due
        if until_due_us > 0 and not sequencer.needs_sample:
            return min(wait_us, until_due_us)
        sequencer.needs_sample = False
        wait_us = self.hardware.sensors.start()
        self._ready = ticks.add(clock.now_us(), wait_us)
        self.converting = True
        return wait_us

    def _step(self) -> None:
        sample, sequencer, faults = self.sample, self.sequencer, self.faults
        self.hardware.sensors.read(sample)
        if sample.status[0] != NO_LINK:
            sequencer.see_buses(sample.bus_live)
        dt_ms = self.schedule.step(self.settings.sample_period_ms)
        if not dt_ms:
            return  # an extra sample, taken for the sequencer alone
        if self.schedule.late_ms > _LATE_MS:
            faults.see(fault.MISSED_DEADLINE, 0, self.schedule.late_ms)
        if sequencer.stuck:
            faults.see(fault.STUCK_SWITCH)
        if sequencer.blind and not sample.tripped:
            faults.see(fault.BUS_SENSE_DEAD)
        self.valid = self.protection.check(sample, dt_ms)
        if self.valid:
            self.has_readings = True
            self._model(dt_ms)
            self._supervision.check(
                sample, self.flow, sequencer.applied, sequencer.has_run, dt_ms, self._review.may_tally
            )
            sequencer.has_run = sequencer.applied is not None
        faults.end_sample(dt_ms, self.valid)
        if faults.standing:
            self._halt()
            self.policy.estimator.busy = faults.has_news() and dt_ms < SHORT_STEP_MS
        self._signal()
        if self.valid:
            self.policy.estimator.update(sample, self.flow.equalizer_ma, dt_ms)
            if not faults.standing:
                self._choose(dt_ms)
        sequencer.count_hold(dt_ms)
        if faults.has_news():
            self._log_faults()
        if sequencer.is_open():
            if sample.tripped:
                # The fault holds the gates off now. Releasing the latch shows whether its cause remains.
                self.hardware.legs.rearm()
            if faults.unsaved:
                self._save_faults()

    def _model(self, dt_ms: int) -> None:
        applied, review = self.sequencer.applied, self._review
        changed = applied is not self._modelled
        review.update(self.sample, dt_ms, changed)
        self.policy.estimator.busy = review.busy and self.drive is not None
        if changed or (applied is not None and review.model_due):
            self._modelled = applied
            self.flow.clear()
            if applied is not None:
                self.topology.model(applied, self.sample, self.flow)

    def _choose(self, dt_ms: int) -> None:
        drive = None
        if self._manual_ms:
            self._manual_ms = max(0, self._manual_ms - dt_ms)
            if self._manual_ms:
                drive = self.drive
            else:
                self.notify("manual drive timed out")
        elif self.enabled:
            drive = self.policy.choose(self.sample, dt_ms)
            if self.policy.notice:
                self.notify(self.policy.notice)
                self.policy.notice = ""
            if self.policy.balanced:
                self._supervision.forget_transfers()
        if drive is not self.drive or (drive is not None and self._review.due):
            try:
                self._request(drive)
            except Refused as error:
                self.faults.see(fault.DRIVE_REFUSED)
                self._halt()
                self.notify(str(error))

    def _request(self, drive: Drive | None) -> None:
        limited = None if drive is None else self.topology.limit(drive, self.sample, self.flow)
        if limited is None or not limited.equals(self._limited):
            self.sequencer.request(limited)
            self._limited = limited
        self.drive = drive

    def _halt(self) -> None:
        if self.drive is not None:
            self._request(None)
        self._manual_ms = 0
        self.policy.restart()

    def _signal(self) -> None:
        signals = self.hardware.signals
        # The first permission waits until the readings are valid and no cause is being debounced.
        self._judged = self._judged or (self.has_readings and not self.faults.is_debouncing())
        blocked = self.faults.reaction if self._judged else fault.NO_CHARGE | fault.NO_DISCHARGE
        self.charge_allowed = not blocked & fault.NO_CHARGE
        self.discharge_allowed = not blocked & fault.NO_DISCHARGE
        signals.allow(self.charge_allowed, self.discharge_allowed)
        signals.light(bool(_BLINKS[self.state()] >> self.schedule.uptime_ms // 125 & 1))

    def notify(self, text: str) -> None:
        """Queue a line for the console."""
        if len(self.notices) < _MAX_NOTICES:
            self.notices.append(text)

    def _log_faults(self) -> None:
        for entry in self.faults.write_log(self.schedule.uptime_s, self.schedule.uptime_ms):
            self.notify("fault " + describe_entry(entry))

    def _save_faults(self) -> None:
        self.faults.unsaved = False
        self.schedule.excuse()
        try:
            records.save(self.hardware.storage, records.FAULTS, self.faults.to_record())
        except Refused as error:
            self.notify(str(error))

    def _restore(self) -> None:
        for name in (records.FAULTS, records.SETTINGS):
            try:
                record = records.load(self.hardware.storage, name)
                if record is not None and name == records.FAULTS:
                    self.faults.restore(record)
                elif record is not None:
                    self.settings.update(record["values"].items())
                    self.settings_origin = "saved"
            except Refused as error:
                self.faults.see(fault.STORAGE_DAMAGED)
                self.notify(f"cannot use the saved {name}: {error}")
        if self.hardware.watchdog_reset:
            self.faults.see(fault.WATCHDOG_RESET)
        if self.faults.has_news():
            self._log_faults()

    # What the console may ask for.

    def start(self) -> None:
        self._refuse_in_fault()
        if not self.enabled:
            self._halt()
            self._supervision.forget_transfers()
            self.enabled = True

    def stop(self) -> None:
        self.enabled = False
        self._halt()

    def shut_down(self) -> None:
        """Leave every output off, in the safe order, before the main loop ends."""
        self.hardware.legs.stop()
        self.sequencer.open_now()
        self.hardware.signals.allow(False, False)
        self.hardware.signals.light(False)
        if self.faults.unsaved:
            self._save_faults()

    def drive_manually(self, drive: Drive) -> None:
        self._refuse_in_fault()
        if self.enabled:
            raise Refused("equalizing is on; stop first")
        if not self.valid:
            raise Refused("the readings are not valid yet")
        self._request(drive)
        self._manual_ms = self.settings.manual_timeout_s * 1000

    def clear(self) -> None:
        if not self.faults.standing:
            return
        if not self.has_readings:
            raise Refused("the cause may remain: there have been no valid readings yet")
        self.faults.clear()
        # Now, since the matrix may not be open again for hours.
        self.sequencer.open_now()
        self._save_faults()
        self._supervision.forget_transfers()

    def configure(self, pairs: "Iterable[tuple[str, object]]") -> None:
        policy = self.settings.get("policy")
        self.settings.update(pairs)
        self.settings_origin = "unsaved"
        self._halt()
        if self.settings.get("policy") != policy:
            self.schedule.excuse()  # a board loads the other policy from its flash
            self.policy = self.topology.make_policy(policy != "published")

    def save_settings(self) -> None:
        self._halt()
        self.sequencer.open_now()  # a flash write stalls the processor
        self.schedule.excuse()
        records.save(self.hardware.storage, records.SETTINGS, {"values": self.settings.changed()})
        self.settings_origin = "saved"

    def _refuse_in_fault(self) -> None:
        if self.faults.standing:
            raise Refused(f"fault stands: {', '.join(self.faults.names())}; see faults, then clear")
