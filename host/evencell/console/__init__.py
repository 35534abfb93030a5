"""The host's side of the firmware's console: its port, its replies, and the tools that use them."""

DEFAULT_TIMEOUT_S = 5.0
