"""The OTG_FS core as a device, and a host that enumerates it and opens its serial port."""

import struct
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager

from .clock import CYCLES_PER_MS, CYCLES_PER_US, Alarm
from .core import FIRST_INTERRUPT, Core

OTG_FS = 0x50000000

_INTERRUPT = FIRST_INTERRUPT + 67
_GAHBCFG, _GRSTCTL, _GINTSTS, _GINTMSK, _GRXSTSP = 0x08, 0x10, 0x14, 0x18, 0x20
_DSTS, _DAINT, _DAINTMSK, _DIEPEMPMSK = 0x808, 0x818, 0x81C, 0x834
# Each endpoint has a block of registers for each direction, and a FIFO.
_IN, _OUT, _BLOCKS_END, _BLOCK, _FIFO = 0x900, 0xB00, 0xD00, 0x20, 0x1000
_CONTROL, _FLAGS, _SIZE, _FIFO_ROOM = 0x00, 0x08, 0x10, 0x18
_ENDPOINTS = range(4)
_SERIAL = 3  # the data endpoint, with or without the USB drive
_DRIVE = 1

_AHB_IDLE, _FULL_SPEED = 1 << 31, 0b110
_FRAME, _RECEIVED, _SUSPEND, _BUS_RESET, _ENUMERATED = 1 << 3, 1 << 4, 1 << 11, 1 << 12, 1 << 13
_IN_EVENT, _OUT_EVENT = 1 << 18, 1 << 19
_ENABLED, _DISABLE, _ACTIVE, _COMMAND_BITS = 1 << 31, 1 << 30, 1 << 15, 0x4C000000
_COMPLETE, _SETUP_DONE, _FIFO_EMPTY = 1 << 0, 1 << 3, 1 << 7
_DATA, _SETUP = 2, 6
_PACKET_BYTES = 64
_PACKET_CYCLES = 50 * CYCLES_PER_US  # at 12 Mbit/s
_NOTICE_MS = 100  # for the host to see a new device


