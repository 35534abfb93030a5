"""Measurements beside what the finished cell file predicts for them."""

from dataclasses import dataclass

import numpy as np

from evencell.cells import Cell
from evencell.cells.curves import Floats
from evencell.fit import response
from evencell.fit.impedance import FASTEST_HZ, ImpedanceModel, relative_error
from evencell.fit.measurements import Complexes, Series, Spectrum

LOW_SOC = 0.2  # below it, a battery is too far from linear for its errors to say much


@dataclass(frozen=True)
class SeriesComparison:
    role: str
    cell: Cell
    series: Series
    soc: Floats

    @property
    def title(self) -> str:
        return f"{self.series.name}: {self.role}"

    def predicted_v(self) -> Floats:
        return response.terminal_v(self.cell, self.series, self.soc)

    def rms_v(self, above_soc: float = -np.inf) -> float:
        error_v = (self.predicted_v() - self.series.voltage_v)[self.soc > above_soc]
        return float(np.sqrt(np.mean(error_v**2)))

    def summary(self) -> str:
        text = f"{self.rms_v() * 1e3:.1f} mV rms"
        if self.cell.kind == "battery" and self.soc.min() <= LOW_SOC < self.soc.max():
            text += f", {self.rms_v(LOW_SOC) * 1e3:.1f} mV above {LOW_SOC * 100:.0f} % charge"
        return text


@dataclass(frozen=True)
class SpectrumComparison:
    cell: Cell
    spectrum: Spectrum
    model: ImpedanceModel

    @property
    def title(self) -> str:
        bias_v = self.spectrum.bias_v
        return f"{self.spectrum.name}: impedance" + ("" if bias_v is None else f" at {bias_v:.2f} V")

    def model_error(self) -> float:
        return relative_error(
            self.model.impedance_ohm(self.spectrum.frequency_hz), self.spectrum.impedance_ohm
        )

    def cell_ohm(self) -> Complexes:
        """The cell file's impedance at the measured frequencies that it is meant to follow."""
        frequency_hz = self.spectrum.frequency_hz
        followed = frequency_hz <= max(FASTEST_HZ, frequency_hz[0])
        return response.impedance_ohm(self.cell, bias_soc(self.cell, self.spectrum), frequency_hz[followed])

    def cell_error(self) -> float:
        cell_ohm = self.cell_ohm()
        return relative_error(cell_ohm, self.spectrum.impedance_ohm[: len(cell_ohm)])

    def summary(self) -> str:
        model = self.model
        parts = [
            f"model {self.model_error() * 100:.1f} % rms; cell file {self.cell_error() * 100:.1f} % "
            f"up to {FASTEST_HZ:g} Hz",
            f"L {model.inductance_h * 1e9:.0f} nH, R {model.resistance_ohm * 1e3:.4g} mOhm, "
            f"pore {model.capacitance_f:.5g} F with tau {model.pore_tau_s:.3g} s",
            *(
                f"ZARC {zarc.resistance_ohm * 1e3:.5g} mOhm, tau {zarc.tau_s:.3g} s, alpha {zarc.alpha:.2f}"
                for zarc in model.zarcs
            ),
        ]
        return "\n".join(parts)


Comparison = SeriesComparison | SpectrumComparison


def bias_soc(cell: Cell, spectrum: Spectrum) -> float:
    return 0.5 if spectrum.bias_v is None else float(np.clip(cell.soc(spectrum.bias_v), 0, 1))
