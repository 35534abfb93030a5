"""The STM32F405 registers that the legs use, as word offsets: their addresses would be big ints."""

# Viper cannot spell "-> None", so its procedures are annotated as returning an object.
# mypy: disable-error-code="return"

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    def ptr32(source: object) -> array[int]: ...


_PERIPHERALS = const(0x40000000)

TIM1 = const(0x10000 // 4)
TIM4 = const(0x00800 // 4)
TIM8 = const(0x10400 // 4)
CR1 = const(0)
CR2 = const(1)
SMCR = const(2)
SR = const(4)
EGR = const(5)
CCMR1 = const(6)
CCER = const(8)
CNT = const(9)
PSC = const(10)
ARR = const(11)
CCR1 = const(13)
BDTR = const(17)

RCC_APB1RSTR = const(0x23820 // 4)
RCC_APB2RSTR = const(0x23824 // 4)
RCC_APB1ENR = const(0x23840 // 4)
RCC_APB2ENR = const(0x23844 // 4)

_GPIOA = const(0x20000 // 4)
_GPIO_STRIDE = const(0x400 // 4)
_BSRR = const(6)

# A poll takes some tens of cycles, so these span many of the longest half periods.
_WINDOW_POLLS = const(4000)


def timer_output_switch(port: int, pin: int) -> tuple[int, ...]:
    """A switch is a register, a field in it, and the field's values for off and on. Off: a GPIO output."""
    return _GPIOA + port * _GPIO_STRIDE, 3 << 2 * pin, 1 << 2 * pin, 2 << 2 * pin


def level_switch(port: int, pin: int) -> tuple[int, ...]:
    return _GPIOA + port * _GPIO_STRIDE + _BSRR, 0, 1 << pin + 16, 1 << pin


@micropython.viper
def read(register: int) -> int:
    return ptr32(_PERIPHERALS)[register]


@micropython.viper
def write(register: int, value: int) -> object:
    ptr32(_PERIPHERALS)[register] = value


@micropython.viper
def modify(register: int, field: int, value: int) -> object:
    registers = ptr32(_PERIPHERALS)
    registers[register] = registers[register] & ~field | value


@micropython.viper
def throw(switches: object, on: int, counter: int, opens: int, width: int, wrap: int) -> object:
    """Throw two switches as soon as the counter is within `width` counts after `opens`.

    Everything is worked out beforehand, so that only two stores follow the poll that finds the window.
    """
    registers = ptr32(_PERIPHERALS)
    table = ptr32(switches)
    first = table[0]
    second = table[4]
    first_value = registers[first] & ~table[1] | table[2 + on]
    second_value = registers[second] & ~table[5] | table[6 + on]
    for _ in range(_WINDOW_POLLS):
        position = registers[counter] - opens
        if position < 0:
            position += wrap
        if position < width:
            break
    registers[first] = first_value
    registers[second] = second_value