class Usb:
    """To the bench this is the host's end of the serial port, with unbounded buffers."""

    def __init__(self, core: Core) -> None:
        self.received = bytearray()
        self._core = core
        self._unsent = bytearray()
        self._plugged = self._reading = True
        self._frame = Alarm(core.clock, self._on_frame)
        self._traffic = Alarm(core.clock, self._exchange)
        self.reset()

    def reset(self) -> None:
        self._registers: dict[int, int] = defaultdict(int)
        self._events = 0
        self._packets: deque[tuple[int, int, bytes]] = deque()  # endpoint, kind and data, to the device
        self._words: deque[int] = deque()  # of the packet that is being read
        self._fifos = [bytearray() for _ in _ENDPOINTS]
        self._disconnect()

    def write(self, data: bytes) -> None:
        self._unsent += data
        self._traffic.ring_in(_PACKET_CYCLES)

    def read(self) -> bytes:
        data = bytes(self.received)
        self.received.clear()
        return data

    def unplug(self) -> None:
        """The board has a supply of its own, and sees the bus suspend."""
        self._plugged = False
        self._disconnect()
        self._events |= _SUSPEND
        self._exchange()

    def plug(self) -> None:
        self._plugged = True
        self._connect()

    @contextmanager
    def not_reading(self) -> Iterator[None]:
        """Keep the port open but collect no packet, as a host does when its program has stalled."""
        self._reading = False
        try:
            yield
        finally:
            self._reading = True
            self._exchange()

    def read_register(self, offset: int) -> int:
        if offset >= _FIFO:
            return self._words.popleft()
        if offset == _GINTSTS:
            return self._causes()
        if offset == _GRXSTSP:
            return self._pop_packet()
        if offset == _DAINT:
            return self._endpoint_events()
        if _IN <= offset < _OUT and offset % _BLOCK == _FLAGS:
            return self._in_flags((offset - _IN) // _BLOCK)
        if _IN <= offset < _OUT and offset % _BLOCK == _FIFO_ROOM:
            return 128
        return {_GRSTCTL: _AHB_IDLE, _DSTS: _FULL_SPEED}.get(offset, self._registers[offset])

    def write_register(self, offset: int, value: int, size: int) -> None:
        registers, in_block = self._registers, _IN <= offset < _BLOCKS_END
        if offset >= _FIFO:
            self._fifos[offset // _FIFO - 1] += value.to_bytes(4, "little")
        elif offset == _GINTSTS:
            self._events &= ~value
        elif in_block and offset % _BLOCK == _FLAGS:
            registers[offset] &= ~value
        elif in_block and offset % _BLOCK == _CONTROL:
            registers[offset] = value & ~(_COMMAND_BITS | (_ENABLED if value & _DISABLE else 0))
        else:
            registers[offset] = value
            if offset == _GAHBCFG and value & 1 and not self._script:
                self._connect()
        self._traffic.ring_in(_PACKET_CYCLES)

    def _connect(self) -> None:
        if self._plugged and self._registers[_GAHBCFG] & 1:
            self._script: Iterator[int] | None = self._enumerate()
            self._frame.ring_in(0)

    def _disconnect(self) -> None:
        self.connected = False
        self._script = None
        self._frame.cancel()
        self._unsent.clear()

    def _enumerate(self) -> Iterator[int]:
        """Yields the milliseconds until its next act."""
        yield _NOTICE_MS
        for event in (_BUS_RESET, _ENUMERATED):
            self._events |= event
            for endpoint in _ENDPOINTS:
                self._registers[_IN + _BLOCK * endpoint] &= ~_ENABLED
                self._fifos[endpoint].clear()
            yield 5
        for set_address_or_configuration in (5, 9):
            self._request(0x00, set_address_or_configuration, 1, 0)
            yield 5
        interface = 1 if self._registers[_IN + _BLOCK * _DRIVE] & _ACTIVE else 0
        self._request(0x21, 0x22, 0b11, interface)  # DTR and RTS
        yield 1
        # MicroPython counts some frames before it sends. It has no other use for them.
        while self._registers[_GINTMSK] & _FRAME:
            self._events |= _FRAME
            yield 1
        self.connected = True

    def _request(self, kind: int, request: int, value: int, index: int) -> None:
        self._packets.append((0, _SETUP, struct.pack("<BBHHH", kind, request, value, index, 0)))

    def _on_frame(self) -> None:
        if self._script and (wait_ms := next(self._script, 0)):
            self._frame.ring_in(wait_ms * CYCLES_PER_MS)
        self._exchange()

    def _exchange(self) -> None:
        registers = self._registers
        for endpoint, fifo in enumerate(self._fifos):
            block = _IN + _BLOCK * endpoint
            size = registers[block + _SIZE] & 0x7FFFF
            wanted = self._plugged and (self._reading or endpoint != _SERIAL)
            if wanted and registers[block] & _ENABLED and len(fifo) >= size:
                if endpoint == _SERIAL:
                    self.received += fifo[:size]
                fifo.clear()
                registers[block] &= ~_ENABLED
                registers[block + _FLAGS] |= _COMPLETE
        block = _OUT + _BLOCK * _SERIAL
        ready = registers[block] & _ENABLED and not registers[block + _FLAGS] & _COMPLETE
        if self.connected and self._unsent and ready and not self._packets:
            self._packets.append((_SERIAL, _DATA, bytes(self._unsent[:_PACKET_BYTES])))
            del self._unsent[:_PACKET_BYTES]
            registers[block] &= ~_ENABLED
        if registers[_GAHBCFG] & 1 and self._causes() & registers[_GINTMSK]:
            self._core.pend(_INTERRUPT)

    def _pop_packet(self) -> int:
        endpoint, kind, data = self._packets.popleft()
        self._words = deque(int.from_bytes(data[at : at + 4], "little") for at in range(0, len(data), 4))
        self._registers[_OUT + _BLOCK * endpoint + _FLAGS] |= _SETUP_DONE if kind == _SETUP else _COMPLETE
        return endpoint | len(data) << 4 | kind << 17

    def _in_flags(self, endpoint: int) -> int:
        block = _IN + _BLOCK * endpoint
        wants_data = self._registers[_DIEPEMPMSK] >> endpoint & 1 and self._registers[block] & _ENABLED
        return self._registers[block + _FLAGS] | (_FIFO_EMPTY if wants_data else 0)

    def _endpoint_events(self) -> int:
        return sum(
            bool(self._in_flags(endpoint) & (_COMPLETE | _FIFO_EMPTY)) << endpoint
            | bool(self._registers[_OUT + _BLOCK * endpoint + _FLAGS]) << 16 + endpoint
            for endpoint in _ENDPOINTS
        )

    def _causes(self) -> int:
        out_events, in_events = divmod(self._endpoint_events() & self._registers[_DAINTMSK], 1 << 16)
        return (
            self._events
            | _RECEIVED * bool(self._packets)
            | _IN_EVENT * bool(in_events)
            | _OUT_EVENT * bool(out_events)
        )
