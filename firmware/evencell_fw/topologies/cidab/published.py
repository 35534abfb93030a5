"""The policy that was published with the circuit."""

from ...policy import PeriodicPolicy
from .tanks import feeder
from .unequal import stand_ins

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

    def restart(self) -> None:
        super().restart()
        self._circuit.strained = False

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
        totals = [sum(ocv_uv[group.start : group.stop]) for group in circuit.groups]
        sizes = [len(group) for group in circuit.groups]
        whole = circuit.may_join_groups(ocv_uv)
        phase_cdeg = 100 * (self.settings.module_phase_deg if whole else self.settings.cell_phase_deg)
        leads = [0] * len(sizes)
        for port in range(1, len(sizes)):
            span = 1 if port & 1 else 2  # groups are compared within a module, and modules between them
            near, far = feeder(port), port
            near_size, far_size = sum(sizes[near : near + span]), sum(sizes[far : far + span])
            # As if the smaller had as many cells as the larger.
            gap_uv = sum(totals[near : near + span]) * far_size - sum(totals[far : far + span]) * near_size
            if abs(gap_uv) // min(near_size, far_size) >= self.settings.module_threshold_mv * 1000:
                leads[port] = phase_cdeg if gap_uv > 0 else -phase_cdeg
        if not any(leads):
            return None
        if whole:
            return circuit.group_drive(leads)
        mean_uv = sum(totals) // circuit.pack.count
        surpluses = [total - mean_uv * size for total, size in zip(totals, sizes)]
        return circuit.group_drive(leads, stand_ins(circuit.groups, ocv_uv, surpluses))

    def _between_cells(self) -> "Drive | None":
        circuit, ocv_uv = self._circuit, self.estimator.ocv_uv
        pairs = []
        for port in range(0, circuit.leg_count, 2):
            first, size = circuit.groups[port].start, len(circuit.groups[port])
            module = list(ocv_uv[first : circuit.groups[port + 1].stop])
            if max(module) - min(module) >= self.settings.threshold_mv * 1000:
                source = module.index(max(module))
                start, end = (size, len(module)) if source < size else (0, size)
                target = module.index(min(module[start:end]), start)
                pairs.append((first + source, first + target, self.settings.cell_phase_deg * 100))
        return circuit.cell_drive(pairs) if pairs else None
