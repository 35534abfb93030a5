"""Which parts of the firmware are always in a board's heap, and which wait on its flash."""

from collections.abc import Iterable, Mapping

from evencell.flash.linker import Layout, Linked, Prose, Source
from evencell.resources import FIRMWARE_PACKAGE

PACKAGE = FIRMWARE_PACKAGE.name
BOARD_ENTRY = "drivers.board:main"

_DEFERRED = {
    "wire": ["bench.wire:decode"],
    "bench": ["bench.session:Session"],
}
_FLEETING = {"published": ["topologies.*:Published"]}


def _constructors(*classes: str) -> list[str]:
    return [f"*:{name}.__init__" for name in classes]


def _commands(*names: str) -> list[str]:
    return [f"console.commands:Console.do_{name}" for name in names]


# Nothing that a step, a fault, `stop` or `exit` runs may be listed here. A borrowed call takes three
# frames of a Pico's stack, which holds about 28, so list few functions that call one another.
_BORROWED = {
    "legs": [
        *_constructors("Stm32Legs", "_Channel", "PioOutputs", "PicoLegs"),
        *(f"*:Stm32Legs.{name}" for name in ("_reset_timers", "_arm_timer", "_attach")),
        "*:_Channel.attach",
    ],
    "sensors": [
        *_constructors("BoardSensors", "Chain", "OpenWireTest"),
        *_constructors("Thermistor", "_CurrentInput", "CurrentScale"),
    ],
    "pins": [
        *_constructors("PinSignals", "ShiftRegisterSwitches", "Hardware", "*Port", "_Board"),
        *(f"drivers.*_mcu:*.{name}" for name in ("gate_driver", "spi", "reason_for_leaving")),
        *(f"drivers.*_mcu:*.{name}" for name in ("reset_by_watchdog", "start_watchdog", "open_port")),
        *(
            f"drivers.board:{name}"
            for name in ("_this_mcu", "_read_config", "_Board._connect", "_Board._arm")
        ),
    ],
    "app": [
        *_constructors("App", "Pack", "Settings", "Sample", "Flow", "Schedule", "Sequencer", "Faults"),
        *_constructors("Protection", "Supervision", "FrozenReadings", "Review", "Topology", "Circuit"),
        *_constructors("Tanks", "Curve", "Runtime", "Station", "Terminal", "LineReader", "PackSample"),
        *_constructors("Scheduler", "Regulator", "Outputs", "Store", "Requests"),
        *_constructors("ChargeEstimator", "Overpotential", "Window", "Gauge"),
        "store:Store._restore",
        "faults:Faults.restore",
    ],
    "show": _commands("status", "cells", "faults", "get", "version"),
    "change": [
        *_commands("set", "save", "defaults", "clear", "stream"),
        *(f"settings:Settings.{name}" for name in ("update", "defaults", "changed", "_assign")),
        *(f"requests:Requests.{name}" for name in ("configure", "save_settings", "clear")),
        "topologies.*.check_settings",
        "faults:Faults.clear",
    ],
    "manual": [
        *_commands("select", "phase"),
        "topologies.*.manual_drive",
        "requests:Requests.drive_manually",
    ],
    "help": _commands("help"),
    # Only the bench's unit calls these, so they become part of it.
    "leaving": ["*.use_real_hardware", "console.terminal:Terminal.send_frame"],
}
_PROSE = Prose(
    tables=(
        "fault_table:TABLE",
        "console.commands:COMMANDS",
        "settings:_common_rows",
        "topologies.*.SETTINGS",
    ),
    reader="console.commands:_prose",
)

# The sources' version imports any topology by its name; a board has only one.
_TOPOLOGIES = """
from ..errors import Refused


def load(name):
    if name != "{name}":
        raise Refused("topology %s is not installed" % name)
    from .{module} import TOPOLOGY
    return TOPOLOGY
"""


def link(
    sources: Mapping[str, Source], topology: str, entry: str = BOARD_ENTRY, keywords: Iterable[str] = ()
) -> Linked:
    chooser = Source(_TOPOLOGIES.format(name=topology, module=topology.replace("-", "_")), is_package=True)
    sources = {**sources, f"{PACKAGE}.topologies": chooser}
    sources.pop(f"{PACKAGE}.viper", None)  # it only stands in for the compiler's words on CPython
    return Linked(PACKAGE, sources, Layout(entry, _DEFERRED, _BORROWED, _PROSE, _FLEETING), keywords)
