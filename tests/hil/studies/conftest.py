import sys
from typing import NamedTuple

import pytest

from evencell_hil.cli import main


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def hil(tmp_path, monkeypatch, capsys):
    """Runs evencell-hil in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["evencell-hil", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return Ended(ending.value.code, *capsys.readouterr())

    return run
