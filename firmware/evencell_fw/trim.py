"""Corrects each current sensor by the zero and gain that `evencell commission` has measured."""

from .errors import Refused
from .sample import NO_LINK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .sample import Sample
    from .settings import Row, Settings

_PERMILLE = 1000
_STRING = -1  # in place of a module

_ROWS: "tuple[Row, ...]" = (
    ("string_zero_ma", 0, (-10_000, 10_000), "what the string's sensor reads at zero"),
    ("string_gain_permille", 1000, (667, 1500), "true string current over its reading"),
    ("converter1_zero_ma", 0, (-500, 500), "what that module's sensor reads at zero"),
    ("converter1_gain_permille", 1000, (667, 1500), "true converter current over its reading"),
)


class Trim:
    def __init__(self, modules: int) -> None:
        self.sensors: list[tuple[int, int, int]] = []  # module, zero and gain of those that are trimmed
        self._modules = modules

    def setting_rows(self) -> "tuple[Row, ...]":
        rows = _ROWS
        for module in range(2, self._modules + 1):
            for name, default, allowed, meaning in _ROWS[2:]:
                rows += ((name.replace("1", str(module)), default, allowed, meaning),)
        return rows

    def take_settings(self, settings: "Settings", readable_ma: "dict[str, int]") -> None:
        """Refuses a trim under which a sensor would saturate before it showed its limit."""
        sensors = []
        for module in range(_STRING, self._modules):
            sensor = "string" if module == _STRING else f"converter{module + 1}"
            zero_ma, gain = (
                int(settings.get(sensor + "_zero_ma")),
                int(settings.get(sensor + "_gain_permille")),
            )
            if zero_ma or gain != _PERMILLE:
                sensors.append((module, zero_ma, gain))
                limit = "string_overcurrent_ma" if module == _STRING else "overcurrent_ma"
                most_ma = _trimmed(readable_ma.get(limit, 0), abs(zero_ma), gain)
                for name in (limit, "surge_current_ma") if module == _STRING else (limit,):
                    if limit in readable_ma and int(settings.get(name)) >= most_ma:
                        raise Refused(f"{name} must be below {most_ma}, all that the trimmed sensor reads")
        self.sensors = sensors

    def apply(self, sample: "Sample") -> None:
        """Allocates nothing. A reading that was not taken is an earlier one, and is trimmed already."""
        for module, zero_ma, gain in self.sensors:
            if module != _STRING:
                if not sample.status[module]:
                    sample.converter_ma[module] = _trimmed(sample.converter_ma[module], zero_ma, gain)
            elif sample.status[0] != NO_LINK:
                sample.string_ma = _trimmed(sample.string_ma, zero_ma, gain)


def _trimmed(reading_ma: int, zero_ma: int, gain: int) -> int:
    reading_ma -= zero_ma
    return reading_ma + reading_ma * (gain - _PERMILLE) // _PERMILLE
