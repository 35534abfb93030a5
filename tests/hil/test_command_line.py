"""evencell-hil as a user runs it."""

import json
import subprocess
import sys

import pytest
import serial
from vcd.reader import TokenKind, tokenize

SHORT = "duration_s = 20\npolicy = 'published'\n[pack]\ninitial_ocv_v = [3.5, 3.9, 3.7, 3.6]\n"
COMMAND = [sys.executable, "-c", "from evencell_hil.cli import main; main()"]


@pytest.fixture
def hil(tmp_path):
    def run(*arguments, scenario=SHORT):
        (tmp_path / "case.toml").write_text(scenario)
        return subprocess.run(
            [*COMMAND, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=120
        )

    return run


def test_a_run_writes_its_four_files(hil, tmp_path):
    result = hil("run", "case.toml", "--seed", "3")
    assert (result.returncode, result.stderr) == (0, "")
    assert "true 39" in result.stdout
    folder = tmp_path / "out/case"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["outcome"], summary["time_s"], summary["reselections"]) == ("timeout", 20, 1)
    assert "<html" in (folder / "report.html").read_text(encoding="utf-8")
    assert len((folder / "trace.csv").read_text().splitlines()) == 202
    with (folder / "switches.vcd").open("rb") as file:
        tokens = list(tokenize(file))
    names = {token.var.id_code: token.var.reference for token in tokens if token.kind is TokenKind.VAR}
    changes = [token.scalar_change for token in tokens if token.kind is TokenKind.CHANGE_SCALAR]
    raised = [names[change.id_code] for change in changes if change.value == "1"]
    assert len(set(names.values())) == 2 * 6 + 2 + 3
    assert [name.startswith("leg") for name in raised[2:]] == [False] * 6 + [True] * 2


@pytest.mark.parametrize(
    ("arguments", "scenario", "status", "message"),
    [
        ((), SHORT + "[expect]\noutcome = 'balanced'", 1, "outcome = balanced, but got timeout"),
        ((), SHORT + "[circuit]\nswitch_off_us = 3000\nswitch_on_us = 30000", 1, "legs-before-settling"),
        ((), "polcy = 'auto'", 2, "case.toml: unknown key 'polcy' (did you mean 'policy'?)"),
        (("--target", "micropyton"), SHORT, 2, "did you mean 'micropython'"),
        (("--out", "case.toml"), SHORT, 2, "case.toml"),
        (("--target", "./no-such-port"), SHORT, 3, "does not exist"),
    ],
)
def test_exit_status_and_message(hil, arguments, scenario, status, message):
    result = hil("run", "case.toml", *arguments, scenario=scenario)
    assert result.returncode == status
    assert message in result.stdout + result.stderr
    assert "Traceback" not in result.stderr


def test_list_names_and_prints_scenarios(hil):
    assert any(line.startswith("demo ") for line in hil("list").stdout.splitlines())
    assert "initial_ocv_v" in hil("list", "demo").stdout


@pytest.mark.parametrize("options", [(), ("--tcp", "--target", "cpython")])
def test_serve_offers_the_console_to_one_program_after_another(options):
    def ask(port, line):
        port.write(line)
        return port.read_until(b"\r\nok\r\n").decode()

    with subprocess.Popen(
        [*COMMAND, "serve", "cidab-12-cells", *options], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            name = server.stdout.readline().strip()
            with serial.serial_for_url(name, timeout=30) as port:
                assert "state: stopped" in ask(port, b"STATUS\r\n")
                assert ask(port, b"start\r") == "start\r\nok\r\n"
            with serial.serial_for_url(name, timeout=30) as port:
                assert any("transfer: 2>8" in ask(port, b"status\n") for _ in range(5000))
        finally:
            server.terminate()
    assert server.returncode == 0
