"""The switch patterns of the dual active bridge, and the drives that they allow.

Each module has a lower group X and an upper group Y, which takes an odd cell. A group's matrix joins one
cell, or the whole group, to the port of one leg. A tank joins X to Y, and another joins the X legs of
adjacent modules. Ports, groups, banks and legs share their numbers: 2m is X and 2m + 1 is Y of module m.
"""

from ...curve import FULL_PPM
from ...drive import Drive
from ...errors import Refused
from ...topology import Topology
from .tanks import HALF_TURN, QUARTER_TURN, Tanks, feeder, transfer_ma_per_10_v
from .unequal import may_join

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ...drive import Flow
    from ...pack import Pack
    from ...sample import Sample
    from ...settings import Row, Settings

OPEN = -1  # a port's selection is this, GROUP, or a cell of its group from 0
GROUP = -2


class Circuit(Topology):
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

    def __init__(self, pack: "Pack", settings: "Settings") -> None:
        ports = 2 * pack.modules
        super().__init__(pack, settings, banks=ports, legs=ports)
        self.groups: list[range] = []  # the cells of each port
        for module in range(pack.modules):
            cells = pack.cells_of(module)
            self.groups += [cells[: len(cells) // 2], cells[len(cells) // 2 :]]
        self.port_of = bytes([port for port in range(ports) for _ in self.groups[port]])
        sizes = [len(group) for group in self.groups]
        self.group_size = max(sizes)
        self.strained = False  # unequal groups had to be rested; whoever joins them resets this
        self._unequal = min(sizes) < max(sizes)
        # Every legal word. Whatever is not here shorts or reverses a cell, or is of no use.
        legal = {size: {_word(size, each): each for each in range(GROUP, size)} for size in sizes}
        self._selections = [legal[size] for size in sizes]
        self._tanks = Tanks(ports, settings)
        self._lines: tuple[int, ...] | None = None  # the last that were limited or modelled, and their cells
        self._cells: list[range] = []

    @staticmethod
    def check_settings(settings: "Settings", pack: "Pack") -> None:
        if not 1 <= pack.modules <= 8 or not 4 <= min(pack.sizes) <= max(pack.sizes) <= 12:
            raise Refused("cidab serves 1 to 8 modules of 4 to 12 cells")

    def check(self, drive: Drive) -> None:
        for port, word in enumerate(drive.lines):
            if word not in self._selections[port]:
                raise Refused(f"forbidden switch pattern 0x{word:x} in group {port + 1}")
            if drive.legs >> port & 1 and not word:
                raise Refused(f"leg {port + 1} has no cells connected")

    def make_drive(self, label: str, selections: list[int], leads_cdeg: list[int] | None) -> Drive:
        """A drive from each port's selection, and how far the port that feeds it leads it (None: legs off).

        A module's X feeds its Y and the next module's X, so phases accumulate along the stack.
        """
        lines = tuple([_word(len(group), each) for group, each in zip(self.groups, selections)])
        if leads_cdeg is None:
            return Drive(label, lines)
        legs = sum([1 << port for port, word in enumerate(lines) if word])
        return Drive(label, lines, legs, _phases(leads_cdeg))

    def cell_drive(self, pairs: list[tuple[int, int, int]], running: bool = True) -> Drive:
        """For each (source, target, phase), move charge between two cells at the ends of one tank."""
        selections, leads = [OPEN] * self.leg_count, [0] * self.leg_count
        for source, target, phase_cdeg in pairs:
            for cell in (source, target):
                selections[self.port_of[cell]] = self._place(cell)
            leads[self.port_of[max(source, target)]] = phase_cdeg if source < target else -phase_cdeg
        label = ",".join([f"{source + 1}>{target + 1}" for source, target, _ in pairs])
        return self.make_drive(label, selections, leads if running else None)

    def group_drive(self, leads_cdeg: list[int], cells: list[int] | None = None) -> Drive:
        """Run every tank: between whole groups, or between these cells, one of each group."""
        selections = [self._place(cell) for cell in cells] if cells else [GROUP] * self.leg_count
        return self.make_drive("groups", selections, leads_cdeg)

    def may_join_groups(self, cell_uv: "Sequence[int]") -> bool:
        if not self._unequal:
            return True
        return not self.strained and may_join(self.groups, self._tanks, cell_uv, self.settings.overvoltage_mv)

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> Drive:
        if len(selection) == 1 and 1 <= selection[0] <= self.pack.modules:
            mine = [port >> 1 == selection[0] - 1 for port in range(self.leg_count)]
            leads = [(phase_cdeg or 0) * (port & mine[port]) for port in range(self.leg_count)]
            selections = [GROUP if selected else OPEN for selected in mine]
            return self.make_drive("groups", selections, None if phase_cdeg is None else leads)
        if len(selection) == 2 and all(1 <= cell <= self.pack.count for cell in selection):
            source, target = selection[0] - 1, selection[1] - 1
            if feeder(self.port_of[max(source, target)]) == self.port_of[min(source, target)]:
                return self.cell_drive([(source, target, phase_cdeg or 0)], phase_cdeg is not None)
        raise Refused("select takes a module, or two cells: from its opposite halves, or adjacent lower ones")

    def cell_current_ma(self) -> int:
        cell_mv = self.pack.curve.ocv_uv(FULL_PPM // 2) // 1000
        lossless_ma = self.transfer_ma(cell_mv, self.settings.cell_phase_deg * 100)
        return min(self.settings.max_current_ma, lossless_ma)

    def transfer_ma(self, port_mv: int, lead_cdeg: int) -> int:
        """The lossless current between a module's two ports at this voltage."""
        return port_mv * transfer_ma_per_10_v(lead_cdeg, self._tanks.impedance_mohm(1)) // 10_000

    def model(self, drive: Drive, sample: "Sample", flow: "Flow") -> None:
        if not drive.legs:
            return
        cells = self._connect(drive, _leads(drive.phase_cdeg), sample)
        self._tanks.solve()
        equalizer_ma = flow.equalizer_ma
        for port in range(self.leg_count):
            in_ma = -self._tanks.out_ma(port)
            for cell in cells[port]:
                equalizer_ma[cell] = in_ma
            if not port & 1:
                flow.converter_ma[port >> 1] = -in_ma

    def limit(self, drive: Drive, sample: "Sample", flow: "Flow") -> Drive:
        if not drive.legs:
            return drive
        asked = _leads(drive.phase_cdeg)
        cells = self._connect(drive, [max(-QUARTER_TURN, min(QUARTER_TURN, lead)) for lead in asked], sample)
        for port in range(self.leg_count):
            if cells[port]:
                least_ma, most_ma = self.current_window_ma(cells[port], sample, flow)
                self._tanks.bound(port, least_ma, most_ma)
        leads = self._tanks.allowed_leads()
        if self._unequal and max(map(len, cells)) > 1 and self._tanks.exceeds_bounds():
            self.strained = True  # no phase can stop the current from a larger group to a smaller
            return Drive(drive.label, self.open_lines)
        return drive if leads == asked else Drive(drive.label, drive.lines, drive.legs, _phases(leads))

    def _connect(self, drive: Drive, leads: list[int], sample: "Sample") -> list[range]:
        """Describe the drive to the tanks, and return each port's cells."""
        if drive.lines != self._lines:
            self.check(drive)
            self._cells = [self._cells_at(port, word) for port, word in enumerate(drive.lines)]
            self._lines = drive.lines
        legs = drive.legs
        for port, cells in enumerate(self._cells):
            cells_mv = sum(sample.cell_uv[cells.start : cells.stop]) // 1000 if cells else 0
            self._tanks.connect(port, cells_mv, leads[port], port and legs >> port & legs >> feeder(port) & 1)
        return self._cells

    def _cells_at(self, port: int, word: int) -> range:
        group, selection = self.groups[port], self._selections[port][word]
        if selection < 0:
            return group if selection == GROUP else group[:0]
        return group[selection : selection + 1]

    def _place(self, cell: int) -> int:
        return cell - self.groups[self.port_of[cell]].start


def _word(size: int, selection: int) -> int:
    """A group's lines are its taps, SM, the odd pair and the even pair. An odd group needs no SM."""
    odd_pair = (2 if size & 1 else 4) << size
    if selection < 0:
        # The line before the pairs, be it SM or the top tap's own, joins that tap to bus B.
        return 1 | odd_pair >> 1 | odd_pair if selection == GROUP else 0
    return 3 << selection | odd_pair << (selection & 1)


def _phases(leads: list[int]) -> tuple[int, ...]:
    phases = [0]
    for port in range(1, len(leads)):
        phases.append(_wrapped(phases[feeder(port)] - leads[port]))
    return tuple(phases)


def _leads(phases: tuple[int, ...]) -> list[int]:
    return [0] + [_wrapped(phases[feeder(port)] - phases[port]) for port in range(1, len(phases))]


def _wrapped(phase_cdeg: int) -> int:
    return (phase_cdeg + HALF_TURN) % (2 * HALF_TURN) - HALF_TURN
