"""A typed client for the firmware's console."""

import time
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from typing import Self, TypeVar

from evencell.console import DEFAULT_TIMEOUT_S, replies
from evencell.console.port import ConsolePort
from evencell.console.replies import CellReading, Faults, Record, Setting, Status, Version
from evencell.errors import EvencellError, InputError, LinkError
from evencell_fw.console.commands import COMMANDS
from evencell_fw.console.line import MAX_LINE

_MOST_PAIRS = next(row[2] for row in COMMANDS if row[0] == "set") // 2

# Runs a console line and returns its reply, whose last line is `ok` or `error: CAUSE`.
Execute = Callable[[str], list[str]]
Reply = TypeVar("Reply")
Parsed = TypeVar("Parsed")


class CommandError(EvencellError):
    """The firmware refused a command. The message is the cause that it gave."""


class Client:
    """Talks to the firmware behind a port (a device or a pyserial URL), or through an Execute function.

    A refusal raises CommandError. A lost, silent or garbled link raises LinkError.
    """

    def __init__(self, port: str | ConsolePort | Execute, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        if isinstance(port, str):
            port = ConsolePort(port, timeout_s)
        self._port = port if isinstance(port, ConsolePort) else None
        self._execute = port.execute if isinstance(port, ConsolePort) else port

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the port. The firmware carries on as it was."""
        if self._port:
            self._port.close()

    def command(self, line: str) -> list[str]:
        """Run any command, and return the lines before its `ok`."""
        line = " ".join(word for word in line.replace("\t", " ").split(" ") if word)
        if not (line and line.isascii() and line.isprintable()) or "~" in line or line[0] in "@!":
            raise CommandError(f"{line[:60]!r} is not a command: one line of printable ASCII, without ~")
        if len(line) > MAX_LINE:
            raise CommandError(f"the line is longer than {MAX_LINE} characters")
        *lines, last = self._execute(line)
        if last != "ok":
            raise CommandError(last.removeprefix("error: "))
        return lines

    def status(self) -> Status:
        return _parse(replies.parse_status, self.command("status"))

    def cells(self, full: bool = False) -> list[CellReading]:
        """With full, also what the firmware has learned of each; the first release refuses that."""
        return _parse(replies.parse_cells, self.command("cells full" if full else "cells"))

    def faults(self) -> Faults:
        return _parse(replies.parse_faults, self.command("faults"))

    def version(self) -> Version:
        return _parse(replies.parse_version, self.command("version"))

    def start(self) -> None:
        self.command("start")

    def stop(self) -> None:
        self.command("stop")

    def clear(self, fault: str | None = None) -> None:
        """To name a sensor's fault is to vouch for that sensor."""
        self.command("clear" if fault is None else f"clear {_word(fault)}")

    def save(self) -> None:
        self.command("save")

    def defaults(self) -> None:
        self.command("defaults")

    def settings(self) -> dict[str, Setting]:
        return _parse(replies.parse_settings, self.command("get"))

    def get(self, name: str) -> Setting:
        lines = self.command(f"get {_word(name)}")
        return _parse(lambda reply: replies.parse_settings(reply)[name.lower()], lines)

    def set(self, **values: Setting) -> None:
        """Change settings: all of them or, if the firmware refuses any, none."""
        waiting = _batches(values)
        before = self.settings() if len(waiting) > 1 else {}
        done: list[Mapping[str, Setting]] = []
        try:
            while waiting:
                batch = self._set_any(waiting)
                waiting.remove(batch)
                done.append(batch)
        except CommandError:
            for batch in reversed(done):
                for undoing in _batches({name: before[name.lower()] for name in batch}):
                    self.command(_set_line(undoing))
            raise

    def _set_any(self, batches: list[Mapping[str, Setting]]) -> Mapping[str, Setting]:
        """Apply the first batch that is accepted: one may contradict a value that another will change."""
        refusals = []
        for batch in batches:
            try:
                self.command(_set_line(batch))
                return batch
            except CommandError as refusal:
                refusals.append(str(refusal))
        raise CommandError("; ".join(dict.fromkeys(refusals)))

    def stream(self, period_ms: int = 1000) -> Generator[Record, None, None]:
        """Yield a record every period. Closing the generator turns the stream off."""
        port = self._port
        if port is None:
            raise InputError("only a client on a port can stream")
        if period_ms <= 0:
            raise InputError(f"the period should be greater than 0 ms, not {period_ms}")
        port.records.clear()
        self.command(f"stream {period_ms}")
        try:
            while True:
                deadline = time.monotonic() + period_ms / 1000 + port.timeout_s
                while not port.records:
                    if time.monotonic() > deadline:
                        raise LinkError(f"the stream from {port.name} has stopped")
                    port.listen()
                yield _parse(replies.parse_record, port.records.popleft())
        finally:
            with suppress(LinkError):
                self.command("stream off")

    def notices(self) -> list[str]:
        """What the firmware has announced unasked, such as new faults, since the last call."""
        queue = self._port.notices if self._port else None
        return [queue.popleft() for _ in range(len(queue))] if queue else []


def _parse(parser: Callable[[Reply], Parsed], reply: Reply) -> Parsed:
    try:
        return parser(reply)
    except (ValueError, KeyError) as error:
        raise LinkError(
            f"cannot read the firmware's reply ({error}); is another program using the port, "
            "or is the firmware of another release?"
        ) from error


def _word(value: Setting) -> str:
    if str(value).split() != [str(value)]:
        raise CommandError(f"{value!r} should be one word")
    return str(value)


def _set_line(values: Mapping[str, Setting]) -> str:
    return " ".join(["set", *(f"{_word(name)} {_word(value)}" for name, value in values.items())])


def _batches(values: Mapping[str, Setting]) -> list[Mapping[str, Setting]]:
    """The values, in as few `set` lines as hold them."""
    batches: list[Mapping[str, Setting]] = []
    for name, value in values.items():
        grown = {**batches[-1], name: value} if batches else {}
        if grown and len(grown) <= _MOST_PAIRS and len(_set_line(grown)) <= MAX_LINE:
            batches[-1] = grown
        else:
            batches.append({name: value})
    return batches
