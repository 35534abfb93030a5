"""The project as users install it. The dependencies come from this environment, to keep the tests quick."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from evencell.boards import board_names
from evencell.resources import BOARDS, FIRMWARE_MAIN

ROOT = Path(__file__).resolve().parents[1]
SCENARIO = "fault-open-tap"
PIP_INSTALL = ("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target")
GIT = ("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false")
UNATTENDED = {"commission": ["--yes"], "monitor": ["--count", "1"]}
WHERE_THINGS_ARE = """
import evencell, evencell_fw, evencell_hil
from evencell.boards import load_board
from evencell.flash import firmware_files
from evencell.resources import BOARDS, FIRMWARE_MAIN
firmware_files(load_board("pico-cidab-16-lfp").config(), link=False)
print(evencell.__file__, evencell_fw.__file__, evencell_hil.__file__, BOARDS, FIRMWARE_MAIN, sep="\\n")
"""


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    """Built from the source distribution, so that this too must be complete."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the files as they are now, committed or not."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    run(*GIT, "init", folder)
    run(*GIT, "--git-dir", folder / ".git", "--work-tree", ROOT, "add", "--all", cwd=ROOT)
    run(*GIT, "commit", "--message", "Test", cwd=folder)
    return f"git+{folder.as_uri()}"


def install(source, folder):
    """Where it went, and the options that run a command on it from another folder."""
    site, elsewhere = folder / "site", folder / "elsewhere"
    elsewhere.mkdir()
    run(sys.executable, *PIP_INSTALL, site, source(folder / "source"))
    return site, {"cwd": elsewhere, "env": os.environ | {"PYTHONPATH": str(site)}}


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def from_git(tmp_path):
    return install(git_url, tmp_path)


@pytest.mark.parametrize("heading", ["Try it", "Put it on a bench", "Install it on a pack"])
def test_a_path_of_the_readme_can_be_followed(from_wheel, heading):
    """A served pack stands in for the board. Flashing is tested on the emulators."""
    site, there = from_wheel
    section = (ROOT / "README.md").read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = re.findall(r"^evencell(?! flash|-hil serve).*", section, re.MULTILINE)
    assert lines
    serve = site / "bin" / "evencell-hil", "serve", "cidab-13-cells", "--speed", "60"
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True, **there) as server:
        try:
            port = re.search(r"/dev/\S*\d", server.stdout.readline())[0]
            for line in lines:
                program, *words = shlex.split(line.replace("PORT", port), comments=True)
                run(site / "bin" / program, *words, *UNATTENDED.get(words[0], ()), **there)
        finally:
            server.terminate()


@pytest.mark.parametrize("source", ["from_wheel", "from_git"])
def test_an_installed_copy_works_from_another_folder(source, request):
    site, there = request.getfixturevalue(source)
    elsewhere = there["cwd"]

    places = [Path(line) for line in run(sys.executable, "-c", WHERE_THINGS_ARE, **there).splitlines()]
    assert all(place.is_relative_to(site.resolve()) for place in places)
    assert sorted(os.listdir(places[3])) == sorted(os.listdir(BOARDS))
    assert places[4].read_bytes() == FIRMWARE_MAIN.read_bytes()
    assert len(run(site / "bin" / "evencell", "boards", **there).splitlines()) == len(board_names())

    run(site / "bin" / "evencell-hil", "run", SCENARIO, "--out", "result", **there)
    summary = json.loads((elsewhere / "result" / "summary.json").read_text())
    assert summary["violations"] == []
    assert summary["time_s"] > 0
    assert (elsewhere / "result" / "report.html").stat().st_size > 0
