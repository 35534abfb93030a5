"""The evencell command: boards and data files."""

from evencell.command_line import make_app, run

app = make_app("Flash and talk to Evencell boards, fit cell files and size equalizers.")


def main() -> None:
    run(app)
