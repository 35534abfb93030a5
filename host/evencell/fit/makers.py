"""What each maker's exports leave unsaid, or say in words of their own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Maker:
    """`mark`, `table_follows` and `table_ends` are regular expressions that ignore case."""

    name: str
    mark: str = ""  # found in the preamble or the headings of this maker's files
    headings: Mapping[str, str] = field(default_factory=dict)  # by role, ahead of those in ROLES
    units: Mapping[str, str] = field(default_factory=dict)  # by quantity, where a heading states none
    not_units: tuple[str, ...] = ()  # labels that stand where a unit would
    table_follows: tuple[str, ...] = ()  # the line before the table, the most useful table first
    table_ends: str = ""
    signed: bool = False  # discharge is negative, should the voltage leave any doubt
    layered: bool = False  # summaries of cycles and steps lie between the records, indented less
    binary: tuple[str, ...] = ()  # suffixes of its own formats, which are not read


_SI = {"time": "s", "voltage": "V", "current": "A", "impedance": "ohm"}

UNKNOWN = Maker("")
NO_HEADINGS = Maker("a table without headings", units={"impedance": "ohm"})
MAKERS = (
    Maker("evencell monitor", r"^\W*clock\W+time_s\W+state\b", {"current": "string", "clock": "clock"}),
    Maker(
        "Neware",
        r"datapoint.*(total|cumulative) time|record (index|id|number)",
        {"time": "totaltime cumulativetime", "current": "cur", "voltage": "vol", "temperature": "t1"},
        layered=True,
        binary=(".nda", ".ndax"),
    ),
    Maker(
        "Arbin",
        r"data[ _]point.*step[ _]time",
        {"temperature": "auxtemperature1"},
        _SI,
        signed=True,
        binary=(".res",),
    ),
    Maker(
        "Maccor",
        r"^\W*rec\b.*\bstep\b",
        {"time": "test", "clock": "dpttime", "state": "md"},
        {"time": "min", "current": "A"},
    ),
    Maker(
        "BioLogic",
        r"^(ec|bt)-lab|\b(ewe|ecell)\b",
        {"voltage": "eweece ecell", "counter": "ece"},
        signed=True,
        binary=(".mpr",),
    ),
    Maker("Basytec", r"basytec|~time\[", {"temperature": "t1", "state": "command"}, signed=True),
    Maker(
        "Digatron",
        r"\b(ahaccu|zreal1|battery_temp_degc)\b",
        {"temperature": "batterytemp logtemp001"},
        _SI | {"impedance": "mohm", "charge": "Ah"},
        not_units=("eis",),
        signed=True,
    ),
    Maker("Novonix", r"novonix|run time \(h\)", {"time": "runtime"}, signed=True),
    Maker(
        "Gamry",
        r"\AEXPLAIN\b",
        units=_SI,
        not_units=("vvsref",),
        table_follows=(r"ZCURVE\s+TABLE", r"CURVE\s+TABLE"),
        table_ends=r"[a-z]",
    ),
    Maker("ZPlot and Autolab", r"z'\(a\)", units=_SI, not_units=("a", "b")),
    Maker("Autolab NOVA", r"we\(1\)\.", {"voltage": "we1potential", "current": "we1current"}),
    Maker("VersaStudio", r"name=versastudio|^definition=segment", units=_SI, table_ends="</segment"),
    Maker(
        "NASA's battery data",
        r"\bvoltage_measured\b",
        {"voltage": "voltagemeasured", "current": "currentmeasured", "temperature": "temperaturemeasured"},
        _SI,
    ),
    Maker(
        "WMG's rate tests",
        r"\bvolvec\b",
        {"time": "timevec", "voltage": "volvec", "current": "currvec", "temperature": "celltempmid"},
        _SI,
    ),
)


def identify(head: str) -> Maker:
    """The maker of a file that begins with this text."""
    return next((maker for maker in MAKERS if re.search(maker.mark, head, re.I | re.M)), UNKNOWN)
