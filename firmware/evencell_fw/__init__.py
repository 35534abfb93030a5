"""Evencell firmware. The same files run on a board, on MicroPython's Unix port and on CPython."""

VERSION = "0.2.0"
