"""The official MicroPython image on an emulated Pico. Time passes only inside the run methods."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import PurePosixPath
from typing import Any

from rp2040py.boards import BoardSpec
from rp2040py.device.base_device import BaseDevice
from rp2040py.execute_batch import execute_batch
from rp2040py.gpio_pin import GPIOPinState
from rp2040py.memory_map import FLASH_START_ADDRESS, RAM_START_ADDRESS
from rp2040py.utils.firmware_retrieve import MICROPYTHON, retrieve

from .board import MICROPYTHON_VERSION, Alarm, EmulatedBoard
from .board import GuestError as GuestError
from .board import ImageUnavailable as ImageUnavailable
from .corrections import correct
from .pio_skipper import CYCLE_NS as CYCLE_NS
from .pio_skipper import PioSkipper
from .usb_serial import UsbSerial

_CHUNK_BYTES = 16384
_SYSINFO = 0x40000
_CHIP_ID = 0x0000_2927  # without the revision
_WATCHDOG_LOAD = 0x40058004


@cache
def find_image() -> str:
    """The path of the image, which is downloaded on first use."""
    problem = f"MicroPython {MICROPYTHON_VERSION} for the Pico is not cached and cannot be downloaded"
    try:
        path = retrieve(MICROPYTHON, MICROPYTHON_VERSION, "pico")
    except OSError as error:
        raise ImageUnavailable(f"{problem}: {error}") from error
    if path is None:
        raise ImageUnavailable(problem)
    return str(path)


class Pico(EmulatedBoard):
    """A booted board. `mcu` is rp2040py's chip, for attaching SPI and ADC models; `serial` is its USB port.

    rp2040py gives a state machine at most one instruction for each CPU instruction, which stretches PIO
    waveforms. With `exact_pio`, CPU and PIO advance cycle by cycle whenever a state machine is enabled:
    edges are then exact, and emulation is some twenty times slower. `skipper` can then put machines that only
    repeat themselves to sleep; `on_pio_write` is called whenever anything may have changed what they do.
    """

    title = "Pico"
    serial: UsbSerial

    def __init__(self, exact_pio: bool = False) -> None:
        self.revision = 2  # 1 for B0 and B1, and 2 for B2
        self.exact_pio = exact_pio
        self.on_pio_write: Callable[[], None] = lambda: None
        self._device = BaseDevice(board=BoardSpec(image=find_image()))
        self._simulator = self._device.simulator
        self.mcu = self._device.mcu
        self.serial = UsbSerial(self.mcu, self._device.cdc, self.interrupt)
        self._driven: dict[int, bool] = {}
        self.skipper = PioSkipper(self.mcu, self._on_pio_write)
        self._was_asleep = False
        self._stalled_until_ns = 0
        correct(self.mcu, self._on_pio_write, self._wake_pio, self._on_fifo_write)
        self._drop_usb = self.mcu.usb_ctrl.on_reset
        self.mcu.usb_ctrl.on_reset = self._on_chip_reset
        sysinfo: Any = self.mcu.peripherals[_SYSINFO]
        read_sysinfo = sysinfo.read_uint32
        sysinfo.read_uint32 = lambda offset: (
            read_sysinfo(offset) if offset else self.revision << 28 | _CHIP_ID
        )
        self.mcu.core.pc = FLASH_START_ADDRESS
        self.run_until(lambda: self.serial.connected)

    @property
    def now_ns(self) -> int:
        return round(self.mcu.clock.nanos)

    def interrupt(self) -> None:
        """From a callback: have `run_until` test its condition after this instruction."""
        self._simulator.stopped = True

    def step_pio(self, cycles: int) -> None:
        """Advance the clock and both PIO blocks by exactly this many cycles, with the CPU paused."""
        tick = self.mcu.clock.tick
        first, second = self.mcu.pio
        for _ in range(cycles):
            tick(CYCLE_NS)
            first.step()
            second.step()

    def stall(self, seconds: float) -> None:
        self._stalled_until_ns = self.now_ns + round(seconds * 1e9)
        self.after(seconds * 1e9, self.interrupt)

    def alarm(self, action: Callable[[], None]) -> Alarm:
        return self.mcu.clock.create_alarm(action)

    def level(self, pin: int) -> bool:
        return bool(self.mcu.gpio[pin].value == GPIOPinState.HIGH)

    def watch(self, pin: int, on_edge: Callable[[bool], None]) -> Callable[[], None]:
        """Call on_edge whenever `level` changes, except by a chip reset. Returns a function that ends it."""

        def listener(state: GPIOPinState, before: GPIOPinState) -> None:
            if GPIOPinState.HIGH in (state, before):
                on_edge(state == GPIOPinState.HIGH)

        return self.mcu.gpio[pin].add_listener(listener)

    def drive(self, pin: int, high: bool) -> None:
        # rp2040py would latch an edge even when the level stays the same.
        if self._driven.get(pin) != high:
            self._driven[pin] = high
            self.mcu.gpio[pin].set_input_value(high)
            if self.skipper.asleep:
                self.skipper.wake()
                self._on_pio_write()

    def put_files(self, files: Mapping[str, bytes]) -> None:
        """Write files to the board's filesystem, handing their bytes over through its RAM."""
        folders = {str(folder) for name in files for folder in PurePosixPath(name).parents[:-1]}
        self.execute("import os, uctypes")
        for folder in sorted(folders):
            self.execute(f"try: os.stat({folder!r})\nexcept OSError: os.mkdir({folder!r})")
        address = self.execute(f"_chunk = bytearray({_CHUNK_BYTES}); print(uctypes.addressof(_chunk))")
        offset = int(address) - RAM_START_ADDRESS
        for name, content in files.items():
            self.execute(f"_file = open({name!r}, 'wb')")
            for start in range(0, len(content), _CHUNK_BYTES):
                chunk = content[start : start + _CHUNK_BYTES]
                self.mcu.sram[offset : offset + len(chunk)] = chunk
                self.execute(f"_file.write(memoryview(_chunk)[:{len(chunk)}])")
            self.execute("_file.close()")
        self.execute("_chunk = _file = None")

    def expire_watchdog(self) -> None:
        self.mcu.write_uint32(_WATCHDOG_LOAD, 2)  # a microsecond is left on the counter
        self.run_for(2e-6)
        self.run_until(lambda: self.serial.connected)

    def hard_reset(self) -> None:
        """Pulse the RUN pin and wait for USB to return. The filesystem stays."""
        self._device.hard_reset()
        self._raw_repl = False
        self.serial.received.clear()
        self.run_until(lambda: self.serial.connected)

    def _run(self, condition: Callable[[], object], seconds: float) -> bool:
        clock = self.mcu.clock
        deadline_ns = self.now_ns + round(seconds * 1e9)
        alarm = clock.create_alarm(self.interrupt)
        alarm.schedule(deadline_ns - clock.nanos)
        try:
            while not condition():
                if self.now_ns >= deadline_ns:
                    return False
                self._simulator.stopped = False
                if self.now_ns < self._stalled_until_ns:
                    self._run_without_cpu()
                elif self._needs_exact_steps():
                    self._run_exactly()
                else:
                    execute_batch(self._simulator, 1)
            return True
        finally:
            alarm.cancel()

    def _run_exactly(self) -> None:
        core, simulator = self.mcu.core, self._simulator
        while not simulator.stopped:
            self.step_pio(1 if core.waiting else core.execute_instruction())

    def _run_without_cpu(self) -> None:
        clock = self.mcu.clock
        while not self._simulator.stopped:
            if self._needs_exact_steps():
                self.step_pio(1)
            else:
                clock.tick(clock.nanos_to_next_alarm)

    def _on_chip_reset(self) -> None:
        self._stalled_until_ns = 0
        self.skipper.wake()
        self.interrupt()
        if self._drop_usb:
            self._drop_usb()

    def _wake_pio(self) -> None:
        self._was_asleep = self.skipper.asleep
        self.skipper.wake()

    def _on_fifo_write(self) -> None:
        if not (self._was_asleep and self.skipper.sleep(self.skipper.period_cycles)):
            self._on_pio_write()

    def _needs_exact_steps(self) -> bool:
        return self.exact_pio and not all(block.stopped for block in self.mcu.pio)

    def _on_pio_write(self) -> None:
        self.on_pio_write()
        if self.exact_pio:
            self.interrupt()
