"""The evencell command: boards and data files."""

from evencell.command_line import make_app, run
from evencell.commands.boards import boards
from evencell.commands.commission import commission
from evencell.commands.console import console
from evencell.commands.design import design
from evencell.commands.explain import explain
from evencell.commands.fit import fit
from evencell.commands.flash import flash
from evencell.commands.monitor import monitor
from evencell.commands.settings import settings

app = make_app("Flash and talk to Evencell boards, fit cell files and size equalizers.")
app.command()(boards)
app.command()(flash)
app.command()(commission)
app.command()(explain)
app.command(context_settings={"ignore_unknown_options": True})(console)  # as in `phase -30`
app.command()(monitor)
app.add_typer(settings, name="settings")
app.command()(design)
app.command()(fit)


def main() -> None:
    run(app)
