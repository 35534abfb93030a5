"""The application: a guard that runs at every sample, and thinking that runs in the time left over.

The scheduler fills `sample` and calls `guard`, which keeps a valid one as `reading`. From that, `think` has
the policy choose a drive; the regulator limits it and hands it to the sequencer, which alone writes gates.
"""

from . import fault_table as fault
from .errors import Refused
from .hardware import Hardware
from .parts import Parts
from .requests import Requests
from .scheduler import NEXT_SAMPLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .drive import Flow
    from .pack import Config
    from .scheduler import Slices

STATES = ("stopped", "waiting", "equalizing", "balanced", "manual", "fault")
STOPPED, WAITING, EQUALIZING, BALANCED, MANUAL, FAULT = range(len(STATES))

_LATE_MS = 150


class App(Parts):
    def __init__(self, config: "Config", hardware: Hardware) -> None:
        super().__init__(config, hardware, self.guard)
        settings, topology = self.settings, self.topology
        self.regulator.permits = self._permits
        self.valid = self.has_readings = False  # the latest sample is whole; some sample has been
        self.requests = Requests(self)
        self.policy = topology.make_policy(settings.get("policy") == "published")
        self.enabled = self.store.allows_autostart()
        self.manual_ms = 0  # left of a drive that was typed at the console
        self._interrupted = False  # the policy's plan no longer holds
        self._unthought_ms = 0
        self.scheduler.add(self.store.keep(self.sequencer))
        self.scheduler.add(self.think())
        self.limits = None
        if settings.has("limits"):
            from .limits import Limits

            self.limits = Limits(self)
            self.scheduler.add(self.limits.think())
        self._sender = None
        if config.get("can") and hardware.can and self.limits:
            from .inverter.sender import Sender

            self._sender = Sender(self, self.limits, hardware.can, config["can"])
            self.scheduler.add(self._sender.think())

    def poll(self) -> int:
        """Do what is due; return the microseconds until something else is."""
        return self.scheduler.poll()

    def guard(self, dt_ms: int) -> None:
        """Judge the new sample, and cut what must be cut. Bounded, and allocates nothing."""
        sample, sequencer, faults = self.sample, self.sequencer, self.faults
        if self.schedule.late_ms > _LATE_MS:
            faults.see(fault.MISSED_DEADLINE, 0, self.schedule.late_ms)
        if sequencer.stuck:
            faults.see(fault.STUCK_SWITCH)
        if sequencer.blind:
            faults.see(fault.BUS_SENSE_DEAD)
        self.valid = self.protection.check(sample, dt_ms)
        if self.valid:
            self.has_readings = True
            self.reading.take_over(sample)
            self._unthought_ms += dt_ms
            flow = self.regulator.note_sample(dt_ms)
            self.supervision.check(sample, flow, sequencer.applied, sequencer.has_run, dt_ms)
            sequencer.has_run = sequencer.applied is not None
            self.estimator.add(self.reading, flow.equalizer_ma, dt_ms)
        faults.end_sample(dt_ms, self.valid)
        if faults.stops_converter():
            self.halt()
        elif self.regulator.review.overdue or (sequencer.applied and not self._permits(self.regulator.flow)):
            self.regulator.cut()
        self.outputs.allow(self.has_readings, dt_ms, self.protection.empty)
        self.outputs.blink(self.state(), self.schedule.uptime_ms)
        sequencer.count_hold(dt_ms)
        if (sample.tripped or sample.expired) and sequencer.is_open():
            # The fault holds the gates off now. Releasing the latch shows whether its cause remains.
            self.hardware.legs.rearm()

    def _permits(self, flow: "Flow") -> bool:
        """Nothing runs during a look for leaks. A cell beyond its limit is never pushed further."""
        if self.supervision.wants_rest:
            return False
        return not (self.faults.standing and self.recovery) or self.recovery.permits(self.reading, flow)

    def think(self) -> "Slices[None]":
        """Estimate, choose and limit. The guard and the console may run at any yield."""
        reading, regulator = self.reading, self.regulator
        while True:
            yield NEXT_SAMPLE
            dt_ms, self._unthought_ms = self._unthought_ms, 0
            if not dt_ms:
                continue
            if self.enabled and not self.faults.stops_converter():
                self._follow_transfers()
            yield from self.estimator.sweep()
            if self.policy.estimator is not self.estimator:
                self.policy.estimator.update(reading, regulator.flow.equalizer_ma, dt_ms)
            try:
                if self.manual_ms:
                    yield from self._hold_manual_drive(dt_ms)
                elif self.enabled and not self._interrupted:
                    yield from self._equalize(dt_ms)
            except Refused as error:
                self.faults.see(fault.DRIVE_REFUSED)
                self.halt()
                self.notify(str(error))
                self.store.log_faults()

    def _follow_transfers(self) -> None:
        ran_ms = self.regulator.take_ran_ms()
        if self._interrupted:
            self._interrupted = False
            self.policy.restart()
        elif self.policy.follow(self.reading, ran_ms):
            self.regulator.cut()

    def _equalize(self, dt_ms: int) -> "Slices[None]":
        policy = self.policy
        yield from policy.plan(self.reading)
        if self._interrupted:
            return
        drive = policy.choose(self.reading, dt_ms)
        if policy.notice:
            self.notify(policy.notice)
            policy.notice = ""
        if policy.balanced:
            self.supervision.forget_transfers()
        yield from self.regulator.head_for(drive)

    def _hold_manual_drive(self, dt_ms: int) -> "Slices[None]":
        if self.manual_ms > dt_ms:
            self.manual_ms -= dt_ms
            yield from self.regulator.head_for(self.regulator.asked)
        else:
            self.halt()
            self.notify("manual drive timed out")

    def state(self) -> int:
        if self.faults.standing:
            return FAULT
        if self.manual_ms:
            return MANUAL
        if not self.enabled:
            return STOPPED
        if not self.has_readings:
            return WAITING
        return BALANCED if self.policy.balanced else EQUALIZING

    def halt(self) -> None:
        """Stop the converter now, without allocating. The policy starts afresh when it next has a turn."""
        self.regulator.head_for_rest()
        self.manual_ms = 0
        self._interrupted = True
        self.policy.balanced, self.policy.mode = False, "idle"

    def shut_down(self) -> None:
        """Leave every output off, in the safe order, before the main loop ends."""
        self.hardware.legs.stop()
        self.sequencer.open_now()
        self.outputs.turn_off()
        if self.faults.unsaved or self.faults.repeats_ms:
            self.store.save_faults()
        if self._sender:
            self._sender.shut_down()
