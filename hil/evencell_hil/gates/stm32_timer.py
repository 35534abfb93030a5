"""Register-level models of STM32F405 timers that count up: an advanced one, and a plain one as its master.

They cover only what the legs need, and refuse anything else rather than guess at it.
"""

from collections.abc import Callable

from evencell.errors import EvencellError

CR1, CR2, SMCR, SR, CCMR1, CCMR2, CCER, CNT, ARR, CCR1, BDTR = (
    0x00, 0x04, 0x08, 0x10, 0x18, 0x1C, 0x20, 0x24, 0x2C, 0x34, 0x44
)  # fmt: skip
EGR, PSC = 0x14, 0x28
_CHANNELS = range(3)
_MODELLED_BITS = {
    CR1: 0x0001,  # CEN
    CR2: 0x3F75,  # idle levels, MMS, CCUS, CCPC
    SMCR: 0x0077,  # TS, SMS
    SR: 0xFFFF,
    CCMR1: 0x7070,  # OCxM
    CCMR2: 0x0070,
    CCER: 0x0555,  # CCxE, CCxNE
    CNT: 0xFFFF,
    ARR: 0xFFFF,
    BDTR: 0xBCFF,  # MOE, BKP, BKE, OSSR, OSSI, DTG
} | {CCR1 + 4 * channel: 0xFFFF for channel in _CHANNELS}
_MASTER_BITS = {CR1: 0x0001, CR2: 0x0070, SR: 0xFFFF, EGR: 0x0001, CNT: 0xFFFF, PSC: 0xFFFF, ARR: 0xFFFF}
_PRELOADED = (CCMR1, CCMR2, CCER)  # with CCPC, what is written to these waits for a commutation event
_CCPC, _CCUS = 1 << 0, 1 << 2
_UIF, _COMIF, _BIF = 1 << 0, 1 << 5, 1 << 7
_OSSI, _OSSR, _BKE, _BKP, _MOE = 1 << 10, 1 << 11, 1 << 12, 1 << 13, 1 << 15
_FROZEN, _TOGGLE, _FORCE_LOW, _FORCE_HIGH = 0, 3, 4, 5
_TRIGGER_MODE = 6
_MMS_ENABLE, _MMS_UPDATE = 1, 2
NEVER = 1 << 60


class NotModelled(EvencellError):
    pass


def _check_modelled(bits: dict[int, int], offset: int, value: int) -> None:
    if offset not in bits or value & ~bits[offset]:
        raise NotModelled(f"timer register {offset:#x} = {value:#x}")


class MasterTimer:
    """TIM4. Ticks are those of the advanced timers, whose clock is twice as fast."""

    _TICKS_PER_CLOCK = 2

    def __init__(self, on_trigger: Callable[[], None]) -> None:
        self.registers = dict.fromkeys(_MASTER_BITS, 0) | {ARR: 0xFFFF}
        self._on_trigger = on_trigger
        self._ticks_per_count = self._TICKS_PER_CLOCK
        self._spare_ticks = 0

    def write(self, offset: int, value: int) -> None:
        _check_modelled(_MASTER_BITS, offset, value)
        if offset == CR2 and value >> 4 != _MMS_UPDATE:
            raise NotModelled(f"master mode {value >> 4}")
        if offset != EGR:
            self.registers[offset] = self.registers[SR] & value if offset == SR else value
        elif value:
            self._update()

    def ticks_to_next_change(self) -> int:
        if not self.registers[CR1]:
            return NEVER
        return (self.registers[ARR] + 1 - self.registers[CNT]) * self._ticks_per_count - self._spare_ticks

    def advance(self, ticks: int) -> None:
        """By no more than `ticks_to_next_change`."""
        if self.registers[CR1]:
            counts, self._spare_ticks = divmod(self._spare_ticks + ticks, self._ticks_per_count)
            self.registers[CNT] += counts
            if self.registers[CNT] > self.registers[ARR]:
                self._update()

    def _update(self) -> None:
        self._ticks_per_count = self._TICKS_PER_CLOCK * (self.registers[PSC] + 1)
        self.registers[CNT] = self._spare_ticks = 0
        self.registers[SR] |= _UIF
        self._on_trigger()


