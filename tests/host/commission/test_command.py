from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from evencell.cli import app
from evencell.errors import InputError
from tests.host.commission.rig import Rig


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(rig, *arguments, typed=""):
        with patch("evencell.console.port.open_port", return_value=rig.cable), patch("signal.signal"):
            return CliRunner().invoke(app, ["commission", "cable", *arguments], typed, catch_exceptions=False)

    return invoke


def saved_zero_ma(rig):
    rig.bench.inject("power-cycle")
    return rig.bench.client.get("converter1_zero_ma")


@pytest.mark.parametrize(
    ("arguments", "typed", "zero_ma"),
    [(["--yes"], "", 0), (["--yes", "--save"], "", 40), ([], "y\n" * 20, 40), ([], "y\ny\ny\nn\ny\n", 0)],
)
def test_a_pass_exits_with_0_writes_a_report_and_saves_only_if_asked(
    run, tmp_path, arguments, typed, zero_ma
):
    rig = Rig(sensor={"converter_offset_ma": 40})
    result = run(rig, *arguments, typed=typed)
    assert result.exit_code == 0, result.output
    assert "Only the resistor ladder" in result.output
    (report,) = tmp_path.glob("commission-*.md")
    assert "**PASS" in report.read_text()
    assert saved_zero_ma(rig) == pytest.approx(zero_ma, abs=2)


def test_a_wrong_wire_exits_with_1_and_saves_nothing(run, tmp_path):
    rig = Rig(sensor={"converter_offset_ma": 40}, fault=[{"kind": "swapped-legs"}])
    result = run(rig, "--yes", "--save", "--report", "mine.md")
    assert result.exit_code == 1
    assert "FAIL: legs X and Y of module 1 are swapped" in (tmp_path / "mine.md").read_text()
    assert saved_zero_ma(rig) == 0


def test_without_an_answer_it_leaves_a_running_equalizer_alone(run):
    rig = Rig()
    rig.bench.client.start()
    assert run(rig).exit_code == 1
    assert rig.bench.client.status().state == "equalizing"


def test_a_report_that_could_not_be_written_is_refused_first(run):
    with pytest.raises(InputError, match="a folder that exists"):
        run(Rig(), "--report", "missing/report.md")
