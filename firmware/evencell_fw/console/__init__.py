"""The serial console: line editing, the command table and the outgoing queue."""
