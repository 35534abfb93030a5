"""Stands between whoever asks for a drive and the sequencer: limits the drive, and models its currents."""

from .drive import Flow
from .review import Review

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .drive import Drive
    from .sample import Sample
    from .scheduler import Slices
    from .sequencer import Sequencer
    from .topology import Topology


class Regulator:
    def __init__(self, topology: "Topology", sequencer: "Sequencer", reading: "Sample") -> None:
        pack = topology.pack
        self.asked: "Drive | None" = None
        self.review = Review(pack)
        self.permits: "Callable[[Flow], bool] | None" = None  # has the last word on a limited drive
        self._topology = topology
        self._sequencer = sequencer
        self._reading = reading
        self._limited: "Drive | None" = None  # what the sequencer was given
        self._no_flow, self._limited_flow, self._spare_flow = Flow(pack), Flow(pack), Flow(pack)
        self.flow = self._no_flow  # at the time of the reading
        self._noted: "Drive | None" = None
        self._ran_ms = 0
        self._pending: "Drive | None" = None  # limited, and not yet passed on or overruled

    def note_sample(self, dt_ms: int) -> Flow:
        """For the guard: the currents that the model gives for a new reading."""
        applied = self._sequencer.applied
        self.flow = self._no_flow if applied is None else self._limited_flow
        if self._limited is not None:
            self._ran_ms += dt_ms
            self.review.update(self._reading, dt_ms, applied is not None and self._noted is None)
        self._noted = applied
        return self.flow

    def take_ran_ms(self) -> int:
        """The time for which the present drive has stood, since this was last asked."""
        ran_ms, self._ran_ms = self._ran_ms, 0
        return ran_ms

    def cut(self) -> None:
        """Stop the converter until a drive has been limited afresh. Allocates nothing."""
        self._pending = None
        self.review.overdue = False
        if self._limited is not None:
            self._limited = None
            self._sequencer.request(None)

    def open_now(self) -> None:
        """Cut, and block until the matrix is open, as a flash write needs."""
        self.cut()
        self._sequencer.open_now()

    def head_for_rest(self) -> None:
        self.asked = None
        self.cut()

    def head_for(self, drive: "Drive | None") -> "Slices[None]":
        """Limit a drive that is new or due for review, and pass it on. A refused one changes nothing."""
        if drive is None:
            self.head_for_rest()
        elif drive is not self.asked or self._limited is None or self.review.due:
            self._pending = limited = self._topology.limit(drive, self._reading, self.flow)
            self.review.restart(self._reading)
            yield None
            if self._pending is limited:  # or else a cut, or the console's own drive, came meanwhile
                self._pending = None
                self._pass_on(limited)
                self.asked = drive

    def _pass_on(self, limited: "Drive") -> None:
        # The flow of the present reading must outlast this, since the next limit starts from it.
        flow = self._limited_flow if self.flow is self._spare_flow else self._spare_flow
        flow.clear()
        if limited.legs or limited.pulses:
            self._topology.model(limited, self._reading, flow)
        if self.permits and not self.permits(flow):
            self.cut()
            return
        if not limited.equals(self._limited):
            self._sequencer.request(limited)
            if not limited.same_circuit(self._limited):
                self._ran_ms, self._noted = 0, None
            self._limited = limited
        if flow is self._spare_flow:
            self._limited_flow, self._spare_flow = flow, self._limited_flow
