"""A cheap board for flashing tests: MicroPython's REPL protocol and a filesystem, behind a USB port.

The code that the host sends really runs, in CPython, against the few modules that it may use.
"""

import binascii
import errno
import hashlib
import io
import math
import struct
from types import SimpleNamespace

from serial import SerialException

BANNER = b"raw REPL; CTRL-B to exit\r\n>"
BLOCK = 512
MPY_6_3 = 6 | 3 << 8
MACHINES = {"rp2040": "Raspberry Pi Pico with RP2040", "stm32f405": "PYBv1.1 with STM32F405RG"}


class Filesystem:
    def __init__(self, blocks):
        self.files = {}
        self.folders = {""}
        self.blocks = blocks
        self.folder = "/"
        self.written = []
        self.garbles = lambda content: False

    def put(self, files):
        self.files |= files
        self.folders |= {path.rpartition("/")[0] for path in files}

    def free_blocks(self):
        return self.blocks - sum(math.ceil(len(data) / BLOCK) for data in self.files.values())

    def open(self, path, mode):
        if mode == "rb":
            self.stat(path)
            return io.BytesIO(self.files[path])
        self.stat(path.rpartition("/")[0])
        self.files[path] = b""
        self.written.append(path)
        return SimpleNamespace(write=lambda data: self._append(path, data), close=lambda: None)

    def _append(self, path, data):
        self.files[path] += data[::-1] if self.garbles(data) else data
        if self.free_blocks() < 0:
            self.files[path] = self.files[path][: -len(data)]
            raise OSError(errno.ENOSPC, "ENOSPC")

    def stat(self, path):
        if path not in self.folders and path not in self.files:
            raise OSError(errno.ENOENT, "ENOENT")
        return (0x4000 if path in self.folders else 0x8000, 0, 0, 0, 0, 0, len(self.files.get(path, b"")))

    def ilistdir(self, folder):
        inside = [path for path in (*self.files, *self.folders) if path and path.rpartition("/")[0] == folder]
        return [(path.rpartition("/")[2], self.stat(path)[0], 0, self.stat(path)[6]) for path in inside]

    def mkdir(self, path):
        self.stat(path.rpartition("/")[0])
        if path in self.folders:
            raise OSError(errno.EEXIST, "EEXIST")
        self.folders.add(path)

    def rmdir(self, path):
        if self.ilistdir(path):
            raise OSError(errno.EACCES, "EACCES")
        self.folders.remove(path)

    def remove(self, path):
        del self.files[path]

    def rename(self, old, new):
        self.files[new] = self.files.pop(old)

    def getcwd(self):
        return self.folder

    def statvfs(self, _):
        return BLOCK, BLOCK, self.blocks, self.free_blocks()


class Flash:
    """A pyboard's last four sectors as `stm.mem32` reaches them, with a controller that is never locked."""

    START, SECTOR = 0x08080000, 0x20000

    def __init__(self):
        self.memory = bytearray(b"\xff" * 4 * self.SECTOR)

    def read(self, address, size):
        return bytes(self.memory[address - self.START : address - self.START + size])

    def __getitem__(self, register):
        return 0

    def __setitem__(self, address, value):
        if address >= self.START:
            word = value & int.from_bytes(self.read(address, 4), "little")
            struct.pack_into("<I", self.memory, address - self.START, word)
        elif address == 16 and value & 0x10000:
            at = ((value >> 3 & 15) - 8) * self.SECTOR
            self.memory[at : at + self.SECTOR] = b"\xff" * self.SECTOR


