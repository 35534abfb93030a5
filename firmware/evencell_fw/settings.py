"""Every setting, declared once, with the range that the chemistry and the circuit allow."""

from .errors import Refused
from .pack import Pack
from .topologies import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from .pack import Config

    Value = int | str
    # Name, default, what is allowed (the lowest and highest number, or the words), meaning.
    Row = tuple[str, Value, tuple[int, int] | tuple[str, ...], str]

_LONGEST_SAFE_PERIOD_MS = 1000
# For a battery whose file gives one window only: what lithium-ion data sheets usually allow.
_USUAL_HOTTEST_CHARGE_C = 45
_USUAL_COLDEST_C = -20

# In each pair, the first must stay below the second.
_ORDERED = (
    ("undervoltage_mv", "overvoltage_mv"),
    ("undertemperature_c", "overtemperature_c"),
    ("max_current_ma", "overcurrent_ma"),
    ("discharge_mv", "charge_mv"),  # unless the board leaves the limits out
)


def _temperature_windows(cell: "dict[str, Any]") -> tuple[int, int, int, int]:
    """The lowest and highest temperature for charge, then for discharge."""
    low_c, high_c = cell["min_temperature_c"], cell["max_temperature_c"]
    keys = [f"{edge}_{way}_temperature_c" for way in ("charge", "discharge") for edge in ("min", "max")]
    if cell["kind"] == "battery" and not any(key in cell for key in keys):
        return (
            low_c,
            max(low_c + 1, min(high_c, _USUAL_HOTTEST_CHARGE_C)),
            min(low_c, _USUAL_COLDEST_C),
            high_c,
        )
    return (
        cell.get(keys[0], low_c),
        cell.get(keys[1], high_c),
        cell.get(keys[2], low_c),
        cell.get(keys[3], high_c),
    )


