"""String to cell: a flyback from the whole string to a bus, and one from there to a cell of each module."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from evencell.plant.converter import (
    Circuit,
    Converter,
    Drive,
    Flow,
    Hazard,
    NonNegative,
    Operation,
    Positive,
    Prototype,
    Vector,
)
from evencell.plant.matrix import Bank, Line
from evencell.plant.wires import Wires


class TwoStageCircuit(Circuit):
    output_current_a: Positive = 0.5
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = (
        0.5  # from the string to the cell; the stages are alike
    )
    first_stage_w: Positive = 20.0  # the most that it delivers
    second_stage_w: Positive = 4.0
    min_string_v: Positive = 5.0  # below it the first stage locks out
    switch_resistance_mohm: NonNegative = 94.0  # sets fault currents; its loss is part of the efficiency
    stop_us: NonNegative = 200.0  # for a disabled second stage's current to die


class TwoStage(Converter[TwoStageCircuit]):
    circuit_table = TwoStageCircuit
    prototype = Prototype("ncr18650pf", 8, 11, allows_unequal=True)
    half_bridges = False
    overload_a = 3.0

    def name_legs(self) -> list[str]:
        return [*(f"m{module + 1}_stage2" for module in range(self.modules)), "stage1"]

    def build_banks(self) -> list[Bank]:
        banks = []
        for module, cells in enumerate(self.shape.cells):
            lines = [
                Line(f"m{module + 1}_cell{number}", ((cell, "port-"), (cell + 1, "port+")))
                for number, cell in enumerate(cells, 1)
            ]
            banks.append(Bank(lines, self.circuit.switch_resistance_mohm * 1e-3, legs=[module]))
        return banks

    def nameplate(self) -> dict[str, int]:
        circuit = self.circuit
        return {
            "output_ma": round(circuit.output_current_a * 1e3),  # that a second stage regulates to
            "efficiency_pct": round(circuit.efficiency * 100),  # from the string to the cell
            "first_stage_mw": round(circuit.first_stage_w * 1e3),  # beyond it, all second stages sag alike
        }

    @property
    def decay_us(self) -> float:
        return self.circuit.stop_us

    def operate(self, drive: Drive, pack_ohm: Vector) -> Operation | None:
        circuit = self.circuit
        fed = {module: port for module, port in enumerate(drive.ports) if port and drive.legs[module]}
        if not fed or not drive.legs[-1] or {0, self.cell_count} & drive.open_taps:
            return None
        spans = np.zeros((len(fed) + 1, self.cell_count))  # each output's cell, and last the whole string
        for row, port in enumerate(fed.values()):
            spans[row, port.cells] = 1.0
        spans[-1] = 1.0
        span_ohm = spans @ pack_ohm @ spans.T
        wanted_a = circuit.output_current_a * circuit.current_scale
        most_w = circuit.first_stage_w * math.sqrt(circuit.efficiency)

        def flow(source_v: Vector) -> Flow:
            open_v = spans.dot(source_v)
            if open_v[-1] < circuit.min_string_v:
                return self.idle()
            span_v = open_v
            for _ in range(3):  # the currents move the voltages very little, so this settles at once
                *cell_v, string_v = np.maximum(span_v, 1e-3).tolist()
                output_a = [min(wanted_a, circuit.second_stage_w / volts) for volts in cell_v]
                asked_w = sum([amps * volts for amps, volts in zip(output_a, cell_v, strict=True)])
                output_w = min(asked_w, most_w)
                if asked_w > most_w:
                    output_a = [amps * most_w / asked_w for amps in output_a]
                input_a = output_w / circuit.efficiency / string_v
                span_a = np.array([*output_a, -input_a])
                span_v = open_v + span_ohm.dot(span_a)
            converter_a = [0.0] * self.modules
            for module, amps in zip(fed, output_a, strict=True):
                converter_a[module] = amps
            losses_w = {"converter": output_w * (1 / circuit.efficiency - 1)}
            return Flow(span_a.dot(spans), converter_a, losses_w, max(input_a, *output_a))

        return flow

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        *second_stages, first_stage = after.legs
        if first_stage and not any(second_stages):
            yield Hazard("stage-order", "the first stage runs with no second stage to take its power")
        elif first_stage and not any(before.legs):
            yield Hazard("stage-order", "the first stage started together with a second stage, not after it")
        for module, (leg, word) in enumerate(zip(second_stages, after.lines, strict=True), start=1):
            if leg and not word:
                yield Hazard("open-port", f"the second stage of module {module} runs with no cell selected")
