"""What the stages of one commissioning share."""

from dataclasses import dataclass, field

import numpy as np

from evencell.boards import Board, outputs
from evencell.boards.circuits import banks_of
from evencell.commission.operator import Operator
from evencell.commission.probe import Probe, Readings
from evencell.commission.report import Report, Unfinished
from evencell.commission.trials import Trials, trials_for
from evencell.plant.converter import Vector
from evencell.shape import Shape

SURE = 5  # standard errors: noise alone gets this far once in millions of readings

_LEAST_NOISE_MV = 0.1  # one step of the LTC6811
_LEAST_NOISE_MA = 2.0


@dataclass
class Session:
    probe: Probe
    operator: Operator
    report: Report
    board: Board | None = None
    noise_mv: float = _LEAST_NOISE_MV  # of one reading
    noise_ma: float = _LEAST_NOISE_MA
    trusts_detector: bool = False
    metered: set[int] = field(default_factory=set)  # the modules whose sensor's gain is known

    def __post_init__(self) -> None:
        self.topology: str = self.probe.status.topology
        self.shape: Shape = self.probe.status.shape
        self.banks = banks_of(self.topology, self.shape)
        self.switches = {line.name for bank in self.banks for line in bank}
        self.trials: Trials = trials_for(self.topology, self.shape)

    def learn_noise(self, rest: Readings) -> None:
        self.noise_mv = max(_LEAST_NOISE_MV, _noise(rest.cell_mv))
        self.noise_ma = max(_LEAST_NOISE_MA, _noise(rest.converter_ma))

    def ask_leave(self, question: str) -> None:
        if not self.operator.allows(question):
            raise Unfinished("stopped at your wish")

    def locate(self, part: str) -> str:
        """A part's name, with its output if it is a switch and the board file is known."""
        if self.board:
            for place, output in enumerate(outputs.outputs(self.board.file)):
                if output.line and output.line.name == part:
                    return f"{part} ({outputs.where(self.board.file, place)})"
        return part


def _noise(rows: Vector) -> float:
    """From the change between one reading and the next, so that a slow drift does not count."""
    return float(np.sqrt(np.mean(np.diff(rows, axis=0) ** 2) / 2))
