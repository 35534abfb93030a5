"""The parts of the firmware that a board can do without, to save heap. Protection is never among them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple


class Feature(NamedTuple):
    modules: tuple[str, ...]
    """Modules or packages of evencell_fw. Other code imports them only inside functions."""
    needs: tuple[str, ...] = ()
    """Features that come with it. They stand before it in the table."""
    implied_by: str = ""
    """A key of the configuration, or a setting and its value, that cannot work without it."""


FEATURES = {
    "precharge": Feature(("precharge",), implied_by="precharge_ms"),
    "recovery": Feature(("recovery",), implied_by="recovery auto"),
    "warnings": Feature(("warnings",)),
    "trim": Feature(("trim",)),
    "limits": Feature(("limits",)),
    "can": Feature(
        ("inverter", "drivers.mcp2515", "drivers.stm32_can"), needs=("warnings", "limits"), implied_by="can"
    ),
}


def left_out(config: Mapping[str, Any], asked: Collection[str]) -> list[str]:
    """The features that are neither asked for, nor needed by the configuration or by one that is."""
    facts = {key for key, value in config.items() if value}
    facts |= {f"{name} {value}" for name, value in config.get("settings", {}).items()}
    wanted = set(asked)
    for name, feature in reversed(FEATURES.items()):
        if name in wanted or feature.implied_by in facts:
            wanted |= {name, *feature.needs}
    return [name for name in FEATURES if name not in wanted]


def installed(config: Mapping[str, Any]) -> list[str]:
    """Those that a board's configuration does not leave out."""
    return [name for name in FEATURES if name not in config.get("without", ())]


def with_dependants(name: str) -> list[str]:
    """A feature, and those that cannot stay without it."""
    names = [name]
    for other, feature in FEATURES.items():
        if set(feature.needs) & set(names):
            names.append(other)
    return names
