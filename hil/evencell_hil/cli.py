"""The evencell-hil command: the bench."""

from evencell.command_line import make_app, run
from evencell_hil.commands.compare import compare
from evencell_hil.commands.run import run as run_command
from evencell_hil.commands.scenarios import list_scenarios
from evencell_hil.commands.serve import serve
from evencell_hil.commands.sweep import sweep

app = make_app("Test the Evencell firmware against a simulated pack.")
app.command("run")(run_command)
app.command()(serve)
app.command("list")(list_scenarios)
app.command()(compare)
app.command()(sweep)


def main() -> None:
    run(app)
