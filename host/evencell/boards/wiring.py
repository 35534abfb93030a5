"""A board's wiring tables, as Markdown that also reads well in a terminal."""

from collections.abc import Iterable, Sequence

from evencell.boards.board import Board
from evencell.boards.circuits import ltc6811_channels
from evencell.boards.outputs import OUTPUTS_ON_A_CHIP, SPARE, chip_pin, outputs
from evencell.boards.parts import external_parts
from evencell.boards.pins import pin_uses
from evencell.boards.schema import BoardFile

_LTC6811_INPUTS = 12


def wiring(board: Board) -> str:
    file, pack = board.file, board.file.pack
    sections = [
        f"# {board.name}",
        f"{file.summary.rstrip('.')}." if file.summary else "",
        f"`{file.topology}` on a {board.mcu.title}, for {pack.shape} "
        f"`{board.cell.name}`. Cells and taps count from the negative end; tap N lies below cell N.",
        _pins(board),
        _shift_registers(file),
        _ltc6811(file),
        "## External parts",
        "\n".join(f"- **{part}.** {need}." for part, need in external_parts(board)),
        *_omissions(file),
        f"Printed by `evencell boards` from {board.name}.toml.",
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def _pins(board: Board) -> str:
    places = board.mcu.header | dict.fromkeys(board.mcu.leds, "on the board")
    uses = sorted(pin_uses(board.file), key=lambda use: list(places).index(use.pin))
    rows = ((use.pin, places[use.pin], use.direction, use.job) for use in uses)
    return "## Pins\n\n" + _table(("Pin", "Where", "Direction", "Goes to"), rows)


def _shift_registers(file: BoardFile) -> str:
    if file.matrix is None or file.matrix.lines:
        return ""
    heads, levels = ["Chip", "Output", "Switch", "Joins"], "A high output closes its switch."
    rows = [
        [str(place // OUTPUTS_ON_A_CHIP + 1), chip_pin(place), *(output.line or (SPARE, "nothing"))]
        for place, output in enumerate(outputs(file))
    ]
    if file.matrix.active_low:
        heads, levels = [*heads, "Closes when"], "Some switches close on a low output."
        for row, output in zip(rows, outputs(file), strict=True):
            row.append("" if output.line is None else "low" if output.active_low else "high")
    return f"## 74HC595 chain\n\nChip 1 is nearest to the board. {levels}\n\n" + _table(heads, rows)


def _ltc6811(file: BoardFile) -> str:
    shape, modules = file.pack.shape, range(file.pack.modules)
    channels = [ltc6811_channels(file, module) for module in modules]
    rows = [["C0", *(f"tap {cells.start + 1}" for cells in shape.cells)]]
    for channel in range(1, _LTC6811_INPUTS + 1):
        used_at_all = any(channel in inputs for inputs in channels)
        rows.append([f"C{channel}{'' if used_at_all else ' (spare)'}"])
        for cells, inputs in zip(shape.cells, channels, strict=True):
            tap = cells.start + sum(used <= channel for used in inputs) + 1
            rows[-1].append(f"tap {tap}{' (spare)' * (used_at_all and channel not in inputs)}")
    for gpio in (1, 2):
        if file.ltc6811.thermistor and file.ltc6811.thermistor.gpio == gpio:
            rows.append([f"GPIO{gpio}", *("thermistor" for _ in modules)])
        elif any(sensor.gpio == gpio for sensor in file.current.converters):
            rows.append(
                [f"GPIO{gpio}", *("current" * (sensor.gpio == gpio) for sensor in file.current.converters)]
            )
    supply = "Give V- and V+ wires of their own to the module's ends, so that an open end tap shows.\n\n"
    spares = "Join spare inputs that share a tap, and connect them to it through 100 ohm.\n\n"
    return f"## LTC6811 inputs\n\n{supply}{spares * (min(shape.sizes) < _LTC6811_INPUTS)}" + _table(
        ("Input", *(f"Module {module + 1}" for module in modules)), rows
    )


def _omissions(file: BoardFile) -> list[str]:
    losses = (
        (file.ltc6811.thermistor, "No thermistor: the temperature limits never trip"),
        (file.current.string, "No string current sensor: a load reads as 0 A, and its limit never trips"),
        (file.signals.charge_allowed, "No charge-allowed output: the charger needs its own cut-off"),
        (file.signals.discharge_allowed, "No discharge-allowed output: the load needs its own cut-off"),
    )
    missing = "\n".join(f"- {loss}." for part, loss in losses if part is None)
    return ["## Left out", missing] if missing else []


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = list(rows)
    widths = [max(map(len, column)) for column in zip(heads, *body, strict=True)]
    lines = (heads, ["-" * width for width in widths], *body)
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
