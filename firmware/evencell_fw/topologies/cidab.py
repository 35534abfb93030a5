"""Capacitively isolated dual active bridge.

Each module has a lower group X and an upper group Y. A group's matrix joins one cell, or the whole group, to
the port of one leg. A tank joins X to Y, and another joins the X legs of adjacent modules. Ports, groups,
banks and legs share their numbers: 2m is X and 2m + 1 is Y of module m.
"""

from ..auto.cidab_policy import CidabAuto
from ..drive import Drive, Flow
from ..errors import Refused
from ..pack import Pack
from ..policy import PeriodicPolicy, Policy
from ..sample import Sample
from ..settings import Settings
from ..topology import Topology

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..settings import Row

OPEN = -1  # a port's selection is this, GROUP, or a cell of its group from 0
GROUP = -2

_QUARTER_TURN = 9000
_HALF_TURN = 18000
_LIMIT_ROUNDS = 6
# Polarization hides several times the module threshold, so a gap that has closed often opens again. The
# published decisions stand as they are; only the report of "balanced" waits this long.
_RELAX_MS = 300_000


class Cidab(Topology):
    SETTINGS: "tuple[Row, ...]" = (
        ("mode", "auto", ("auto", "cell", "module"), "which transfers are used"),
        ("cell_phase_deg", 60, (1, 90), "phase between single cells"),
        ("module_phase_deg", 12, (1, 90), "phase between whole groups"),
        ("module_threshold_mv", 80, (5, 2000), "group or module gap that counts as balanced"),
        ("max_peak_ma", 8000, (100, 12_000), "peak tank current that the drive is limited to"),
        ("inductance_nh", 1200, (200, 100_000), "tank within a module"),
        ("module_inductance_nh", 1200, (200, 100_000), "tank between modules"),
        ("port_resistance_mohm", 380, (0, 2000), "matrix, per port"),
        ("loop_resistance_mohm", 60, (0, 1000), "tank and legs"),
    )

    def __init__(self, pack: Pack, settings: Settings) -> None:
        ports = 2 * pack.modules
        super().__init__(pack, settings, banks=ports, legs=ports)
        self.group_size = size = pack.cells_per_module // 2
        whole_group, pair_odd, pair_even = 1 << size + 1, 1 << size + 2, 1 << size + 3
        # Every legal word. Whatever is not here shorts or reverses a cell, or is of no use.
        self._words = {OPEN: 0, GROUP: 1 | whole_group | pair_odd}
        for cell in range(size):
            self._words[cell] = 3 << cell | (pair_even if cell & 1 else pair_odd)
        self._whole_group = self._words[GROUP]
        self._selections = {word: selection for selection, word in self._words.items()}

    @staticmethod
    def check_settings(settings: Settings, pack: Pack) -> None:
        if not 1 <= pack.modules <= 8 or pack.cells_per_module not in (4, 8, 12):
            raise Refused("cidab serves 1 to 8 modules of 4, 8 or 12 cells")

    def check(self, drive: Drive) -> None:
        for port, word in enumerate(drive.lines):
            if word not in self._selections:
                raise Refused(f"forbidden switch pattern 0x{word:x} in group {port + 1}")
            if drive.legs >> port & 1 and not word:
                raise Refused(f"leg {port + 1} has no cells connected")

    def make_drive(self, label: str, selections: list[int], leads_cdeg: list[int] | None) -> Drive:
        """A drive from each port's selection, and how far the port that feeds it leads it (None: legs off).

        A module's X feeds its Y and the next module's X, so phases accumulate along the stack.
        """
        lines = tuple([self._words[selection] for selection in selections])
        if leads_cdeg is None:
            return Drive(label, lines)
        legs = sum([1 << port for port, word in enumerate(lines) if word])
        return Drive(label, lines, legs, _phases(leads_cdeg))

    def cell_drive(self, pairs: list[tuple[int, int, int]], running: bool = True) -> Drive:
        """For each (source, target, phase), move charge between two cells in opposite groups of a module."""
        size = self.group_size
        selections, leads = [OPEN] * self.leg_count, [0] * self.leg_count
        for source, target, phase_cdeg in pairs:
            selections[source // size], selections[target // size] = source % size, target % size
            leads[source // size | 1] = phase_cdeg if source < target else -phase_cdeg
        label = ",".join([f"{source + 1}>{target + 1}" for source, target, _ in pairs])
        return self.make_drive(label, selections, leads if running else None)

    def group_drive(self, leads_cdeg: list[int]) -> Drive:
        return self.make_drive("groups", [GROUP] * self.leg_count, leads_cdeg)

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> Drive:
        size = self.group_size
        if len(selection) == 1 and 1 <= selection[0] <= self.pack.modules:
            mine = [port >> 1 == selection[0] - 1 for port in range(self.leg_count)]
            leads = [(phase_cdeg or 0) * (port & mine[port]) for port in range(self.leg_count)]
            selections = [GROUP if selected else OPEN for selected in mine]
            return self.make_drive("groups", selections, None if phase_cdeg is None else leads)
        if len(selection) == 2 and all(1 <= cell <= self.pack.count for cell in selection):
            source, target = selection[0] - 1, selection[1] - 1
            if source // size ^ target // size == 1:
                return self.cell_drive([(source, target, phase_cdeg or 0)], phase_cdeg is not None)
        raise Refused("select takes two cells from opposite halves of one module, or one module")

    def make_policy(self, published: bool) -> Policy:
        return Published(self) if published else CidabAuto(self)

    def transfer_ma(self, port_mv: int, lead_cdeg: int) -> int:
        """The lossless current between a module's two ports, both at this voltage."""
        return port_mv * _transfer(lead_cdeg, self._peak_impedance_mohm(1)) // 10_000

    def model(self, drive: Drive, sample: Sample, flow: Flow) -> None:
        cells, port_mv = self._ports(drive, sample)
        out_ma = self._solve(drive.legs, port_mv, _leads(drive.phase_cdeg))[0]
        for port, members in enumerate(cells):
            for cell in members:
                flow.equalizer_ma[cell] = -out_ma[port]
            if not port & 1:
                flow.converter_ma[port >> 1] = out_ma[port]

    def limit(self, drive: Drive, sample: Sample, flow: Flow) -> Drive:
        if not drive.legs:
            return drive
        asked = _leads(drive.phase_cdeg)
        if self._whole_group not in drive.lines and self._has_ample_room(asked, sample):
            return drive
        cells, port_mv = self._ports(drive, sample)
        windows = [self.current_window_ma(members, sample, flow) if members else (0, 0) for members in cells]
        leads = [max(-_QUARTER_TURN, min(_QUARTER_TURN, lead)) for lead in asked]
        for attempt in range(_LIMIT_ROUNDS + 1):
            shares = self._allowed_shares(drive.legs, port_mv, leads, windows)
            if min(shares) == 100:
                break
            for port, share in enumerate(shares):
                if share < 100:
                    # Whole quarter degrees, so that noise seldom changes the result.
                    size = 0 if attempt == _LIMIT_ROUNDS else abs(leads[port]) * share // 2650 * 25
                    leads[port] = size if leads[port] > 0 else -size
        return drive if leads == asked else Drive(drive.label, drive.lines, drive.legs, _phases(leads))

    def _has_ample_room(self, leads: list[int], sample: Sample) -> bool:
        """A quick test for single cells, the usual case: any two could bear the largest phase."""
        settings, lead = self.settings, max(max(leads), -min(leads))
        impedance = min(self._peak_impedance_mohm(1), self._peak_impedance_mohm(2))
        resistance = settings.port_resistance_mohm + settings.loop_resistance_mohm
        between_modules = any(leads[port] for port in range(2, len(leads), 2))
        if lead > _QUARTER_TURN or between_modules or 2 * resistance > impedance:
            return False
        highest_mv = max(sample.cell_uv) // 1000
        gap_mv = highest_mv - min(sample.cell_uv) // 1000
        # With so little resistance, half as much again covers the loaded ports and the losses.
        current_ma = highest_mv * _transfer(lead, impedance) // 6500 + gap_mv * 1000 // impedance
        peak_mv = gap_mv + current_ma * resistance // 500 + lead * highest_mv // _QUARTER_TURN
        least_ma, most_ma = self.pack_window_ma(sample)
        return current_ma <= min(-least_ma, most_ma) and peak_mv <= settings.max_peak_ma * impedance // 1112

    def _allowed_shares(
        self, legs: int, port_mv: list[int], leads: list[int], windows: list[tuple[int, int]]
    ) -> list[int]:
        """For each tank, the percentage of its phase that its peak and its ports' mean currents allow."""
        out_ma, loaded_mv = self._solve(legs, port_mv, leads)
        shares = [100] * self.leg_count
        for port in _tanks(legs):
            feeder, lead = _feeder(port), leads[port]
            for end, gives in ((feeder, lead > 0), (port, lead < 0)):
                # A tenth is kept back for the model's error and for drift until the next check.
                allowed_ma = (-windows[end][0] if gives else windows[end][1]) * 9 // 10
                current_ma = out_ma[end] if gives else -out_ma[end]
                if lead and current_ma > allowed_ma:
                    shares[port] = min(shares[port], 100 * allowed_ma // current_ma)
            allowed_mv = self.settings.max_peak_ma * 9 // 10 * self._peak_impedance_mohm(port) // 1000
            gap_mv = abs(port_mv[feeder] - port_mv[port])
            if gap_mv > allowed_mv:
                raise Refused(f"groups {feeder + 1} and {port + 1} are too far apart for max_peak_ma")
            # The unloaded gap counts as well: it is what the tank sees as the legs start.
            gap_mv = max(gap_mv, abs(loaded_mv[feeder] - loaded_mv[port]))
            peak_mv = gap_mv + abs(lead) * min(port_mv[feeder], port_mv[port]) // _QUARTER_TURN
            if lead and peak_mv > allowed_mv:
                shares[port] = min(shares[port], 100 * allowed_mv // peak_mv)
        return shares

    def _ports(self, drive: Drive, sample: Sample) -> tuple[list[range], list[int]]:
        """Each port's cells, and their voltage."""
        size = self.group_size
        cells = []
        for port, word in enumerate(drive.lines):
            selection = self._selections[word]
            first = port * size + max(0, selection)
            cells.append(range(first, first + (size if selection == GROUP else int(selection != OPEN))))
        return cells, [sum(sample.cell_uv[members.start : members.stop]) // 1000 for members in cells]

    def _peak_impedance_mohm(self, port: int) -> int:
        """8 f L, for the tank that feeds a port."""
        inductance_nh = self.settings.inductance_nh if port & 1 else self.settings.module_inductance_nh
        return self.settings.frequency_hz // 100 * inductance_nh // 1250

    def _solve(self, legs: int, port_mv: list[int], leads: list[int]) -> tuple[list[int], list[int]]:
        """The mean current out of each port, and the port voltages behind the matrix's resistance."""
        settings = self.settings
        tanks = []
        for port in _tanks(legs):
            lead, impedance = leads[port], self._peak_impedance_mohm(port)
            transfer = _transfer(lead, impedance)
            # The fundamental's loss in the loop, in the same unit.
            loss = 3285 * settings.loop_resistance_mohm // impedance * 1000 // impedance
            cosine = 1000 - (lead // 100) ** 2 * 10 // 72
            tanks.append((_feeder(port), port, transfer if lead > 0 else -transfer, loss, cosine))
        out_ma = [0] * self.leg_count
        loaded_mv = port_mv
        for _ in range(2):
            out_ma = [0] * self.leg_count
            for feeder, port, transfer, loss, cosine in tanks:
                near_mv, far_mv = loaded_mv[feeder], loaded_mv[port]
                out_ma[feeder] += (transfer * far_mv + loss * (near_mv - far_mv * cosine // 1000)) // 10_000
                out_ma[port] += (loss * (far_mv - near_mv * cosine // 1000) - transfer * near_mv) // 10_000
            loaded_mv = [mv - ma * settings.port_resistance_mohm // 1000 for mv, ma in zip(port_mv, out_ma)]
        return out_ma, loaded_mv


def _transfer(lead_cdeg: int, peak_impedance_mohm: int) -> int:
    """d (1/2 - |d|) / (2 f L), in tenths of a millisiemens."""
    return abs(lead_cdeg) * (_HALF_TURN - abs(lead_cdeg)) // 324 * 10 // peak_impedance_mohm


def _feeder(port: int) -> int:
    return port - 1 if port & 1 else port - 2


def _tanks(legs: int) -> list[int]:
    """The ports whose tank has a running leg at both ends."""
    ports = []
    port = 1
    while legs >> port:
        if legs >> port & legs >> _feeder(port) & 1:
            ports.append(port)
        port += 1
    return ports


def _phases(leads: list[int]) -> tuple[int, ...]:
    phases = [0]
    for port in range(1, len(leads)):
        phases.append(_wrapped(phases[_feeder(port)] - leads[port]))
    return tuple(phases)


def _leads(phases: tuple[int, ...]) -> list[int]:
    return [0] + [_wrapped(phases[_feeder(port)] - phases[port]) for port in range(1, len(phases))]


def _wrapped(phase_cdeg: int) -> int:
    return (phase_cdeg + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN


class Published(PeriodicPolicy):
    """Whole groups first, while any gap reaches the module threshold; then highest cell to lowest."""

    def __init__(self, circuit: Cidab) -> None:
        super().__init__(circuit.pack, circuit.settings)
        self._circuit = circuit
        self._relaxing_ms = 0

    def decide(self) -> Drive | None:
        mode = self.settings.get("mode")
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

    def _between_groups(self) -> Drive | None:
        circuit, ocv_uv = self._circuit, self.estimator.ocv_uv
        size, ports = circuit.group_size, circuit.leg_count
        groups = [sum(ocv_uv[port * size : (port + 1) * size]) for port in range(ports)]
        leads = [0] * ports
        for port in range(1, ports):
            gap_uv = groups[_feeder(port)] - groups[port]
            if not port & 1:
                gap_uv += groups[port - 1] - groups[port + 1]
            if abs(gap_uv) >= self.settings.module_threshold_mv * 1000:
                leads[port] = self.settings.module_phase_deg * (100 if gap_uv > 0 else -100)
        return circuit.group_drive(leads) if any(leads) else None

    def _between_cells(self) -> Drive | None:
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


TOPOLOGY = Cidab
