"""The failures that the command lines report as a message and an exit status."""


class EvencellError(Exception):
    exit_status = 1


class InputError(EvencellError):
    """A file, flag or value that cannot be used. The message names the cause and what is allowed."""

    exit_status = 2


class LinkError(EvencellError):
    """The firmware cannot be reached, or has stopped answering."""

    exit_status = 3
