"""Lists every pin that a board file uses, with the key that names it and its job."""

from collections.abc import Iterator
from typing import NamedTuple

from evencell.boards.circuits import leg_names
from evencell.boards.mcus import PYBOARD_CAN_RX, PYBOARD_CAN_TX
from evencell.boards.outputs import outputs
from evencell.boards.schema import BoardFile


class Use(NamedTuple):
    pin: str
    key: str
    direction: str
    job: str


def pin_uses(file: BoardFile) -> list[Use]:
    """For a file whose tables have the shape that its topology needs."""
    uses = (*_gates(file), *_matrix(file), *_sensors(file), *_signals(file))
    return [Use(pin, key, direction, job) for pin, key, direction, job in uses if pin is not None]


_Uses = Iterator[tuple[str | None, str, str, str]]


def _gates(file: BoardFile) -> _Uses:
    for number, pin in enumerate(file.trip.pins, 1):
        yield pin, f"trip.pins[{number}]", "in", f"overcurrent comparator, {file.trip.active} to trip"
    if file.legs is None:
        return
    legs = file.legs
    key, inputs = "complementary", ("high-side gate driver input", "low-side gate driver input")
    if legs.one_wire:
        key, inputs = (
            "one_wire",
            ("gate driver IN", f"{'AND gate to ' if legs.shutdown else ''}gate driver /SD"),
        )
    for number, name in enumerate(leg_names(file), 1):
        if legs.enables:
            yield legs.enables[number - 1], f"legs.enables[{number}]", "out", f"{name}: enable"
        else:
            for pin, what in zip(legs.pairs[number - 1], inputs, strict=True):
                yield pin, f"legs.{key}[{number}]", "out", f"{name}: {what}"
    yield legs.shutdown, "legs.shutdown", "out", "the other input of every leg's AND gate"


def _matrix(file: BoardFile) -> _Uses:
    if file.matrix is None:
        return
    matrix = file.matrix
    yield matrix.latch, "matrix.latch", "out", "RCLK of every 74HC595"
    yield matrix.enable, "matrix.enable", "out", "/OE of every 74HC595, through the trip gate"
    yield matrix.bus_live, "matrix.bus_live", "in", f"bus comparator, {matrix.bus_live_active} when live"
    for number, (pin, (line, _)) in enumerate(zip(matrix.lines or (), outputs(file), strict=False), 1):
        yield pin, f"matrix.lines[{number}]", "out", f"{line.name}: {line.joins}" if line else "nothing"


def _sensors(file: BoardFile) -> _Uses:
    chained = file.matrix is not None and file.matrix.latch is not None
    sck, si, so = (f", MCP2515 {name}" if file.can and file.can.cs else "" for name in ("SCK", "SI", "SO"))
    yield file.spi.sck, "spi.sck", "out", f"LTC6811 SCK{sck}" + ", and SRCLK of every 74HC595" * chained
    yield file.spi.mosi, "spi.mosi", "out", f"LTC6811 SDI{si}" + ", and SER of 74HC595 1" * chained
    yield file.spi.miso, "spi.miso", "in", f"LTC6811 SDO{so}"
    if file.can and file.can.cs:
        yield file.can.cs, "can.cs", "out", "MCP2515 /CS"
    elif file.can:
        yield PYBOARD_CAN_RX, "can's receiver", "in", "CAN transceiver RXD"
        yield PYBOARD_CAN_TX, "can's transmitter", "out", "CAN transceiver TXD"
    yield file.ltc6811.cs, "ltc6811.cs", "out", "LTC6811 /CS"
    if file.current.string:
        yield file.current.string.adc, "current.string.adc", "analog", "string current sensor"
    for number, sensor in enumerate(file.current.converters, 1):
        yield (
            sensor.adc,
            f"current.converters[{number}].adc",
            "analog",
            f"module {number} converter current sensor",
        )


def _signals(file: BoardFile) -> _Uses:
    signals = file.signals
    yield signals.led, "signals.led", "out", "status LED"
    yield signals.charge_allowed, "signals.charge_allowed", "out", "charger relay, high when allowed"
    yield signals.discharge_allowed, "signals.discharge_allowed", "out", "load relay, high when allowed"
    if file.precharge:
        yield file.precharge.pin, "precharge.pin", "out", "pre-charge relay, high before the load relay"
