"""What the gate drivers can do, and on which pins. Plain data, so that the host can check a board file."""

MIN_FREQUENCY_HZ = 20_000
MAX_FREQUENCY_HZ = 250_000
# The dead time may take up to this part of the period.
MAX_DEAD_TIME_DIVISOR = 8

PICO_MAX_LEGS = 8

# A leg's high-side pin: the low-side pins that can complete the pair.
PYBOARD_PAIRS = {"Y1": ("X6", "X8"), "Y2": ("Y11", "Y7")}
# A one-wire leg's input, or the shutdown line: its timer, its channel, and whether it is the N output.
PYBOARD_CHANNELS = {
    "Y1": (8, 1, False),
    "Y2": (8, 2, False),
    "Y12": (8, 3, True),
    "X8": (1, 1, True),
    "Y11": (1, 2, True),
    "Y8": (1, 3, True),
}
# The trip signal must reach the break pin of each timer in use.
PYBOARD_BREAK_PINS = {8: "X7", 1: "Y5"}
