"""The manual against the product: its tables, links, examples and commands."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main

from benchmarks.fault_reactions import declared_rows
from evencell import cli
from evencell_fw.settings import Settings, describe_allowed
from evencell_hil import cli as hil_cli
from evencell_hil.bench import run_scenario
from evencell_hil.expect import Expect
from evencell_hil.scenario import BENCH_FAULTS, Scenario, make_scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAMS = {"evencell": cli.app, "evencell-hil": hil_cli.app}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language=r"\w*"):
    found = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [body for kind, body in found if re.fullmatch(language, kind)]


def command_lines():
    for path in PAGES:
        for block in blocks(path.read_text(encoding="utf-8"), "sh|"):
            for line in block.replace("\\\n", " ").splitlines():
                if line.removeprefix("$ ").startswith(
                    ("evencell ", "evencell-hil ", "make ", "python bench")
                ):
                    yield pytest.param(line.removeprefix("$ "), id=f"{path.stem}: {line[:50]}")


@pytest.mark.parametrize("line", list(command_lines()))
def test_every_command_is_one_that_the_product_accepts(line):
    program, *words = shlex.split(re.sub(r" [<>|&] .*|[][]", "", line), comments=True)
    if program == "make":
        assert subprocess.run(["make", "-n", *words], cwd=ROOT, capture_output=True).returncode == 0
    elif program == "python":
        assert (ROOT / words[0]).is_file()
    else:
        command = typer.main.get_command(PROGRAMS[program])
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert command.make_context(program, words).args == []


def test_the_bench_pages_commands_run(tmp_path):
    for line in blocks(page("bench.md"), "sh")[0].splitlines():
        runner = f"{shlex.quote(sys.executable)} -c 'from evencell_hil.cli import main; main()'"
        subprocess.run(line.replace("evencell-hil", runner, 1), shell=True, cwd=tmp_path, check=True)
    assert (tmp_path / "out/mine/report.html").is_file()


def test_the_bench_pages_scenario_passes():
    assert run_scenario(make_scenario(tomllib.loads(blocks(page("bench.md"), "toml")[0])))["passed"]


def test_the_bench_pages_test_passes(tmp_path):
    (tmp_path / "test_example.py").write_text(blocks(page("bench.md"), "python")[0])
    assert subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path).returncode == 0


def test_the_bench_page_names_every_key_and_fault():
    text = page("bench.md")
    names = [
        *Scenario.model_fields,
        *BENCH_FAULTS,
        *(name.removeprefix("max_") for name in Expect.model_fields),
    ]
    assert [name for name in names if not re.search(rf"`\[*{name}\]*`", text)] == []


def test_the_fault_table_is_the_firmwares():
    rows = [line for line in page("faults.md").splitlines() if re.fullmatch(r"\| `.*\| [\d.]+ s \|", line)]
    assert [row.rsplit("|", 2)[0] + "|" for row in rows] == list(declared_rows().values())


def test_the_settings_table_is_the_firmwares():
    scenario = make_scenario({})
    config = scenario.firmware_config(scenario.make_plant(0))
    del config["longest_sample_period_ms"]
    settings = Settings(config)
    rows = re.findall(r"^\| `(\w+)` \| (.*) \| (.*) \| (.*) \|$", page("settings.md"), re.MULTILINE)
    for name, default, allowed, meaning in rows:
        row = settings.row(name)
        assert default in ("cell", str(row[1])), name
        assert allowed in ("cell", describe_allowed(row)), name
        assert meaning == row[3]
    documented = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    assert [row[0] for row in settings.rows if f"`{row[0]}`" not in documented] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_every_link_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
