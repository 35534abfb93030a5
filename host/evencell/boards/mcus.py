"""The two microcontroller boards: what each pin can do, and how MicroPython runs there."""

from dataclasses import dataclass
from typing import Literal

from evencell_fw.drivers.gate_pins import PICO_MAX_LEGS, PYBOARD_CHANNELS

McuName = Literal["rp2040", "stm32f405"]
Pin = int | str
"""What machine.Pin takes: a GP number on the Pico, a name on the pyboard."""


@dataclass(frozen=True)
class Mcu:
    title: str
    header: dict[str, str]
    """Each pin's name, and how to find it: the Pico's pin number, or the pyboard's chip port."""
    header_summary: str
    button: tuple[str, ...]
    """Header pins that a button on the board shorts to ground."""
    pulled_up: tuple[str, ...]
    """Header pins with a pull-up resistor on the board, which are high during a reset."""
    leds: tuple[str, ...]
    analog: tuple[str, ...]
    spi: dict[int, dict[str, tuple[str, ...]]]
    """For each bus, the pins that can carry sck, mosi and miso."""
    max_legs: int
    least_watchdog_ms: int
    """Outlasts start-up, and the longest stall of a flash write."""
    usb_vendor: int
    usb_products: range
    architecture: str
    module_words: tuple[str, ...]
    """A firmware module with one of these words in its name runs only on this chip."""
    installing_micropython: str


def _gp(*numbers: int) -> tuple[str, ...]:
    return tuple(f"GP{number}" for number in numbers)


_PICO_POSITIONS = (
    1,
    2,
    4,
    5,
    6,
    7,
    9,
    10,
    11,
    12,
    14,
    15,
    16,
    17,
    19,
    20,
    21,
    22,
    24,
    25,
    26,
    27,
    29,
    31,
    32,
    34,
)
_PYBOARD_PORTS = (
    "X1=PA0 X2=PA1 X3=PA2 X4=PA3 X5=PA4 X6=PA5 X7=PA6 X8=PA7 X9=PB6 X10=PB7 X11=PC4 X12=PC5 X17=PB3 X18=PC13 "
    "X19=PC0 X20=PC1 X21=PC2 X22=PC3 Y1=PC6 Y2=PC7 Y3=PB8 Y4=PB9 Y5=PB12 Y6=PB13 Y7=PB14 Y8=PB15 Y9=PB10 "
    "Y10=PB11 Y11=PB0 Y12=PB1"
)

PICO = Mcu(
    title="Raspberry Pi Pico",
    header={
        name: f"pin {position}"
        for name, position in zip(_gp(*range(23), 26, 27, 28), _PICO_POSITIONS, strict=True)
    },
    header_summary="GP0 to GP22 and GP26 to GP28",
    button=(),
    pulled_up=(),
    leds=_gp(25),
    analog=_gp(26, 27, 28),
    spi={
        0: {"sck": _gp(2, 6, 18, 22), "mosi": _gp(3, 7, 19), "miso": _gp(0, 4, 16, 20)},
        1: {"sck": _gp(10, 14, 26), "mosi": _gp(11, 15, 27), "miso": _gp(8, 12, 28)},
    },
    max_legs=PICO_MAX_LEGS,
    least_watchdog_ms=2000,
    usb_vendor=0x2E8A,
    usb_products=range(0x0005, 0x0006),
    architecture="armv6m",
    module_words=("pico", "rp2"),
    installing_micropython=(
        "hold BOOTSEL while you plug the Pico in, then copy the .uf2 file from "
        "https://micropython.org/download/RPI_PICO/ to the RPI-RP2 drive"
    ),
)

PYBOARD = Mcu(
    title="pyboard 1.1",
    header=dict(pair.split("=") for pair in _PYBOARD_PORTS.split()),
    header_summary="X1 to X12, X17 to X22 and Y1 to Y12",
    button=("X17",),
    pulled_up=("X9", "X10", "Y9", "Y10"),
    leds=("LED_GREEN", "LED_YELLOW", "LED_BLUE"),  # MicroPython shows unsaved data on the red one
    analog=(*(f"X{number}" for number in (*range(1, 9), 11, 12, *range(19, 23))), "Y11", "Y12"),
    spi={
        1: {"sck": ("X6",), "mosi": ("X8",), "miso": ("X7",)},
        2: {"sck": ("Y6",), "mosi": ("Y8",), "miso": ("Y7",)},
    },
    max_legs=len(PYBOARD_CHANNELS) - 1,  # the shutdown line takes a channel
    least_watchdog_ms=2000,
    usb_vendor=0xF055,
    usb_products=range(0x9800, 0x980B),
    architecture="armv7emsp",
    module_words=("pyboard", "stm32"),
    installing_micropython=(
        "join the pyboard's DFU pin to 3V3 and press RST, then write the .dfu file from "
        "https://micropython.org/download/PYBV11/ with `dfu-util --alt 0 -D FILE`"
    ),
)

PYBOARD_CAN_RX, PYBOARD_CAN_TX = "Y3", "Y4"

MCUS: dict[str, Mcu] = {"rp2040": PICO, "stm32f405": PYBOARD}


def machine_pin(name: str) -> Pin:
    return int(name.removeprefix("GP")) if name.startswith("GP") else name