def _common_rows(config: "Config") -> "tuple[Row, ...]":
    cell = config["cell"]
    volts = cell["min_mv"], cell["max_mv"]
    cool_c, warm_c, cold_c, hot_c = _temperature_windows(cell)
    string_ma = cell["max_current_ma"]
    charge_ma = cell.get("max_charge_current_ma", string_ma)
    periods = 20, config.get("longest_sample_period_ms", _LONGEST_SAFE_PERIOD_MS)
    # The resistance that a cell shows 10 s into a current step.
    pulse_uohm = cell["r0_uohm"] + sum(r * 10_000 // (10_000 + tau // 2 + tau // 4) for r, tau in cell["rc"])
    return (
        ("policy", "auto", ("auto", "published"), "how cells are chosen"),
        ("autostart", "off", ("off", "on"), "start at power-up, once saved"),
        ("sample_period_ms", 100, periods, "time between samples"),
        ("overvoltage_mv", volts[1], volts, "highest cell voltage"),
        ("undervoltage_mv", volts[0], volts, "lowest cell voltage"),
        ("overtemperature_c", hot_c, (cool_c, hot_c), "highest temperature"),
        ("undertemperature_c", cool_c, (cool_c, hot_c), "lowest temperature for charging"),
        ("string_overcurrent_ma", string_ma, (1, string_ma), "highest string current"),
        ("max_current_ma", 3500, (50, 5000), "mean current that the drive is limited to"),
        ("overcurrent_ma", 4500, (100, 6000), "converter current that is a fault"),
        ("stray_current_ma", 100, (10, 500), "converter current that is a fault when off"),
        ("max_transfer_pct", 150, (1, 1000), "share of its capacity that a cell may need"),
        ("threshold_mv", 10, (1, 500), "spread that counts as balanced"),
        ("sensor_error_uv", 1200, (0, 50_000), "auto: largest offset of a cell reading"),
        ("capacity_error_pct", 6 if cell["kind"] == "battery" else 20, (1, 50), "auto: capacity tolerance"),
        ("rest_current_ma", 50, (0, 5000), "string current that counts as rest"),
        ("rest_s", 60, (1, 36_000), "auto: least rest before balanced"),
        ("floor_pct", 20, (0, 90), "auto: charge under which sound cells are spared"),
        ("decision_period_ms", 10_000, (20, 600_000), "published: time between decisions"),
        ("cell_resistance_uohm", pulse_uohm, (0, max(1_000_000, pulse_uohm)), "published: r in V - r I"),
        ("frequency_hz", 100_000, (50_000, 200_000), "switching frequency"),
        ("dead_time_ns", 100, (100, 500), "gap between a leg's gates"),
        ("decay_us", 1000, (500, 20_000), "wait from legs off to matrix open"),
        ("matrix_dead_time_us", 5000, (1000, 50_000), "wait from matrix open to closed"),
        ("settle_us", 10_000, (2500, 50_000), "wait from matrix closed to legs on"),
        ("manual_timeout_s", 30, (1, 600), "how long select and phase last"),
        ("recovery", "manual", ("manual", "auto"), "whether faults wait for clear"),
        ("charge_overtemperature_c", warm_c, (cool_c, warm_c), "highest temperature for charging"),
        ("discharge_undertemperature_c", cold_c, (cold_c, hot_c), "lowest temperature for discharging"),
        ("charge_overcurrent_ma", charge_ma, (1, charge_ma), "highest charging current"),
        ("surge_current_ma", 0, (0, 2 * string_ma), "what a load may draw for a moment; 0 for no surge"),
        ("surge_ms", 1000, (20, 10_000), "how long that moment is"),
    )


class Settings:
    """The values in force, as attributes. A topology's rows add to the common ones, or replace them."""

    if TYPE_CHECKING:
        mode: str
        recovery: str

        def __getattr__(self, name: str) -> int: ...

    def __init__(self, config: "Config") -> None:
        self._topology = load(config["topology"])
        self.without: "list[str]" = config.get("without", [])  # the features that this board leaves out
        self.pack = Pack(config)
        self.rows: "list[Row]" = []
        self.revision = 0  # counts the changes, for whoever keeps values derived from these
        rows = _common_rows(config)
        if self.has("recovery"):
            from .recovery import RECOVERY_SETTINGS

            rows += RECOVERY_SETTINGS
        rows += self._topology.SETTINGS
        self.trim: "Trim | None" = None
        if self.has("trim"):
            from .trim import Trim

            self.trim = Trim(self.pack.modules)
            rows += self.trim.setting_rows()
        if self.has("limits"):
            from .limits import limit_settings

            rows += limit_settings(config["cell"])
        if config.get("can"):
            self.require("can")
            from .inverter import check_pack

            check_pack(self.pack.count * config["cell"]["max_mv"])
        for row in rows:
            if row[0] not in self._topology.UNUSED_SETTINGS:
                self.rows = [other for other in self.rows if other[0] != row[0]] + [row]
            setattr(self, row[0], row[1])
        self._board: "dict[str, Value]" = config.get("settings", {})
        self._readable_ma: "dict[str, int]" = config.get("board", {}).get("readable_ma", {})
        self.update(self._board.items())

    def has(self, feature: str) -> bool:
        return feature not in self.without

    def require(self, feature: str) -> None:
        if feature in self.without:
            raise Refused(f"this board leaves out {feature}; add it to `features` in its file, and flash it")

    def row(self, name: str) -> "Row":
        for row in self.rows:
            if row[0] == name:
                return row
        raise Refused(f"unknown setting '{name}'; get lists them")

    def get(self, name: str) -> "Value":
        return getattr(self, self.row(name)[0])  # type: ignore[no-any-return]

    def defaults(self) -> "dict[str, Value]":
        """The board file's value of each setting, or else the built-in one."""
        return {row[0]: self._board.get(row[0], row[1]) for row in self.rows}

    def changed(self) -> "dict[str, Value]":
        return {name: self.get(name) for name, value in self.defaults().items() if self.get(name) != value}

    def update(self, pairs: "Iterable[tuple[str, object]]") -> None:
        """Set all of the values, or refuse and set none."""
        wanted = [(name, _checked(self.row(name), value)) for name, value in pairs]
        for name, value in wanted:
            if name == "recovery" and value == "auto":
                self.require("recovery")
            # A sensor at the end of its range cannot tell a surge from a short circuit.
            most_ma = self._readable_ma.get("string_overcurrent_ma" if name == "surge_current_ma" else name)
            if most_ma and int(value) >= most_ma:
                raise Refused(f"{name} must be below {most_ma}, the most that this board's sensor reads")
        before = [(name, self.get(name)) for name, _ in wanted]
        self._assign(wanted)
        try:
            for lower, upper in _ORDERED:
                if hasattr(self, lower) and getattr(self, lower) >= getattr(self, upper):
                    raise Refused(f"{lower} ({self.get(lower)}) must be below {upper} ({self.get(upper)})")
            self._topology.check_settings(self, self.pack)
            if self.trim:
                self.trim.take_settings(self, self._readable_ma)
        except Refused:
            self._assign(before)
            raise

    def _assign(self, pairs: "list[tuple[str, Value]]") -> None:
        for name, value in pairs:
            setattr(self, name, value)
        self.revision += 1


def describe_allowed(row: "Row") -> str:
    allowed = row[2]
    return (" or " if isinstance(allowed[0], str) else " to ").join([str(item) for item in allowed])


def _checked(row: "Row", value: object) -> "Value":
    lowest, highest = row[2][0], row[2][-1]
    if isinstance(lowest, str) or isinstance(highest, str):
        if isinstance(value, str) and value in row[2]:
            return value
    elif type(value) is int and lowest <= value <= highest:
        return value
    kind = "" if isinstance(lowest, str) else "a whole number from "
    raise Refused(f"{row[0]} must be {kind}{describe_allowed(row)}, not {value}")