class Timer:
    """TIM1 or TIM8, with no prescaler."""

    def __init__(self) -> None:
        self.registers = dict.fromkeys(_MODELLED_BITS, 0) | {ARR: 0xFFFF}
        self._in_force = dict.fromkeys(_PRELOADED, 0)
        self._reference = [False for _ in _CHANNELS]
        self._dead_ticks_left = [0 for _ in _CHANNELS]
        self._break_level: bool | None = None

    @property
    def trigger_output(self) -> bool:
        return self.registers[CR2] >> 4 & 7 == _MMS_ENABLE and self._counting

    @property
    def period_ticks(self) -> int:
        """After this many, toggling channels repeat themselves."""
        return 2 * (self.registers[ARR] + 1) if self._counting else 1

    def write(self, offset: int, value: int) -> None:
        _check_modelled(_MODELLED_BITS, offset, value)
        # Status flags can only be cleared.
        self.registers[offset] = self.registers[SR] & value if offset == SR else value
        if offset in _PRELOADED and not self.registers[CR2] & _CCPC:
            self._in_force[offset] = value
        self._follow_modes()

    def _follow_modes(self) -> None:
        for channel in _CHANNELS:
            mode = self._mode(channel)
            if mode in (_FORCE_LOW, _FORCE_HIGH):
                self._set_reference(channel, mode == _FORCE_HIGH)
            elif mode not in (_FROZEN, _TOGGLE):
                raise NotModelled(f"output mode {mode}")
        self._apply_break()

    def trigger(self, source: int) -> None:
        """A rising edge on ITR0 to ITR3."""
        if self.registers[SMCR] >> 4 == source and self.registers[CR2] & (_CCPC | _CCUS) == _CCPC | _CCUS:
            self._in_force = {offset: self.registers[offset] for offset in _PRELOADED}
            self.registers[SR] |= _COMIF
            self._follow_modes()
        if self.registers[SMCR] == source << 4 | _TRIGGER_MODE and not self._counting:
            if self.registers[CNT] in (self.registers[CCR1 + 4 * channel] for channel in self._toggling()):
                raise NotModelled("starting a counter on a compare value")
            self.registers[CR1] = 1

    def set_break_pin(self, level: bool | None) -> None:
        """None while no pin is routed to the break input."""
        self._break_level = level
        self._apply_break()

    def ticks_to_next_change(self) -> int:
        waits = [left for left in self._dead_ticks_left if left]
        if self._counting:
            waits += [self._ticks_to_match(channel) for channel in self._toggling()]
        return min(waits, default=NEVER)

    def advance(self, ticks: int) -> None:
        """By no more than `ticks_to_next_change`."""
        self._dead_ticks_left = [max(0, left - ticks) for left in self._dead_ticks_left]
        if self._counting:
            if self.registers[CNT] > self.registers[ARR]:
                raise NotModelled("a counter above its reload value")
            for channel in self._toggling():
                if self._ticks_to_match(channel) == ticks:
                    self._set_reference(channel, not self._reference[channel])
            self.registers[CNT] = (self.registers[CNT] + ticks) % (self.registers[ARR] + 1)

    def output(self, channel: int, complementary: bool) -> bool | None:
        """The level of CHx or CHxN (channel 0 is CH1), or None if the timer does not drive it."""
        enables = self._in_force[CCER] >> 4 * channel & 0b101
        if not enables:
            return None
        if not self.registers[BDTR] & _MOE:
            idle_level = bool(self.registers[CR2] >> 8 + 2 * channel + complementary & 1)
            return idle_level if self.registers[BDTR] & _OSSI else None
        if not enables & (0b100 if complementary else 0b001):
            return False if self.registers[BDTR] & _OSSR else None
        if enables != 0b101:
            return self._reference[channel]
        return self._reference[channel] != complementary and not self._dead_ticks_left[channel]

    @property
    def _counting(self) -> bool:
        return bool(self.registers[CR1])

    def _mode(self, channel: int) -> int:
        return self._in_force[CCMR1 + 4 * (channel // 2)] >> 8 * (channel % 2) + 4 & 7

    def _toggling(self) -> list[int]:
        return [channel for channel in _CHANNELS if self._mode(channel) == _TOGGLE]

    def _ticks_to_match(self, channel: int) -> int:
        compare, reload = self.registers[CCR1 + 4 * channel], self.registers[ARR]
        return NEVER if compare > reload else (compare - self.registers[CNT] - 1) % (reload + 1) + 1

    def _set_reference(self, channel: int, high: bool) -> None:
        if high != self._reference[channel]:
            self._reference[channel] = high
            self._dead_ticks_left[channel] = self._dead_ticks()

    def _dead_ticks(self) -> int:
        code = self.registers[BDTR] & 0xFF
        if code < 0x80:
            return code
        if code < 0xC0:
            return (64 + (code & 0x3F)) * 2
        return (32 + (code & 0x1F)) * (8 if code < 0xE0 else 16)

    def _apply_break(self) -> None:
        control = self.registers[BDTR]
        if control & _BKE and self._break_level == bool(control & _BKP):
            self.registers[BDTR] &= ~_MOE
            self.registers[SR] |= _BIF
