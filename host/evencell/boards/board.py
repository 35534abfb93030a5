"""A checked board, and the configuration that its firmware starts from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from evencell.boards import checks, circuits, outputs
from evencell.boards.features import FEATURES, left_out
from evencell.boards.mcus import MCUS, PICO, Mcu, machine_pin
from evencell.boards.schema import BoardFile, Can, CurrentSensor, Legs, Matrix
from evencell.cells import Cell
from evencell.errors import InputError
from evencell.files import unknown, validate
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings

Config = dict[str, Any]


@dataclass(frozen=True)
class Board:
    path: Path
    file: BoardFile
    cell: Cell

    def __post_init__(self) -> None:
        self._refuse(checks.problems(self.file))

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def mcu(self) -> Mcu:
        return MCUS[self.file.mcu]

    def check_settings(self) -> None:
        """Refuse settings that the firmware would refuse, or whose limits the sensors cannot read."""
        try:
            known = Settings(self.config() | {"settings": {}}).defaults()
            self._refuse(
                [
                    f"settings: {unknown('key', name, known)}"
                    for name in self.file.settings
                    if name not in known
                ]
            )
            settings = Settings(self.config() | {"board": {}})  # the check below names the sensor
        except Refused as error:
            self._refuse([f"settings: {error}"])
        self._refuse(list(checks.sensor_ranges(self.file, settings)))

    def resized(self, modules: int, cells_per_module: int | list[int]) -> Self:
        """The same wiring on a smaller pack: the pins that it does not need stay unused."""
        data = self.file.model_dump(exclude_none=True)
        data["pack"] |= {"modules": modules, "cells_per_module": cells_per_module}
        data["ltc6811"].pop("channels", None)
        if self.file.matrix and (self.file.matrix.order or self.file.matrix.active_low not in ([], "all")):
            self._refuse(["matrix: names its switches, so it suits only its own pack"])
        del data["current"]["converters"][modules:]
        file = validate(BoardFile, data, self.path)
        for key in data.get("legs", {}).keys() - {"shutdown"}:
            del data["legs"][key][len(circuits.leg_names(file)) :]
        if "lines" in data.get("matrix", {}):
            del data["matrix"]["lines"][len(circuits.switch_lines(file)) :]
        return replace(self, file=validate(BoardFile, data, self.path))

    def config(self) -> Config:
        """The content of config.json. Unless its file says otherwise, only a Pico gets every feature."""
        file = self.file
        config = {
            "topology": file.topology,
            "modules": file.pack.modules,
            "cells_per_module": file.pack.cells_per_module,
            "cell": self.cell.nominal(),
            "settings": dict(file.settings),
            "board": {
                "name": self.name,
                "mcu": file.mcu,
                "watchdog_ms": file.watchdog_ms or self.mcu.least_watchdog_ms,
                **self._sensors(),
                **(self._matrix(file.matrix) if file.matrix else {}),
                "legs": self._gate_driver(),
                **{key: machine_pin(pin) for key, pin in file.signals if pin},
                **({"precharge": machine_pin(file.precharge.pin)} if file.precharge else {}),
                **({"can": _can(file.can)} if file.can else {}),
            },
            **({"can": file.can.frames} if file.can else {}),
            **({"precharge_ms": file.precharge.duration_ms} if file.precharge else {}),
        }
        asked = list(FEATURES) * (self.mcu is PICO) if file.features is None else file.features
        return config | ({"without": without} if (without := left_out(config, asked)) else {})

    def _refuse(self, problems: list[str]) -> None:
        if problems:
            raise InputError("\n".join(f"{self.path}: {problem}" for problem in problems))

    def _sensors(self) -> Config:
        file = self.file
        bus = checks.spi_bus(file)
        spi: Config = {} if bus is None else {"id": bus}
        if self.mcu is PICO or bus is None:
            spi |= {key: machine_pin(pin) for key, pin in file.spi}
        readable_ma = {"overcurrent_ma": min(sensor.range_ma for sensor in file.current.converters)}
        if file.current.string:
            readable_ma["string_overcurrent_ma"] = file.current.string.range_ma
        channels = [circuits.ltc6811_channels(file, module) for module in range(file.pack.modules)]
        return {
            "spi": spi,
            "ltc6811": {
                **file.ltc6811.model_dump(exclude_none=True),
                "cs": machine_pin(file.ltc6811.cs),
                "channels": channels[0] if all(each == channels[0] for each in channels) else channels,
            },
            **({"string_current": _current(file, file.current.string)} if file.current.string else {}),
            "converter_current": [_current(file, sensor) for sensor in file.current.converters],
            "readable_ma": readable_ma,
        }

    def _matrix(self, matrix: Matrix) -> Config:
        bus_live = {"pin": machine_pin(matrix.bus_live), "active": int(matrix.bus_live_active == "high")}
        if not (matrix.latch and matrix.enable):
            return {"bus_live": bus_live}
        banks = circuits.banks(self.file)
        switches: Config = {
            "latch": machine_pin(matrix.latch),
            "enable": machine_pin(matrix.enable),
            "lines_per_bank": max(map(len, banks)),
            "banks": len(banks),
        }
        if not outputs.is_standard(self.file):
            levels = [int(output.active_low) for output in outputs.outputs(self.file)]
            switches |= {"places": outputs.places(self.file), "open_levels": "".join(map(str, levels))}
        return {"bus_live": bus_live, "switches": switches}

    def _gate_driver(self) -> Config:
        """The driver that the trip stops, and the arguments of its constructor."""
        file, legs = self.file, self.file.legs or Legs()
        arguments: Config = {"trip_active_high": file.trip.active == "high"}
        if self.mcu is not PICO:
            arguments |= {"pins": [list(pair) for pair in legs.pairs], "shutdown_pin": legs.shutdown}
            return {"driver": "stm32_legs", "arguments": arguments}
        arguments["trip_pin"] = machine_pin(file.trip.pins[0])
        if file.matrix and (lines := file.matrix.lines):
            arguments |= {"first_pin": machine_pin(lines[0]), "line_count": len(lines)}
            if not outputs.is_standard(file):
                arguments["places"] = outputs.places(file)[0]
            return {"driver": "pico_pulser", "arguments": arguments}
        if legs.enables:
            arguments |= {"first_pin": machine_pin(legs.enables[0]), "leg_count": len(legs.enables)}
            return {"driver": "pico_enable_legs", "arguments": arguments}
        first_pins = [machine_pin(first) for first, _ in legs.pairs]
        arguments |= {"first_pins": first_pins, "one_wire": bool(legs.one_wire)}
        return {"driver": "pico_legs", "arguments": arguments}


def _can(can: Can) -> Config | str:
    return {"cs": machine_pin(can.cs), "crystal_mhz": can.crystal_mhz} if can.cs else "built-in"


def _current(file: BoardFile, sensor: CurrentSensor) -> Config:
    source = {"adc": machine_pin(sensor.adc)} if sensor.adc else {"gpio": sensor.gpio}
    if sensor.adc and file.current.reference_mv:
        source["reference_mv"] = file.current.reference_mv
    return {**source, "zero_uv": round(sensor.zero_mv * 1000), "uv_per_a": round(sensor.mv_per_a * 1000)}
