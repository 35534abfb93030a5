"""The names that App had in release 0.1.0 for what now has a place of its own."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from .drive import Drive, Flow
    from .outputs import Outputs
    from .regulator import Regulator
    from .requests import Requests
    from .scheduler import Scheduler
    from .store import Store
    from .supervision import Supervision


class ReleasedApp:
    if TYPE_CHECKING:
        outputs: Outputs
        regulator: Regulator
        requests: Requests
        scheduler: Scheduler
        store: Store
        supervision: Supervision

    @property
    def drive(self) -> "Drive | None":
        return self.regulator.asked

    @property
    def flow(self) -> "Flow":
        return self.regulator.flow

    @property
    def _supervision(self) -> "Supervision":
        return self.supervision

    @property
    def converting(self) -> bool:
        return self.scheduler.converting

    @property
    def charge_allowed(self) -> bool:
        return self.outputs.charge_allowed

    @property
    def discharge_allowed(self) -> bool:
        return self.outputs.discharge_allowed

    @property
    def settings_origin(self) -> str:
        return self.store.origin

    def start(self) -> None:
        self.requests.start()

    def stop(self) -> None:
        self.requests.stop()

    def drive_manually(self, drive: "Drive") -> None:
        self.requests.drive_manually(drive)

    def clear(self) -> None:
        self.requests.clear()

    def configure(self, pairs: "Iterable[tuple[str, object]]") -> None:
        self.requests.configure(pairs)

    def save_settings(self) -> None:
        self.requests.save_settings()
