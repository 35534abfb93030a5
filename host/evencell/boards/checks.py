"""What can be wrong between a board file's keys: its shape for the topology, then its pins."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from evencell.boards import outputs
from evencell.boards.circuits import leg_names, ltc6811_channels, switch_lines
from evencell.boards.features import FEATURES
from evencell.boards.mcus import MCUS, PICO, PYBOARD
from evencell.boards.pins import pin_uses
from evencell.boards.schema import BoardFile, Legs
from evencell.files import unknown
from evencell_fw.drivers import gate_pins
from evencell_fw.settings import Settings

Problems = Iterator[str]

_LEAST_CIDAB_CELLS = 4
_SAFE_WHEN_HIGH = ("ltc6811.cs", "matrix.enable", "signals.led", "can.cs")


def problems(file: BoardFile) -> list[str]:
    """The problems of the first stage that has any, since each stage relies on those before it."""
    chip = (_pico_spi, _pico_gates) if MCUS[file.mcu] is PICO else (_pyboard_gates,)
    for stage in (
        (_pack, _features, _watchdog, _precharge, _can),
        (_legs, _matrix, _sensors, _channels),
        (outputs.problems,),
        (_pins,),
        chip,
    ):
        if found := [problem for check in stage for problem in check(file)]:
            return found
    return []


def spi_bus(file: BoardFile) -> int | None:
    """The hardware bus that has all three pins. Without one, a pyboard shifts the bits in software."""
    buses = MCUS[file.mcu].spi
    return next((bus for bus in buses if all(pin in buses[bus][key] for key, pin in file.spi)), None)


def sensor_ranges(file: BoardFile, settings: Settings) -> Problems:
    """A sensor that saturates below its limit would never trip it."""
    sensors = {"current.string": (file.current.string, "string_overcurrent_ma")}
    for number, converter in enumerate(file.current.converters, 1):
        sensors[f"current.converters[{number}]"] = converter, "overcurrent_ma"
    for key, (sensor, setting) in sensors.items():
        if sensor and sensor.range_ma <= getattr(settings, setting):
            yield (
                f"{key}: reads only {sensor.range_ma} mA in both directions, so it cannot see {setting} "
                f"({settings.get(setting)}); lower its mv_per_a, or that setting under [settings]"
            )


def _pack(file: BoardFile) -> Problems:
    pack, mcu, legs = file.pack, MCUS[file.mcu], len(leg_names(file))
    if file.topology == "cidab" and min(pack.shape.sizes) < _LEAST_CIDAB_CELLS:
        yield f"pack.cells_per_module: cidab takes {_LEAST_CIDAB_CELLS} to 12, not {min(pack.shape.sizes)}"
    if file.topology in ("ps-scc", "ivd-vm") and not pack.shape.is_equal:
        yield (
            f"pack.cells_per_module: {file.topology} brings its modules to one voltage, "
            f"so they must be equal, not {pack.shape}"
        )
    if file.topology == "multiplexed" and pack.modules != 1:
        yield f"pack.modules: multiplexed takes one module, not {pack.modules}"
    if mcu is PYBOARD and file.topology in ("multiplexed", "two-stage"):
        yield f"mcu: {file.topology} needs the PIO of an rp2040, which the pyboard lacks"
    elif file.topology != "two-stage" and legs > mcu.max_legs:
        yield (
            f"pack.modules: {pack.modules} {file.topology} modules need {legs} legs, "
            f"and a {mcu.title} drives at most {mcu.max_legs} on one time base"
        )


def _precharge(file: BoardFile) -> Problems:
    if file.precharge and not file.signals.discharge_allowed:
        yield "precharge: needs signals.discharge_allowed, the load relay that it closes before"


def _features(file: BoardFile) -> Problems:
    for name in file.features or ():
        if name not in FEATURES:
            yield f"features: {unknown('feature', name, FEATURES)}"


def _can(file: BoardFile) -> Problems:
    if can := file.can:
        if can.cs is None and MCUS[file.mcu] is PICO:
            yield "can.cs: is required, since a Pico has no CAN controller and needs an MCP2515"
        elif (can.cs is None) != (can.crystal_mhz is None):
            yield "can: an MCP2515 needs both cs and crystal_mhz, and a pyboard's own controller neither"


def _watchdog(file: BoardFile) -> Problems:
    mcu = MCUS[file.mcu]
    if file.watchdog_ms is not None and file.watchdog_ms < mcu.least_watchdog_ms:
        yield f"watchdog_ms: a {mcu.title} needs {mcu.least_watchdog_ms}, or it may reset needlessly"


def _legs(file: BoardFile) -> Problems:
    needed = len(leg_names(file))
    if not needed:
        if file.legs:
            yield f"legs: {file.topology} has none; remove the table"
        return
    legs = file.legs or Legs()
    allowed = ("enables",) if file.topology == "two-stage" else ("complementary", "one_wire")
    given = legs.model_dump(exclude={"shutdown"}, exclude_none=True)
    if len(given) != 1 or not given.keys() <= set(allowed):
        yield f"legs: {file.topology} takes one list, {_either(allowed)}"
        return
    ((key, pins),) = given.items()
    if len(pins) != needed:
        yield f"legs.{key}: lists {len(pins)} legs, and this pack needs {needed}"
    needs_shutdown = MCUS[file.mcu] is PYBOARD and key == "one_wire"
    if needs_shutdown and legs.shutdown is None:
        yield "legs.shutdown: is required, so that a trip can turn the low sides off too"
    if legs.shutdown is not None and not needs_shutdown:
        yield f"legs.shutdown: only one-wire legs on a pyboard have one; remove {legs.shutdown}"


def _matrix(file: BoardFile) -> Problems:
    needed, matrix = len(switch_lines(file)), file.matrix
    if matrix is None:
        if needed:
            yield f"matrix: is required for {file.topology}"
    elif not needed:
        yield f"matrix: {file.topology} has none; remove the table"
    elif file.topology != "multiplexed":
        if matrix.latch is None or matrix.enable is None or matrix.lines is not None:
            yield f"matrix: {file.topology} uses a 74HC595 chain; give latch and enable, and no lines"
    elif matrix.lines is None or matrix.latch is not None or matrix.enable is not None:
        yield "matrix: multiplexed switches faster than a 74HC595 chain; give lines, and no latch or enable"
    elif len(matrix.lines) != needed:
        yield f"matrix.lines: lists {len(matrix.lines)} pins, and this pack needs {needed}"


def _sensors(file: BoardFile) -> Problems:
    string, converters, thermistor = file.current.string, file.current.converters, file.ltc6811.thermistor
    if string and (string.adc is None or string.gpio is not None):
        yield "current.string: takes an adc pin, and no gpio"
    if len(converters) != file.pack.modules:
        yield f"current.converters: lists {len(converters)}, and needs one a module: {file.pack.modules}"
    for number, sensor in enumerate(converters, 1):
        if (sensor.adc is None) == (sensor.gpio is None):
            yield f"current.converters[{number}]: takes either adc, a pin, or gpio, an input of its LTC6811"
        elif thermistor and sensor.gpio == thermistor.gpio:
            yield f"current.converters[{number}].gpio: the LTC6811's GPIO{sensor.gpio} reads the thermistor"


def _channels(file: BoardFile) -> Problems:
    given, shape = file.ltc6811.channels, file.pack.shape
    for_each = bool(given and isinstance(given[0], list))
    if given and (len(given) != shape.modules if for_each else not shape.is_equal):
        yield f"ltc6811.channels: should hold one list for each of the {shape.modules} modules"
        return
    for module, cells in enumerate(shape.sizes if for_each else shape.sizes[:1]):
        channels, key = ltc6811_channels(file, module), "ltc6811.channels" + f"[{module + 1}]" * for_each
        if len(channels) != cells:
            yield f"{key}: lists {len(channels)} inputs for {cells} cells"
        elif channels[0] != 1 or any(b != a + 1 and not a < b == 7 for a, b in pairwise(channels)):
            yield f"{key}: should count up from 1, and may skip only to 7, not {channels}"


def _pins(file: BoardFile) -> Problems:
    mcu = MCUS[file.mcu]
    keys: dict[str, str] = {}
    for pin, key, direction, _ in pin_uses(file):
        if pin not in mcu.header and not (key == "signals.led" and pin in mcu.leds):
            yield f"{key}: {pin!r} is not on the header of a {mcu.title}, which has {mcu.header_summary}"
        elif pin in keys:
            yield f"{key}: {pin} is used twice; it is also {keys[pin]}"
        elif direction == "analog" and pin not in mcu.analog:
            yield f"{key}: {pin} is not an analog input; use {_either(mcu.analog)}"
        elif pin in mcu.button:
            yield f"{key}: {pin} cannot be used, since the board's button shorts it to ground"
        elif pin in mcu.pulled_up and key not in _SAFE_WHEN_HIGH:
            yield f"{key}: {pin} has a pull-up on the board, so it suits only {_either(_SAFE_WHEN_HIGH)}"
        keys.setdefault(pin, key)


def _pico_spi(file: BoardFile) -> Problems:
    bus = next((pins for pins in PICO.spi.values() if file.spi.sck in pins["sck"]), None)
    if bus is None:
        clocks = _either(pin for pins in PICO.spi.values() for pin in pins["sck"])
        yield f"spi.sck: {file.spi.sck} cannot be the SPI clock; use {clocks}"
        return
    for key, pin in file.spi:
        if pin not in bus[key]:
            yield f"spi.{key}: {pin} cannot be {key} beside {file.spi.sck}; use {_either(bus[key])}"


def _pico_gates(file: BoardFile) -> Problems:
    if len(file.trip.pins) > 1:
        yield f"trip.pins: a Pico has one trip input; remove {file.trip.pins[1]}"
    legs = file.legs or Legs()
    key = "legs.one_wire" if legs.one_wire else "legs.complementary"
    runs = {f"{key}[{number}]": pair for number, pair in enumerate(legs.pairs, 1)}
    runs["legs.enables"] = legs.enables or []
    runs["matrix.lines"] = (file.matrix and file.matrix.lines) or []
    for key, pins in runs.items():
        for before, pin in pairwise(pins):
            if pin != f"GP{int(before.removeprefix('GP')) + 1}":
                hint = "; list them in turn, and give matrix.order" * (key == "matrix.lines")
                yield f"{key}: {pin} cannot follow {before}, since the PIO drives consecutive pins{hint}"


def _pyboard_gates(file: BoardFile) -> Problems:
    legs = file.legs or Legs()
    pairs, channels = gate_pins.PYBOARD_PAIRS, gate_pins.PYBOARD_CHANNELS
    for number, (high, low) in enumerate(legs.complementary or (), 1):
        key = f"legs.complementary[{number}]"
        if high not in pairs:
            yield f"{key}: {high} cannot drive a high side; use {_either(pairs)}, or one_wire legs"
        elif low not in pairs[high]:
            yield f"{key}: {low} is not the complement of {high}; use {_either(pairs[high])}"
    timed = {f"legs.one_wire[{number}]": pair[0] for number, pair in enumerate(legs.one_wire or (), 1)}
    if legs.shutdown:
        timed["legs.shutdown"] = legs.shutdown
    for key, pin in timed.items():
        if pin not in channels:
            yield f"{key}: {pin} is not an output of TIM1 or TIM8; use {_either(channels)}"

    outputs = [*timed.values(), *(high for high, _ in legs.complementary or ())]
    if all(pin in channels for pin in outputs):
        breaks = sorted({gate_pins.PYBOARD_BREAK_PINS[channels[pin][0]] for pin in outputs})
        if sorted(file.trip.pins) != breaks:
            yield (
                f"trip.pins: {' and '.join(file.trip.pins)} cannot stop these legs; "
                f"their timers' break inputs are {' and '.join(breaks)}"
            )


def _either(choices: Iterable[object]) -> str:
    *others, last = map(str, choices)
    return f"{', '.join(others)} or {last}" if others else last
