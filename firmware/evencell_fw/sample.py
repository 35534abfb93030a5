"""One reading of every sensor, in buffers that are allocated once."""

from array import array

# What the front end says of a module's cell and temperature readings.
VALID = 0
NOT_READY = 1  # no conversion yet, or the first open-wire test is still running
CORRUPT = 2  # checksum error
NO_LINK = 3  # the bench that supplies the readings has gone silent


def zeros(count: int) -> "array[int]":
    return array("i", bytes(4 * count))


class Sample:
    """Index 0 is the cell or module at the pack's negative end."""

    def __init__(self, modules: int, cells_per_module: int) -> None:
        self.cell_uv = zeros(modules * cells_per_module)  # never negative
        self.temperature_mc = zeros(modules)  # thousandths of a degree Celsius
        self.status = bytearray([NOT_READY] * modules)
        self.converter_ma = zeros(modules)  # mean current that a module's converter draws
        self.string_ma = 0  # positive into the cells
        self.open_tap = 0  # lowest open tap at the last test, or 0; tap N lies below cell N
        self.tripped = False  # the overcurrent comparator has cut the gates
        self.expired = False  # the dead-man has
        self.bus_live = False  # some switch still joins a tap to a matrix bus
