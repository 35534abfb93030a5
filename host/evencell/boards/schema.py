"""The keys of a board file, each checked by itself."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from evencell.boards.mcus import McuName
from evencell.files import Table
from evencell.shape import MAX_MODULES, Shape, checked_sizes, count_modules

VERSION = 1
ADC_FULL_SCALE_MV = 3300
_MOST_OUTPUTS = 256

TopologyName = Literal["cidab", "ps-scc", "ivd-vm", "multiplexed", "two-stage"]
Level = Literal["high", "low"]
PinName = Annotated[str, Field(max_length=16), AfterValidator(lambda name: name.strip().upper())]
PinPair = Annotated[list[PinName], Field(min_length=2, max_length=2)]
# The command that converts the cells converts only these two inputs with them.
Ltc6811Gpio = Annotated[int, Field(ge=1, le=2)]


def _usable_gain(mv_per_a: float) -> float:
    if not 1 <= abs(mv_per_a) <= 2000:
        raise ValueError(f"should be 1 to 2000, or as much negative, not {mv_per_a:g}")
    return mv_per_a


def _inputs(value: Any) -> Any:
    nested = isinstance(value, list) and value and all(isinstance(each, list) for each in value)
    for inputs in value if nested else [value]:
        if not isinstance(inputs, list) or not all(type(each) is int and 1 <= each <= 12 for each in inputs):
            raise ValueError("should be a list of inputs from 1 to 12, or such a list for each module")
    return value


def _all_or_names(value: Any) -> Any:
    if value != "all" and not (isinstance(value, list) and all(isinstance(name, str) for name in value)):
        raise ValueError('should be "all", or a list of switches as the wiring page names them')
    return value


class Pack(Table):
    cell: str
    modules: int = Field(ge=1, le=MAX_MODULES)
    cells_per_module: Annotated[int | list[int], BeforeValidator(lambda sizes: checked_sizes(sizes, 2))]
    capacity_ah: float | None = Field(default=None, gt=0)

    @property
    def shape(self) -> Shape:
        return Shape.of(self.modules, self.cells_per_module)

    @model_validator(mode="before")
    @classmethod
    def _count_listed_modules(cls, table: Any) -> Any:
        return count_modules(table)


class Spi(Table):
    sck: PinName
    mosi: PinName
    miso: PinName


class Thermistor(Table):
    gpio: Ltc6811Gpio = 1
    r25_ohm: int = Field(default=10_000, ge=1000, le=1_000_000)
    beta_k: int = Field(default=3435, ge=2000, le=6000)
    series_ohm: int = Field(default=10_000, ge=1000, le=1_000_000)


class Ltc6811(Table):
    cs: PinName
    channels: Annotated[list[int] | list[list[int]], BeforeValidator(_inputs)] | None = None
    open_wire_repeats: int = Field(default=2, ge=2, le=10)
    thermistor: Thermistor | None = None


class CurrentSensor(Table):
    adc: PinName | None = None
    gpio: Ltc6811Gpio | None = None
    zero_mv: float = Field(ge=0, le=ADC_FULL_SCALE_MV)
    mv_per_a: Annotated[float, AfterValidator(_usable_gain)]

    @property
    def range_ma(self) -> int:
        """The most current that it reads in both directions."""
        return int(min(self.zero_mv, ADC_FULL_SCALE_MV - self.zero_mv) * 1000 / abs(self.mv_per_a))


class Currents(Table):
    string: CurrentSensor | None = None
    converters: list[CurrentSensor]
    reference_mv: int | None = Field(default=None, ge=3200, le=3400)  # of the board's ADC, if not 3300


class Trip(Table):
    pins: list[PinName] = Field(min_length=1, max_length=2)
    active: Level


class Legs(Table):
    complementary: list[PinPair] | None = None
    one_wire: list[PinPair] | None = None
    shutdown: PinName | None = None
    enables: list[PinName] | None = None

    @property
    def pairs(self) -> list[list[str]]:
        return self.complementary or self.one_wire or []


class Matrix(Table):
    latch: PinName | None = None
    enable: PinName | None = None
    lines: list[PinName] | None = None
    bus_live: PinName
    bus_live_active: Level
    order: Annotated[list[Annotated[str, Field(max_length=60)]], Field(max_length=_MOST_OUTPUTS)] | None = (
        None
    )
    active_low: Annotated[Literal["all"] | list[str], BeforeValidator(_all_or_names)] = Field(default=[])
    pulled_up: bool = False  # the user's word that the active-low lines are


class Signals(Table):
    led: PinName | None = None
    charge_allowed: PinName | None = None
    discharge_allowed: PinName | None = None


class Precharge(Table):
    pin: PinName
    duration_ms: int = Field(default=6000, ge=1, le=60_000)  # five time constants of 25 ohm and 48 mF


class Can(Table):
    frames: Literal["pylon", "victron"]
    cs: PinName | None = None  # of an MCP2515 on the SPI bus; without one, a pyboard's own controller
    crystal_mhz: Literal[8, 16] | None = None


class BoardFile(Table):
    version: int
    summary: str = Field(default="", max_length=200)
    mcu: McuName
    topology: TopologyName
    watchdog_ms: int | None = Field(default=None, le=8000)
    features: list[str] | None = None
    pack: Pack
    spi: Spi
    ltc6811: Ltc6811
    current: Currents
    trip: Trip
    legs: Legs | None = None
    matrix: Matrix | None = None
    signals: Signals = Signals()
    precharge: Precharge | None = None
    can: Can | None = None
    settings: dict[str, Any] = Field(default_factory=dict)  # the firmware checks these
