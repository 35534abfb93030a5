"""The policy that was published with the circuit."""

from ...policy import PeriodicPolicy
from .tanks import feeder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...drive import Drive
    from .circuit import Circuit

# Polarization hides several times the module threshold, so a gap that has closed often opens again. The
# published decisions stand as they are; only the report of "balanced" waits this long.
_RELAX_MS = 300_000


class Published(PeriodicPolicy):
    """Whole groups first, while any gap reaches the module threshold; then highest cell to lowest."""

    def __init__(self, circuit: "Circuit") -> None:
        super().__init__(circuit.pack, circuit.settings)
        self._circuit = circuit
        self._relaxing_ms = 0

    def decide(self) -> "Drive | None":
        mode = self.settings.mode
        drive = None
        if mode == "module" or (mode == "auto" and self._circuit.pack.modules > 1):
            drive, self.mode = self._between_groups(), "module"
            self._relaxing_ms = (
                _RELAX_MS if drive else max(0, self._relaxing_ms - self.settings.decision_period_ms)
            )
        if drive is None and mode != "module":
            drive, self.mode = self._between_cells(), "cell"
        self.balanced = drive is None and not self._relaxing_ms
        if drive is None:
            self.mode = "idle"
        return drive

    def _between_groups(self) -> "Drive | None":
        circuit, ocv_uv = self._circuit, self.estimator.ocv_uv
        size, ports = circuit.group_size, circuit.leg_count
        groups = [sum(ocv_uv[port * size : (port + 1) * size]) for port in range(ports)]
        leads = [0] * ports
        for port in range(1, ports):
            gap_uv = groups[feeder(port)] - groups[port]
            if not port & 1:
                gap_uv += groups[port - 1] - groups[port + 1]
            if abs(gap_uv) >= self.settings.module_threshold_mv * 1000:
                leads[port] = self.settings.module_phase_deg * (100 if gap_uv > 0 else -100)
        return circuit.group_drive(leads) if any(leads) else None

    def _between_cells(self) -> "Drive | None":
        circuit, ocv_uv = self._circuit, self.estimator.ocv_uv
        size = circuit.group_size
        pairs = []
        for first in range(0, circuit.pack.count, 2 * size):
            module = list(ocv_uv[first : first + 2 * size])
            if max(module) - min(module) >= self.settings.threshold_mv * 1000:
                source = module.index(max(module))
                start = size if source < size else 0
                target = module.index(min(module[start : start + size]), start)
                pairs.append((first + source, first + target, self.settings.cell_phase_deg * 100))
        return circuit.cell_drive(pairs) if pairs else None
