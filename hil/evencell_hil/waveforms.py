"""Writes the switch lines and leg enables as a value change dump."""

from typing import Any, TextIO

from vcd import VCDWriter

from evencell.plant import Plant, Pulses, Wires


class Waveforms:
    """A pulse train is drawn for its first period only; `pulsing` stays high for as long as it repeats."""

    def __init__(self, file: TextIO, plant: Plant) -> None:
        self._writer = VCDWriter(file, timescale="1 us", date="", version="Evencell")
        self._lines = [[self._wire("switches", name) for name in bank] for bank in plant.line_names]
        self._legs = [self._wire("legs", f"leg_{name}") for name in plant.leg_names]
        self._charge = self._wire("signals", "charge_allowed")
        self._discharge = self._wire("signals", "discharge_allowed")
        self._pulsing = self._wire("signals", "pulsing")
        self._precharge = self._wire("signals", "precharge") if plant.dc_link else None
        self._words = [0] * len(self._lines)
        self._edges: list[tuple[int, int]] = []  # of the train's first period, still to be written

    def change(self, time_us: int, wires: Wires) -> None:
        self._write_edges(time_us)
        for bank, word in enumerate(wires.lines):
            self._write_bank(time_us, bank, word)
        for variable, leg in zip(self._legs, wires.legs, strict=True):
            self._writer.change(variable, time_us, leg is not None)
        self._writer.change(self._charge, time_us, wires.charge_allowed)
        self._writer.change(self._discharge, time_us, wires.discharge_allowed)
        self._writer.change(self._pulsing, time_us, wires.pulses is not None)
        if self._precharge:
            self._writer.change(self._precharge, time_us, wires.precharge)
        self._edges = _first_period(time_us, wires.pulses) if wires.pulses else []

    def close(self, time_us: int) -> None:
        self._write_edges(time_us)
        self._writer.close(time_us)

    def _wire(self, scope: str, name: str) -> Any:
        return self._writer.register_var(scope, name.replace(" ", "_"), "wire", size=1, init=0)

    def _write_edges(self, before_us: int) -> None:
        for time_us, word in self._edges:
            if time_us < before_us:
                self._write_bank(time_us, 0, word)

    def _write_bank(self, time_us: int, bank: int, word: int) -> None:
        changed, self._words[bank] = word ^ self._words[bank], word
        for bit, variable in enumerate(self._lines[bank]):
            if changed >> bit & 1:
                self._writer.change(variable, time_us, word >> bit & 1)


def _first_period(start_us: int, pulses: Pulses) -> list[tuple[int, int]]:
    gap_us = -(-pulses.gap_ns // 1000)  # rounded up, so that a gap never vanishes
    off_us = start_us + pulses.on_ns // 1000
    return [
        (start_us, pulses.first),
        (off_us, pulses.first & pulses.second),
        (off_us + gap_us, pulses.second),
        (max(off_us + gap_us, start_us + pulses.period_ns // 1000 - gap_us), 0),
    ]
