"""The evencell command: boards and data files."""

from evencell.command_line import make_app, run
from evencell.commands.boards import boards
from evencell.commands.fit import fit
from evencell.commands.design import design
from evencell.commands.flash import flash

app = make_app("Flash and talk to Evencell boards, fit cell files and size equalizers.")
app.command()(boards)
app.command()(flash)
app.command()(design)
app.command()(fit)


def main() -> None:
    run(app)
