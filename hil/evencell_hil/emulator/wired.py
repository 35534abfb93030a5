"""An emulated processor soldered into a board: its pins drive the plant, and the plant feeds its sensors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from evencell.errors import EvencellError
from evencell.plant import Plant, Wires

from .board import EmulatedBoard
from .front_end import FrontEnd, word_at
from .gate_probe import Gates

MAX_SPI_HZ = 1_000_000
_ENABLE_HOLD_NS = 1_000_000  # the board's RC network delays the disabling of the shift registers


class WiringError(EvencellError):
    """The firmware has done something to a pin that no state of the wires can describe."""


class Probe(Protocol):
    """Reads the gate pins, and reports each new state to `WiredBoard._on_gates`."""

    gates: Gates
    edge_count: int

    @property
    def pins(self) -> Sequence[int | str]: ...

    def measure(self) -> None:
        """Something may have changed the waveforms."""


class WiredBoard(ABC):
    """The plant's time stands still until `power_plant`, and from then on follows the board's.

    `advance` takes the plant to a time in microseconds, and `apply` gives it new outputs.
    """

    probe: Probe

    def __init__(
        self,
        processor: EmulatedBoard,
        config: Mapping[str, Any],
        plant: Plant,
        advance: Callable[[int], None],
        apply: Callable[[Wires], None],
    ) -> None:
        self.processor = processor
        self.wires = plant.equalizer.off
        self.conversions = 0
        self.on_conversion: Callable[[], None] = lambda: None
        self._board = board = config["board"]
        self._plant = plant
        self._advance = advance
        self._apply = apply
        self._origin_ns: int | None = None
        self._pulsed = "line_count" in board["legs"]["arguments"]
        self.front_end = FrontEnd(config, lambda: processor.now_ns, self._convert)
        self._enable_lapses = processor.alarm(self._disable_lines)
        self._solder()
        self._wire_outputs()
        self._show_plant()

    @abstractmethod
    def _solder(self) -> None:
        """Attach `probe` to the gate pins, and `front_end` to the SPI bus."""

    @abstractmethod
    def _connect(self, pin: Any, on_edge: Callable[[bool], None], pulled_up: bool = False) -> None:
        """The external resistor sets the level while the processor does not drive the pin."""

    @abstractmethod
    def _drive_trip(self, high: bool) -> None: ...

    @abstractmethod
    def _show_adc(self, pin: Any, code: int) -> None: ...

    @property
    def time_us(self) -> int:
        return self._plant_time_us(self.processor.now_ns)

    def power_plant(self) -> None:
        self._origin_ns = self.processor.now_ns - 1000 * self._plant.time_us

    def catch_up(self) -> None:
        """Bring the plant to the board's time, and show the board a trip that has happened."""
        self._advance(self.time_us)
        self._follow_comparator()

    def _wire_outputs(self) -> None:
        board = self._board
        self._connect(board["ltc6811"]["cs"], self.front_end.monitors.chip_select, pulled_up=True)
        if "switches" in board:
            self._connect(board["switches"]["latch"], self._on_latch)
            self._connect(board["switches"]["enable"], self._on_enable, pulled_up=True)
        for name in ("charge_allowed", "discharge_allowed", "precharge"):
            if name in board:
                self._connect(board[name], lambda high: self._publish())

    def _on_latch(self, high: bool) -> None:
        if high:
            self.front_end.registers.latch()
            self._publish()

    def _on_enable(self, high: bool) -> None:
        if high:
            self._enable_lapses.schedule(_ENABLE_HOLD_NS)
        else:
            self._enable_lapses.cancel()
            self.front_end.registers.enabled = True
            self._publish()

    def _disable_lines(self) -> None:
        self.front_end.registers.enabled = False
        self._publish()

    def _on_gates(self, at_ns: int, gates: Gates) -> None:
        if gates.held and not self._pulsed:
            raise WiringError(f"gate pins {gates.held:#b} of {self.probe.pins} stay high")
        self._publish(at_ns)

    def _publish(self, at_ns: int | None = None) -> None:
        gates = self.probe.gates
        charge, discharge = (
            name not in self._board or self.processor.level(self._board[name])
            for name in ("charge_allowed", "discharge_allowed")
        )
        lines, pulses = self.front_end.lines, gates.pulses
        if self._pulsed:
            wiring = self._board["legs"]["arguments"]
            places = wiring.get("places", range(wiring["line_count"]))
            lines = (word_at(gates.held, places),)
            if pulses:
                pulses = replace(
                    pulses, first=word_at(pulses.first, places), second=word_at(pulses.second, places)
                )
        precharge = "precharge" in self._board and self.processor.level(self._board["precharge"])
        wires = Wires(lines, gates.legs, pulses, charge, discharge, precharge)
        if wires != self.wires:
            self.wires = wires
            self._advance(self._plant_time_us(at_ns or self.processor.now_ns))
            self._apply(wires)
            self._follow_comparator()

    def _follow_comparator(self) -> None:
        """The plant's trip is latched; a comparator lets go once the gates are low."""
        equalizer, wiring = self._plant.equalizer, self._board["legs"]["arguments"]
        running = any(self.wires.legs) or self.wires.pulses is not None
        if not running:
            self._plant.rearm()
        self._drive_trip(equalizer.tripped == wiring["trip_active_high"])
        if equalizer.tripped and running:
            self.probe.measure()

    def _convert(self) -> None:
        self.conversions += 1
        self.on_conversion()
        self.catch_up()
        self._show_plant()

    def _show_plant(self) -> None:
        readings = self._plant.read()
        self.front_end.show(readings, self._plant.sensors.open_since_us)
        for pin, code in self.front_end.adc_codes.items():
            self._show_adc(pin, code)
        if bus := self._board.get("bus_live"):
            self.processor.drive(bus["pin"], readings.bus_live == bus["active"])
        self._follow_comparator()

    def _plant_time_us(self, board_ns: int) -> int:
        elapsed_us = 0 if self._origin_ns is None else (board_ns - self._origin_ns) // 1000
        return max(elapsed_us, self._plant.time_us)
