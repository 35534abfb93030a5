"""The interactive console, with history and completion."""

import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.patch_stdout import patch_stdout
from prompt_toolkit.shortcuts import confirm

from evencell.client import Client, CommandError
from evencell.console.port import ConsolePort
from evencell.errors import LinkError
from evencell_fw.console.commands import COMMANDS

_MEANINGS = {row[0]: row[4] for row in COMMANDS} | {"quit": "leave this program; the firmware carries on"}
_LISTEN_PAUSE_S = 0.02


class ConsoleCompleter(Completer):
    """Completes commands from the firmware's table, and settings and their words from the board itself."""

    def __init__(self, client: Client) -> None:
        self._settings = client.settings()
        # As in "policy: how cells are chosen (auto or published)".
        self._words = {
            name: client.command(f"help {name}")[0].rpartition("(")[2].rstrip(")").split(" or ")
            for name, value in self._settings.items()
            if isinstance(value, str)
        }

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before, _, begun = document.text_before_cursor.lower().rpartition(" ")
        words = before.split()
        for word in self._candidates(words):
            if word.startswith(begun):
                yield Completion(word, -len(begun), display_meta="" if words else _MEANINGS[word])

    def _candidates(self, words: list[str]) -> Sequence[str]:
        match words:
            case []:
                return list(_MEANINGS)
            case ["help"]:
                return [*(row[0] for row in COMMANDS), *self._settings]
            case ["get"]:
                return list(self._settings)
            case ["set", *pairs]:
                return self._words.get(pairs[-1], []) if len(pairs) % 2 else list(self._settings)
            case ["stream"]:
                return ["on", "off"]
            case ["phase"]:
                return ["off"]
        return []


class _Listener(threading.Thread):
    """Prints records and notices while the user types."""

    def __init__(self, port: ConsolePort, session: PromptSession[str]) -> None:
        super().__init__()
        self._port, self._session = port, session
        self._done = threading.Event()

    def run(self) -> None:
        try:
            while not self._done.wait(_LISTEN_PAUSE_S):
                self._port.listen()
                _print_unasked(self._port)
        except LinkError as error:
            app = self._session.app
            if app.loop:
                app.loop.call_soon_threadsafe(self._end_prompt, error)

    def _end_prompt(self, error: LinkError) -> None:
        if not self._session.app.is_done:
            self._session.app.exit(exception=error)

    def finish(self) -> None:
        self._done.set()
        if self.is_alive():
            self.join()


def interact(port: ConsolePort) -> None:
    client = Client(port)
    status, version = client.status(), client.version()
    print(
        f"evencell {version.firmware} on {port.name}: {status.topology}, "
        f"{status.shape} cells, {status.state}\n"
        "Tab completes. Ctrl-C stops equalizing. Ctrl-D or quit leaves, and the firmware carries on."
    )
    session = PromptSession[str](
        "evencell> ", history=_history(), completer=ConsoleCompleter(client), complete_while_typing=False
    )
    while True:
        try:
            if not _run_line(client, _ask(port, session)):
                return
        except KeyboardInterrupt:
            port.interrupt()
            print(f"state: {client.status().state}")
        except CommandError as refusal:
            print(f"error: {refusal}")


def _ask(port: ConsolePort, session: PromptSession[str]) -> str:
    listener = _Listener(port, session)
    with patch_stdout():
        try:
            return session.prompt(pre_run=listener.start).strip()
        except EOFError:
            return "quit"
        finally:
            listener.finish()


def _run_line(client: Client, line: str) -> bool:
    """Whether to go on afterwards."""
    leaves_firmware = line.lower() == "exit"
    if line.lower() == "quit":
        return False
    if leaves_firmware and not confirm("exit ends the firmware and its protection; quit only leaves. Go on?"):
        return True
    if line:
        print(*client.command(line), "ok", sep="\n")
    return not leaves_firmware


def _print_unasked(port: ConsolePort) -> None:
    while port.notices:
        print("!", port.notices.popleft())
    while port.records:
        print(port.records.popleft())


def _history() -> History:
    try:
        path = Path.home() / ".evencell_history"
        path.open("a").close()
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(path)
