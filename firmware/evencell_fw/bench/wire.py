"""The format of bench frames, for both ends of the link.

A frame is ~, then base64 of (kind, sequence number, payload, CRC-32), then LF. Numbers are little-endian.
The bench sends one frame at a time; the firmware answers with the same sequence number.
"""

import struct
from binascii import a2b_base64, b2a_base64, crc32

from ..errors import Refused

PROTOCOL = 1

# From the bench.
HELLO = ord("H")  # HELLO_FORMAT; forgets any earlier bench
CONFIG = ord("C")  # the next part of the configuration's JSON
BOOT = ord("B")  # BOOT_FORMAT; starts the application afresh, keeping what it has stored
SAMPLE = ord("S")  # TIME_FORMAT, then the readings as 32-bit numbers; without them, only time has passed
SAMPLES = ord("M")  # SAMPLES_FORMAT, then several samples' readings; only where HELLO's answer gave room
DETACH = ord("D")
# From the firmware.
ACK = ord("A")  # empty, or ROOM_FORMAT in answer to HELLO
OUTPUTS = ord("O")  # OUTPUTS_FORMAT, then events; the answer to BOOT, SAMPLE and SAMPLES
ERROR = ord("E")  # the cause, as text

HELLO_FORMAT = "<BI"  # protocol; real milliseconds of silence that mean a lost link (0: wait for ever)
BOOT_FORMAT = "<BI"  # how it starts, from the list below; the tick counter
TIME_FORMAT = "<I"  # microseconds by which this sample is later than asked for
OUTPUTS_FORMAT = "<IBi"  # microseconds to the next sample; index into app.STATES; estimated spread in uV
ROOM_FORMAT = "<H"  # the characters that a frame may have
# The firmware takes samples for as long as they are calm: the next is wanted after this many microseconds,
# the state is this one, and there is no event and no text.
SAMPLES_FORMAT = "<IB"
TAKEN_FORMAT = "<HB"  # how many it took, and whether all were calm; before the last one's outputs
CONFIG_PART = 384

POWER_UP = 0
WATCHDOG_RESET = 1
STORAGE_CUT = 2  # power-up after a cut that left every stored file half written

# The readings: flags, open_tap, string_ma, then for each module status, for each module temperature_mc,
# for each module converter_ma, and for each cell cell_uv.
TRIPPED = 1
BUS_LIVE = 2
EXPIRED = 4

# An event: its time from the last sample asked for, its kind, the count of its 32-bit values, and those.
# A bench ignores a kind that it does not know, so new outputs and figures travel as new kinds.
EVENT_FORMAT = "<IBB"
LINES = ord("L")  # a word for each bank
PULSES = ord("P")  # the arguments of Switches.pulse
LEGS = ord("G")  # mask, frequency_hz, dead_time_ns, then phase_cdeg for each leg; nothing for all off
REARM = ord("R")
DEAD_MAN = ord("T")  # at boot: its milliseconds. It counts as kept alive until each sample is due
UNKEPT = ord("U")  # unless this says otherwise
FIGURES = ord("Q")  # no output, but what the firmware now believes: soc_ppm. New values go at the end
ALLOW = ord("W")  # charge, discharge, and from firmware that has the output, pre-charge
CAN = ord("F")  # identifier, length, then the data, padded to two values


def encode(kind: int, sequence: int, payload: bytes = b"") -> bytes:
    body = struct.pack("<BH", kind, sequence) + payload
    return b"~" + b2a_base64(body + struct.pack("<I", crc32(body) & 0xFFFFFFFF))


def decode(text: bytes) -> tuple[int, int, bytes]:
    """Kind, sequence number and payload, from what stands between ~ and the end of the line."""
    try:
        raw = a2b_base64(text)
    except ValueError:
        raw = b""
    if len(raw) < 7 or raw[-4:] != struct.pack("<I", crc32(raw[:-4]) & 0xFFFFFFFF):
        raise Refused("bad frame: ~ starts a bench frame, and this one fails its checksum")
    return raw[0], raw[1] | raw[2] << 8, raw[3:-4]
