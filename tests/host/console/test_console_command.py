import io
import re
from contextlib import closing
from pathlib import Path

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput

from evencell import Client
from evencell.console.port import ConsolePort
from evencell.console.prompt import ConsoleCompleter, interact
from evencell_fw.console.commands import COMMANDS

PAGE = Path(__file__).parents[3] / "docs" / "console.md"


def test_one_command_gives_its_reply_and_an_exit_status(cable, evencell):
    assert evencell("console", cable.name, "get", "threshold_mv") == (0, "threshold_mv = 10\nok\n", "")
    status, out, err = evencell("console", cable.name, "set", "undertemperature_c", "-99")
    assert (status, out) == (1, "")
    assert re.fullmatch(r"error: undertemperature_c must be .* not -99\n", err)
    cable.close()
    status, _, err = evencell("console", cable.name, "status")
    assert status == 3
    assert "does not exist" in err


def test_piped_lines_run_until_the_first_error(cable, evencell, monkeypatch):
    script = b"\xef\xbb\xbfset threshold_mv 7 # finer\r\n\r\nbogus\r\nstart\r\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(script)))
    status, out, err = evencell("console", cable.name)
    assert (status, out) == (1, "ok\n")
    assert "unknown command 'bogus'" in err
    with Client(cable.name, 60) as client:
        assert (client.get("threshold_mv"), client.status().state) == (7, "stopped")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ST", ["status", "start", "stop", "stream"]),
        ("get thr", ["threshold_mv"]),
        ("set threshold_mv 5 pol", ["policy"]),
        ("set policy ", ["auto", "published"]),
        ("set threshold_mv ", []),
    ],
)
def test_completion(direct, typed, offered):
    completions = ConsoleCompleter(direct).get_completions(Document(typed), CompleteEvent())
    assert [completion.text for completion in completions] == offered


def test_the_prompt_stops_on_ctrl_c_asks_before_exit_and_keeps_history(cable, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    with (
        closing(ConsolePort(cable.name, 60)) as port,
        create_pipe_input() as keys,
        create_app_session(keys, DummyOutput()),
    ):
        keys.send_text("start\rbogus\r\x03exit\rnget policy\rquit\r")
        interact(port)
    replies = capsys.readouterr().out.splitlines()[2:]
    assert replies.pop(1).startswith("error: unknown command")
    assert replies == ["ok", "state: stopped", "policy = published", "ok"]
    assert "+get policy" in (tmp_path / ".evencell_history").read_text()


def test_the_page_lists_the_firmwares_commands():
    table = PAGE.read_text().split("## Commands\n\n")[1].split("\n\n")[0].splitlines()[2:]
    assert table == [
        "| `{}` | {} |".format(f"{name} {form}".strip().replace("|", r"\|"), meaning)
        for name, _, _, form, meaning in COMMANDS
    ]


def test_the_page_explains_every_field_of_status(direct):
    fields = PAGE.read_text().split("## Status\n\n")[1].split("\n## ")[0]
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", fields, re.MULTILINE)))
    shown = [line.split(":")[0] for line in direct.command("status")]
    assert sorted(documented) == sorted([*shown, "precharge", "left_out"])  # only some boards have these


def test_the_pages_python_example_runs(cable, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    exec(example.replace('"/dev/ttyACM0"', f"{cable.name!r}, 60"), {})
    assert "equalizing" in capsys.readouterr().out
