"""The Evencell bench: runs the firmware against a simulated pack."""
