"""The person at the bench, as commissioning talks to them."""

import math
import sys
import textwrap
from typing import Protocol

_TRIES = 3
_WIDTH = 100


class Operator(Protocol):
    def say(self, text: str) -> None: ...

    def allows(self, question: str) -> bool:
        """Whether to go on, as before any switch closes."""

    def offers(self, question: str) -> bool:
        """Whether they have done, or seen, something that takes hands or eyes."""

    def reads(self, question: str) -> float | None:
        """A number from a meter, or None to do without."""


class Terminal:
    """Anything but yes is no, and so is the end of the input."""

    def say(self, text: str) -> None:
        print(_wrapped(text), flush=True)

    def allows(self, question: str) -> bool:
        return self._ask(f"{question} [y/N]").lower() in ("y", "yes")

    offers = allows

    def reads(self, question: str) -> float | None:
        for _ in range(_TRIES):
            answer = self._ask(f"{question} [a number, or Enter to skip]")
            if not answer:
                break
            try:
                if math.isfinite(number := float(answer.lower().removesuffix("ma"))):
                    return number
            except ValueError:
                pass
            self.say(f"{answer[:20]!r} is not a number such as 640 or -12.5.")
        return None

    def _ask(self, prompt: str) -> str:
        try:
            answer = input(f"{_wrapped(prompt)} ").strip()
        except EOFError:
            print()
            return ""
        if not sys.stdin.isatty():
            print(answer)  # as a terminal would have shown it
        return answer


class Unattended(Terminal):
    """Allows every stage, and has neither hands nor a meter."""

    def allows(self, question: str) -> bool:
        self.say(f"{question} Yes.")
        return True

    def offers(self, question: str) -> bool:
        return False

    def reads(self, question: str) -> float | None:
        return None


def _wrapped(text: str) -> str:
    return "\n".join(
        textwrap.fill(
            line, _WIDTH, subsequent_indent=" " * 2 * line.startswith((" ", "-")), break_on_hyphens=False
        )
        for line in text.split("\n")
    )
