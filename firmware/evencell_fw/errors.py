"""The one exception that the firmware raises on purpose."""


class Refused(ValueError):
    """A request that is malformed or unsafe. Nothing was changed; the message names the cause."""
