"""Runs the gate drivers on an emulated Pico or a model of the pyboard's timers, and checks their edges."""