class StandIn:
    """`state` is the method that takes the next byte. `starts` holds the files at each firmware start."""

    def __init__(self, mcu="rp2040", version=(1, 25, 0, ""), mpy=MPY_6_3, blocks=2000):
        self.mcu = mcu
        self.implementation = SimpleNamespace(version=version, _machine=MACHINES[mcu], _mpy=mpy)
        self.disk = Filesystem(blocks)
        self.flash = Flash()
        self.starts = []
        self.crash = None
        self.enumerations = 0
        self.output = bytearray()
        self.reset()

    @property
    def running(self):
        return self.state == self._console

    def reset(self, run_main=True):
        self.enumerations += 1
        self.output.clear()
        self._boot(run_main)

    def _boot(self, run_main):
        self._line = bytearray()
        self._globals = {"__builtins__": __builtins__ | self._builtins()}
        main = self.disk.files.get("main.py", b"") if run_main else b""
        if b"evencell_fw" in main and not self.crash:
            self.starts.append(dict(self.disk.files))
            self.state = self._console
        elif b"while True" in main:
            self.state = self._foreign_program
        else:
            self._prompt(self.crash or b"")

    def _builtins(self):
        modules = {
            "os": self.disk,
            "binascii": binascii,
            "hashlib": hashlib,
            "struct": struct,
            "stm": SimpleNamespace(mem32=self.flash, FLASH=0, FLASH_KEYR=4, FLASH_SR=12, FLASH_CR=16),
            "uctypes": SimpleNamespace(bytes_at=self.flash.read, bytearray_at=self.flash.read),
            "sys": SimpleNamespace(implementation=self.implementation),
            "time": SimpleNamespace(sleep_ms=lambda _: None),
            "machine": SimpleNamespace(reset=self._schedule_reset),
        }
        return {
            "__import__": lambda name, *_: modules[name],
            "open": self.disk.open,
            "print": lambda text: self.output.extend(f"{text}\r\n".encode()),
        }

    def _schedule_reset(self):
        self.state = self.resetting

    def resetting(self, byte):
        """The reset comes once the host has read the output."""

    def silent(self, byte):
        """No MicroPython."""

    def _prompt(self, text):
        self.output += text + b"\r\n>>> "
        self._line.clear()
        self.state = self._friendly

    def _foreign_program(self, byte):
        if byte == b"\x03":
            self._prompt(b"KeyboardInterrupt:")

    def _console(self, byte):
        if byte != b"\r":
            self._line = self._line + byte if byte >= b" " else bytearray()
            return
        line, self._line = self._line, bytearray()
        if line == b"exit" and self.mcu == "stm32f405":
            self.reset(run_main=False)
        elif line == b"exit":
            self._prompt(b"ok\r\nevencell: stopped")
        elif line:
            self.output += line + (b"\r\nok\r\n" if line == b"version" else b"\r\nerror: unknown\r\n")

    def _friendly(self, byte):
        if byte in b"\x03\r":
            self._prompt(b"NameError" if self._line else b"")
        elif byte == b"\x01" and not self._line:
            self._enter_raw()
        elif byte == b"\x04" and not self._line:
            self.output += b"MPY: soft reboot\r\n"
            self._boot(run_main=True)
        else:
            self._line += byte

    def _enter_raw(self):
        self.output += BANNER
        self._line.clear()
        self.state = self._raw

    def _raw(self, byte):
        if byte == b"\x01" and self._line == b"\x05A":
            self.output += b"R\x01\x00\x40\x01"
            self._line.clear()
            self.state = self._paste
        elif byte == b"\x01":
            self._enter_raw()
        elif byte == b"\x02":
            self._prompt(b"MicroPython")
        elif byte == b"\x03":
            self._line.clear()
        elif byte == b"\x04":
            assert not self._line, "this would run stray input"
            self._boot(run_main=False)
            self.output += b"MPY: soft reboot\r\n"
            self._enter_raw()
        else:
            self._line += byte

    def _paste(self, byte):
        if byte not in b"\x03\x04":
            self._line += byte
            return
        code, self._line, self.state = self._line.decode(), bytearray(), self._raw
        self.output += b"\x04"
        try:
            exec(code if byte == b"\x04" else "raise OSError('KeyboardInterrupt')", self._globals)
            self.output += b"\x04\x04>"
        except OSError as error:
            self.output += f"\x04Traceback\r\nOSError: {error}\r\n\x04>".encode()


class Cable:
    """An open port. It dies when the board leaves the bus, or in the middle of write number `cut_at`."""

    def __init__(self, board, cut_at=None):
        self.board = board
        self.timeout = 1
        self.writes = 0
        self.closed = False
        self._cut_at = cut_at
        self._enumeration = board.enumerations

    def _check(self):
        if self.board.state == self.board.resetting and len(self.board.output) <= len(b"\x04\x04>"):
            self.board.reset()
        if self._enumeration != self.board.enumerations:
            raise SerialException("device disconnected")

    def write(self, data):
        self._check()
        self.writes += 1
        cut = self.writes == self._cut_at
        for index in range(len(data) // 2 if cut else len(data)):
            if self._enumeration == self.board.enumerations:
                self.board.state(data[index : index + 1])
        if cut:
            raise KeyboardInterrupt

    def read(self, count):
        self._check()
        data = bytes(self.board.output[:count])
        del self.board.output[:count]
        return data

    def inWaiting(self):
        return len(self.board.output)

    def close(self):
        self.closed = True
