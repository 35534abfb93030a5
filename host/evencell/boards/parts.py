"""The parts that a board needs around it, for the firmware's guarantees to hold."""

import math
from collections.abc import Iterator

from evencell.boards.board import Board
from evencell.boards.circuits import leg_names, switch_lines
from evencell.boards.mcus import PICO
from evencell.boards.outputs import OUTPUTS_ON_A_CHIP, outputs
from evencell.boards.schema import CurrentSensor

LTC6811_MIN_SUPPLY_V = 11
_PRECHARGE_TIME_CONSTANTS = 5  # leaves under 1 % of the pack's voltage across the load relay

Parts = Iterator[tuple[str, str]]


def external_parts(board: Board) -> list[tuple[str, str]]:
    """Each part, and what it must do."""
    return [part for parts in (_measurement, _trip, _gates, _matrix, _signals, _can) for part in parts(board)]


def _measurement(board: Board) -> Parts:
    file = board.file
    chain = ", joined by isoSPI transformers" if file.pack.modules > 1 else ""
    yield f"{file.pack.modules} x LTC6811-1", f"One a module{chain}; module 1's is on the SPI bus"
    yield "SPI isolator", "Between the board and the LTC6811, so that USB ground never meets the pack"
    yield "10 kohm pull-ups", f"On /CS ({file.ltc6811.cs}) and on the LTC6811's SDO"
    lowest_v = min(file.pack.shape.sizes) * board.cell.nominal()["min_mv"] / 1000
    if lowest_v < LTC6811_MIN_SUPPLY_V:
        yield (
            "Isolated supply for each LTC6811",
            f"V+ needs {LTC6811_MIN_SUPPLY_V} V and a module may fall to {lowest_v:g} V. "
            "Keep V+ at or above the module's top tap",
        )
    if thermistor := file.ltc6811.thermistor:
        yield (
            f"{thermistor.r25_ohm / 1000:g} kohm NTC, B = {thermistor.beta_k} K",
            f"From GPIO{thermistor.gpio} of each LTC6811 to its V-, "
            f"with {thermistor.series_ohm / 1000:g} kohm from GPIO{thermistor.gpio} to VREF2",
        )
    if string := file.current.string:
        yield "String current sensor", f"Isolated; {_scale(string)}; positive into the cells"
    measured = {
        "cidab": "out of leg X's port",
        "multiplexed": "out of the source cell",
        "two-stage": "out of the second stage",
    }.get(file.topology, "from the module into its leg")
    scales = " / ".join(dict.fromkeys(map(_scale, file.current.converters)))
    yield "Converter current sensors", f"Isolated, with a 10 ms filter; {scales}; positive {measured}"


def _scale(sensor: CurrentSensor) -> str:
    return f"{sensor.zero_mv:g} mV at zero, {sensor.mv_per_a:g} mV/A"


def _trip(board: Board) -> Parts:
    trip = board.file.trip
    latch = "the PIO" if board.mcu is PICO else "the timer's break input"
    yield (
        "Overcurrent comparator",
        f"Push-pull, to {' and '.join(trip.pins)}, {trip.active} to trip; a broken wire trips too. "
        f"Set it above the peak current of a start. It needs no latch: {latch} holds the trip until `clear`",
    )


def _gates(board: Board) -> Parts:
    legs, count = board.file.legs, len(leg_names(board.file))
    if legs is None:
        return
    yield "10 kohm pull-downs on the legs", "On every leg output, and on each driver's side of its isolator"
    yield "Leg isolators", "One channel for each leg signal, low when unpowered: the legs float on the cells"
    if legs.complementary:
        yield f"{count} x two-input gate driver", "UCC27201 or alike, with an isolated supply"
    elif legs.one_wire:
        yield (
            f"{count} x one-wire gate driver",
            "IRS2184 or alike, with an isolated supply. It makes the dead time: `dead_time_ns` has no effect",
        )
    if legs.shutdown:
        yield "74HC08", f"Each driver's /SD is its enable pin AND {legs.shutdown}"


def _matrix(board: Board) -> Parts:
    matrix, lines = board.file.matrix, len(switch_lines(board.file))
    if matrix is None:
        return
    low = sum(output.active_low for output in outputs(board.file))
    if low < lines:
        which = "active-high" if low else "switch"
        yield (
            f"{lines - low} x 10 kohm pull-down",
            f"On every {which} line, so that a floating line is an open switch",
        )
    if low:
        yield (
            f"{low} x 10 kohm pull-up",
            "From every active-low line to the 74HC595's supply. That supply must also feed the inputs of "
            "their drivers, or losing it would close the switches",
        )
    if matrix.lines:
        yield "Isolated switch drivers", "Fast enough to turn off well within the gap between two patterns"
    else:
        yield "Isolated switch drivers", "Si8751 or alike. Slow ones need a longer `matrix_dead_time_us`"
        yield (
            f"{math.ceil(len(outputs(board.file)) / OUTPUTS_ON_A_CHIP)} x 74HC595",
            f"At 3.3 V, /SRCLR high, each QH' to the next SER; 10 kohm pull-down on RCLK ({matrix.latch})",
        )
        yield (
            "Trip gate",
            f"/OE is {matrix.enable} OR the trip, with at most 10 kohm pulling {matrix.enable} up. "
            "An RC, a diode and a Schmitt buffer delay its rise by 1 ms, so that the current dies before "
            "the matrix opens",
        )
    yield (
        "Bus comparators",
        f"Bias each bank's buses through a high resistance, and detect any closed switch. Isolate and "
        f"combine them into {matrix.bus_live}, {matrix.bus_live_active} while any bus is joined to a tap",
    )


def _signals(board: Board) -> Parts:
    signals = board.file.signals
    if pins := [pin for pin in (signals.charge_allowed, signals.discharge_allowed) if pin]:
        yield "Relay drivers", f"With a 10 kohm pull-down on {' and '.join(pins)}, so that a reset forbids"
    if precharge := board.file.precharge:
        yield (
            "Pre-charge relay and resistor",
            f"In series across the load relay, with a 10 kohm pull-down on {precharge.pin}. Its ohms times "
            f"the load's capacitance must stay under {precharge.duration_ms // _PRECHARGE_TIME_CONSTANTS} ms",
        )


def _can(board: Board) -> Parts:
    can = board.file.can
    if can and can.cs:
        yield (
            "MCP2515",
            f"At 3.3 V, with a {can.crystal_mhz} MHz crystal, on the board's side of the SPI isolator; "
            f"10 kohm pull-ups on /CS ({can.cs}) and /RESET. Not the common 5 V module, with its TJA1050",
        )
        yield (
            "74LVC1G125",
            f"From the isolator's SDO to {board.file.spi.miso}, enabled by {board.file.ltc6811.cs}, so that "
            "the isolator lets go of the line for the MCP2515; 10 kohm pull-up on the board's side",
        )
    if can:
        yield (
            "Isolated CAN transceiver",
            "ISO1042 or alike, with an isolated supply: an inverter's CAN ground may be the pack's negative "
            "end. CANH, CANL and that ground go to the inverter, with 120 ohm at each end of the cable",
        )
