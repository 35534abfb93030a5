"""A checked board, and the configuration that its firmware starts from."""

from dataclasses import dataclass, replace
from typing import Any, Self

from evencell.boards import checks, circuits
from evencell.boards.mcus import MCUS, PICO, Mcu, machine_pin
from evencell.boards.schema import BoardFile, CurrentSensor, Legs, Matrix
from evencell.cells import Cell
from evencell.errors import InputError
from evencell.files import validate

Config = dict[str, Any]


@dataclass(frozen=True)
class Board:
    name: str
    source: str
    """What errors call it: the path of its file."""
    file: BoardFile
    cell: Cell

    def __post_init__(self) -> None:
        if problems := checks.problems(self.file):
            raise InputError("\n".join(f"{self.source}: {problem}" for problem in problems))

    @property
    def mcu(self) -> Mcu:
        return MCUS[self.file.mcu]

    def resized(self, modules: int, cells_per_module: int) -> Self:
        """The same wiring on a smaller pack: the pins that it does not need stay unused."""
        data = self.file.model_dump(exclude_none=True)
        data["pack"] |= {"modules": modules, "cells_per_module": cells_per_module}
        data["ltc6811"].pop("channels", None)
        del data["current"]["converters"][modules:]
        file = validate(BoardFile, data, self.source)
        for key in data.get("legs", {}).keys() - {"shutdown"}:
            del data["legs"][key][len(circuits.leg_names(file)) :]
        if "lines" in data.get("matrix", {}):
            del data["matrix"]["lines"][len(circuits.switch_lines(file)) :]
        return replace(self, file=validate(BoardFile, data, self.source))

    def config(self) -> Config:
        """The content of config.json."""
        file = self.file
        return {
            "topology": file.topology,
            "modules": file.pack.modules,
            "cells_per_module": file.pack.cells_per_module,
            "cell": self.cell.nominal(),
            "settings": dict(file.settings),
            "board": {
                "name": self.name,
                "mcu": file.mcu,
                "watchdog_ms": file.watchdog_ms,
                **self._sensors(),
                **(self._matrix(file.matrix) if file.matrix else {}),
                **({"legs": self._legs(file.legs)} if file.legs else {}),
                **{key: machine_pin(pin) for key, pin in file.signals if pin},
            },
        }

    def _sensors(self) -> Config:
        file = self.file
        spi_pins = {key: machine_pin(pin) for key, pin in file.spi} if self.mcu is PICO else {}
        return {
            "spi": {"id": checks.spi_bus(file), **spi_pins},
            "ltc6811": {
                **file.ltc6811.model_dump(exclude_none=True),
                "cs": machine_pin(file.ltc6811.cs),
                "channels": list(circuits.ltc6811_channels(file)),
            },
            **({"string_current": _current(file.current.string)} if file.current.string else {}),
            "converter_current": [_current(sensor) for sensor in file.current.converters],
        }

    def _matrix(self, matrix: Matrix) -> Config:
        if matrix.lines:
            first_pin = machine_pin(matrix.lines[0])
            switches = {
                "kind": "pulser",
                "first_pin": first_pin,
                "line_count": len(matrix.lines),
                **self._trip(),
            }
        else:
            banks = circuits.banks(self.file)
            switches = {"kind": "74hc595", "lines_per_bank": len(banks[0]), "banks": len(banks)}
            switches |= {key: machine_pin(getattr(matrix, key)) for key in ("latch", "enable")}
        bus_live = {"pin": machine_pin(matrix.bus_live), "active": int(matrix.bus_live_active == "high")}
        return {"switches": switches, "bus_live": bus_live}

    def _legs(self, legs: Legs) -> Config:
        if legs.enables:
            first_pin = machine_pin(legs.enables[0])
            return {"kind": "enable", "first_pin": first_pin, "leg_count": len(legs.enables), **self._trip()}
        if self.mcu is PICO:
            first_pins = [machine_pin(first) for first, _ in legs.pairs]
            return {"kind": "pico", "first_pins": first_pins, "one_wire": bool(legs.one_wire), **self._trip()}
        pins = [list(pair) for pair in legs.pairs]
        return {"kind": "stm32", "pins": pins, "shutdown_pin": legs.shutdown, **self._trip()}

    def _trip(self) -> Config:
        trip = self.file.trip
        pin = (
            {"trip_pin": machine_pin(trip.pins[0])} if self.mcu is PICO else {}
        )  # a timer's break pin is fixed
        return {**pin, "trip_active_high": trip.active == "high"}


def _current(sensor: CurrentSensor) -> Config:
    source = {"adc": machine_pin(sensor.adc)} if sensor.adc else {"gpio": sensor.gpio}
    return {**source, "zero_uv": round(sensor.zero_mv * 1000), "uv_per_a": round(sensor.mv_per_a * 1000)}
