"""A live view and a log of a running firmware."""
