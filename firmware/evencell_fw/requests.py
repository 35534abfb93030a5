"""What the console may ask of the application. Each request acts at once, or is refused."""

from . import fault_table as fault
from .errors import Refused
from .scheduler import finish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from .app import App
    from .drive import Drive


class Requests:
    def __init__(self, app: "App") -> None:
        self._app = app

    def start(self) -> None:
        app = self._app
        # Under `recovery auto`, equalizing waits for a passing fault by itself, and may be its cure.
        if app.settings.recovery == "manual" or app.faults.latched():
            self._refuse_in_fault()
        if not app.enabled:
            app.halt()
            app.supervision.forget_transfers()
            app.enabled = True

    def stop(self) -> None:
        self._app.enabled = False
        self._app.halt()

    def drive_manually(self, drive: "Drive") -> None:
        app = self._app
        self._refuse_in_fault()
        if app.enabled:
            raise Refused("equalizing is on; stop first")
        if not app.valid:
            raise Refused("the readings are not valid yet")
        finish(app.regulator.head_for(drive))
        app.manual_ms = app.settings.manual_timeout_s * 1000

    def clear(self, name: str = "") -> None:
        """With the name of a failed sensor's fault, take the user's word that it has been repaired."""
        app = self._app
        vouched_for = (1 << fault.NAMES.index(name) if name in fault.NAMES else 0) & fault.NEED_PROOF
        if name and not vouched_for:
            raise Refused("clear takes no name but sensor-frozen or bus-sense-dead")
        if not app.faults.standing:
            return
        if not app.has_readings:
            raise Refused("the cause may remain: there have been no valid readings yet")
        vouched_for &= app.faults.standing
        app.faults.clear(vouched_for)
        if vouched_for >> fault.SENSOR_FROZEN & 1:
            app.supervision.frozen.trust()
        elif vouched_for:
            app.sequencer.blind = False
        # Now, since the matrix may not be open again for hours.
        app.regulator.open_now()
        app.store.save_faults()
        app.supervision.forget_transfers()

    def configure(self, pairs: "Iterable[tuple[str, object]]") -> None:
        app = self._app
        policy_before = app.settings.get("policy")
        app.settings.update(pairs)
        app.store.origin = "unsaved"
        app.halt()
        policy = app.settings.get("policy")
        if policy != policy_before:
            app.schedule.excuse()  # a linked board loads the other policy from its flash
            app.policy = app.topology.make_policy(policy == "published")

    def save_settings(self) -> None:
        app = self._app
        app.halt()
        app.regulator.open_now()
        app.store.save_settings()

    def _refuse_in_fault(self) -> None:
        if self._app.faults.standing:
            raise Refused(f"fault stands: {', '.join(self._app.faults.names())}; see faults, then clear")
