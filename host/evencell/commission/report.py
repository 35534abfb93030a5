"""What commissioning has found, and how it ended."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

LADDER_ONLY = (
    "a switch on the wrong tap or the wrong output, or an odd pair exchanged with an even one, "
    "which shorts a cell as soon as it is selected",
    "sense taps out of order, which can destroy the LTC6811 as the connector goes in",
    "a welded switch that the detector misses, or a detector that is blind to one bank",
    "an overcurrent comparator that does not trip, and gate signals without dead time",
)


class Miswired(Exception):
    """The hardware disagrees with its board file. The message names the part."""


class Unfinished(Exception):
    """Commissioning cannot go on, though nothing is known to be wrong."""


@dataclass
class Report:
    """`say` hears each finding as it is made."""

    say: Callable[[str], None] = print
    subject: str = ""
    stages: dict[str, list[str]] = field(default_factory=dict)
    unchecked: list[str] = field(default_factory=list)
    measured: dict[str, int] = field(default_factory=dict)  # as the firmware's settings
    verdict: str = "NOT FINISHED: interrupted"
    passed: bool = False
    saved: bool = False
    began: datetime = field(default_factory=lambda: datetime.now().astimezone())

    def begin(self, stage: str) -> None:
        self.stages[stage] = []
        self.say(f"\n{len(self.stages)}. {stage}")

    def note(self, finding: str) -> None:
        finding = finding[0].upper() + finding[1:]
        self.stages[next(reversed(self.stages))].append(finding)
        self.say(f"  {finding}")

    def skip(self, what: str) -> None:
        self.unchecked.append(what)
        self.say(f"  Not checked: {what}")

    def as_markdown(self) -> str:
        fate = "saved" if self.saved else "not saved"
        sections = {
            **self.stages,
            f"Measured settings, {fate}": [f"`{name} = {value}`" for name, value in self.measured.items()],
            "Not checked": self.unchecked,
            "Only the resistor ladder finds these safely": list(LADDER_ONLY),
        }
        parts = [
            "# Commissioning report",
            f"{self.subject}, {self.began:%Y-%m-%d %H:%M %z}",
            f"**{self.verdict}**",
        ]
        for title, lines in sections.items():
            if lines:
                parts += [f"## {title}", "\n".join(f"- {line}" for line in lines)]
        return "\n\n".join(parts) + "\n"
