"""Recognizes testers' column headings and their units."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from evencell.fit.makers import UNKNOWN, Maker

UNITS = {
    "time": {"ms": 1e-3}
    | dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
    | dict.fromkeys(("d", "day", "days"), 86400.0),
    "voltage": {"v": 1.0, "volts": 1.0, "mv": 1e-3, "uv": 1e-6},
    "current": {"a": 1.0, "amps": 1.0, "ma": 1e-3, "mamps": 1e-3, "ua": 1e-6, "na": 1e-9},
    "charge": {"ah": 3600.0, "mah": 3.6, "as": 1.0, "c": 1.0},
    "frequency": {"hz": 1.0, "khz": 1e3},
    "impedance": {"ohm": 1.0, "ohms": 1.0, "mohm": 1e-3, "mohms": 1e-3, "uohm": 1e-6, "kohm": 1e3},
    "angle": {"deg": 1.0, "rad": 57.29577951308232},
}

_CLOCKS = "timestamp datetime dateandtime absolutetime realtime systime date"

# Each role's quantity and headings, the most telling first, without spaces or punctuation.
ROLES = {
    "time": (
        "time",
        f"testtime totaltime progtime elapsedtime elapsed time t zeit temps seconds {_CLOCKS}",
    ),
    "voltage": (
        "voltage",
        "voltage cellvoltage ecell ewe potential volts vdc vf spannung tension u v e value",
    ),
    "current": ("current", "current amps mamps im strom courant i"),
    "charge": ("charge", "netcharge charge ahaccu qqo netcapacity capacity q ah"),
    "frequency": ("frequency", "actfreq frequency freq frequenz f"),
    "real": ("impedance", "rez zreal zreal1 zre z' realz real re"),
    "imaginary": ("impedance", "imz zimag zimg zimg1 zim z'' imagz imaginary imag im"),
    "magnitude": ("impedance", "zmod absz z magnitude modulus"),
    "phase": ("angle", "phasez zphz phase"),
    "counter": ("voltage", ""),  # the counter electrode, where the voltage is the working electrode's
    "temperature": (
        "temperature",
        "celltemperature cellsurfacetemperature celltemp temperature temperaturec temperatur temp temp1 t",
    ),
    "clock": ("time", _CLOCKS),
    "state": ("", "state status steptype stepstate mode"),
}

_DEGREES = {"c", "degc", "k", "f", "degf"}
_KNOWN_UNITS = {unit for units in UNITS.values() for unit in units} | _DEGREES
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,_]\s*|\s+)([^/,_\s]+)")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str


def plain_unit(text: str) -> str:
    """A unit as UNITS spells it."""
    text = unicodedata.normalize("NFKC", text).lower()
    return re.sub(r"[\s()\[\].·]", "", text).replace("ω", "ohm").replace("μ", "u").replace("°", "deg")


def is_unit(text: str) -> bool:
    return text in _KNOWN_UNITS


def plain_name(heading: str) -> str:
    """A heading as ROLES spells it."""
    return _split(heading)[0]


def recognize(
    headings: list[str], chosen: Mapping[str, str], maker: Maker = UNKNOWN
) -> dict[str, list[Column]]:
    """The columns that best fit each role: more than one where they fit equally well."""
    known = {role: f"{maker.headings.get(role, '')} {names}".split() for role, (_, names) in ROLES.items()}
    found: dict[str, list[tuple[int, Column]]] = {}
    for index, heading in enumerate(headings):
        name, unit = _split(heading)
        # Only its unit tells whether T is a time or a temperature.
        unfit = ("time" if unit in _DEGREES else "temperature") if name == "t" else None
        for role, names in known.items():
            if chosen.get(role, "").lower() in (heading.lower() or None, str(index + 1)):
                found.setdefault(role, []).append((-1, Column(index, heading, unit)))
            elif name in names and role != unfit:
                found.setdefault(role, []).append((names.index(name), Column(index, heading, unit)))
    return {
        role: [column for rank, column in ranked if rank == min(rank for rank, _ in ranked)]
        for role, ranked in found.items()
    }


def _split(heading: str) -> tuple[str, str]:
    """A heading's name and unit, from forms such as `Voltage(V)`, `<I>/mA` and `time_s`."""
    heading = unicodedata.normalize("NFKC", heading)
    name, unit = heading, ""
    suffixed, bracketed = _SUFFIXED.fullmatch(heading), _BRACKETED.fullmatch(heading)
    if suffixed and plain_unit(suffixed[2]) in _KNOWN_UNITS:
        name, unit = suffixed.groups()
    elif bracketed and bracketed[2].lower() != "z":
        name, unit = bracketed.groups()
    name = name.lower().replace("\u2032", "'").replace('"', "''")
    name = re.sub(r"[^a-z0-9']", "", f"abs{name}" if name.startswith("|") else name)
    return name, plain_unit(unit) or (name if name in ("amps", "mamps") else "")
