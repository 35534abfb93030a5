import pytest

from evencell.cli import main


@pytest.fixture
def evencell(monkeypatch, capsys):
    """Run the command line; give its exit status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["evencell", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run
