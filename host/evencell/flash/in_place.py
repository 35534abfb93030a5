"""Takes the bytecode out of compiled modules, so that a pyboard can run it from flash as it does frozen code.

Each function's bytecode gives way to a stub that says where it went. Before any of a module runs,
`run_in_place` in pyboard_boot.py checks the flash against every stub and points MicroPython there.
"""

import io
import struct
import symtable
import textwrap
import zlib

from evencell.errors import InputError

# The first bytes of the code, which the loader decodes; its children; its address, size and checksum.
_STUB = struct.Struct("<6sHIHH")
_HEADER_BYTES = 4
_BYTECODE, _NATIVE, _VIPER = range(3)
_HAS_CHILDREN = 4
_STR, _BYTES, _TUPLE = 5, 6, 10  # kinds of constant; those before _STR are one byte


def as_one_function(source: str) -> str:
    """A module whose statements are those of a function, through which the board reaches all its code."""
    symbols = symtable.symtable(source, "<unit>", "exec").get_symbols()
    names = ", ".join(symbol.get_name() for symbol in symbols if symbol.is_local())
    body = textwrap.indent(f"global {names}\n{source}", "    ")
    return f"from __main__ import run_in_place\n@run_in_place\ndef run_in_place():\n{body}"


class CodeStore:
    """`content` is what the flash must hold from the start address on."""

    def __init__(self, start: int) -> None:
        self.content = bytearray()
        self._start = start

    def hollow_out(self, mpy: bytes) -> bytes:
        """The module, compiled from `as_one_function`, with stubs for all bytecode but its outermost."""
        stream = io.BytesIO(mpy)
        stream.seek(_HEADER_BYTES)
        names, constants = _read_number(stream), _read_number(stream)
        for _ in range(names):
            size, is_static = divmod(_read_number(stream), 2)
            stream.read(0 if is_static else size + 1)
        for _ in range(constants):
            _skip_constant(stream)
        return mpy[: stream.tell()] + self._function(stream, move=True, outermost=True)

    def _function(self, stream: io.BytesIO, move: bool, outermost: bool = False) -> bytes:
        size, flags = divmod(_read_number(stream), 8)
        kind, code = flags & 3, stream.read(size)
        if kind not in (_BYTECODE, _NATIVE, _VIPER):
            raise InputError("cannot link inline assembler for a pyboard")
        # Machine code stays in the heap, with its children.
        extra = b"" if kind == _BYTECODE else _number(_read_number(stream))
        count = _read_number(stream) if flags & _HAS_CHILDREN else 0
        if move and kind == _BYTECODE and not outermost:
            stub = _STUB.pack(code, count, self._start + len(self.content), size, zlib.crc32(code) & 0xFFFF)
            self.content += code
            code = stub
        head = _number(8 * len(code) + flags) + code + extra + (_number(count) if count else b"")
        return head + b"".join(self._function(stream, move and kind == _BYTECODE) for _ in range(count))


def _skip_constant(stream: io.BytesIO) -> None:
    kind = stream.read(1)[0]
    if kind == _TUPLE:
        for _ in range(_read_number(stream)):
            _skip_constant(stream)
    elif kind >= _STR:
        stream.read(_read_number(stream) + (kind in (_STR, _BYTES)))


def _read_number(stream: io.BytesIO) -> int:
    """Seven bits a byte, the highest first; the top bit says that more follow."""
    value = 0
    while (byte := stream.read(1)[0]) & 0x80:
        value = (value | byte & 0x7F) << 7
    return value | byte


def _number(value: int) -> bytes:
    parts = [value & 0x7F]
    while value := value >> 7:
        parts.append(value & 0x7F | 0x80)
    return bytes(reversed(parts))
