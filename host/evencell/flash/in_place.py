"""Takes the bytecode out of compiled modules, so that a pyboard can run it from flash as it does frozen code.

Each function's bytecode gives way to a stub that says where it went. Before any of a module runs,
`run_in_place` in pyboard_boot.py checks the flash against every stub and points MicroPython there.
Messages go to the flash too, and `text_at` fetches each when it is used.
"""

import ast
import io
import struct
import symtable
import textwrap
import zlib
from collections.abc import Iterator

from evencell.errors import InputError

# The first bytes of the code, which the loader decodes; its children; its address, size and checksum.
_STUB = struct.Struct("<6sHIHH")
_MESSAGE_BYTES = range(8, 256)  # a byte gives its size
_HEADER_BYTES = 4
_BYTECODE, _NATIVE, _VIPER = range(3)
_HAS_CHILDREN = 4
_STR, _BYTES, _TUPLE = 5, 6, 10  # kinds of constant; those before _STR are one byte


def as_one_function(source: str) -> str:
    """A module whose statements are those of a function, through which the board reaches all its code."""
    symbols = symtable.symtable(source, "<unit>", "exec").get_symbols()
    names = ", ".join(symbol.get_name() for symbol in symbols if symbol.is_local())
    body = textwrap.indent(f"global {names}\n{source}", "    ")
    return f"from __main__ import run_in_place, text_at\n@run_in_place\ndef run_in_place():\n{body}"


class CodeStore:
    """`content` is what the flash must hold from the start address on."""

    def __init__(self, start: int) -> None:
        self.content = bytearray()
        self._start = start

    def take_messages(self, source: str) -> str:
        """The source, in which functions fetch each phrase. It must have a statement to a line."""
        lines = source.encode().split(b"\n")
        edits = [
            edit
            for top in ast.parse(source).body
            for node in (top.body if isinstance(top, ast.ClassDef) else [top])
            if isinstance(node, ast.FunctionDef)
            for statement in node.body
            for edit in self._edits(statement)
        ]
        for node, text in sorted(edits, key=lambda edit: -edit[0].col_offset):
            line = lines[node.lineno - 1]
            lines[node.lineno - 1] = line[: node.col_offset] + text.encode() + line[node.end_col_offset :]
        return b"\n".join(lines).decode()

    def _edits(self, node: ast.AST) -> Iterator[tuple[ast.expr, str]]:
        match node:
            case ast.Constant(str(text)) if " " in text and len(text.encode()) in _MESSAGE_BYTES:
                yield node, f"text_at({self._add_text(text)})"
            case ast.Subscript(ast.Tuple(items), ast.Name(index)) if all(map(_is_text, items)):
                addresses = tuple(self._add_text(ast.literal_eval(item)) for item in items)
                yield node, f"text_at({addresses}[{index}])"
            case _:
                for child in ast.iter_child_nodes(node):
                    yield from self._edits(child)

    def _add_text(self, text: str) -> int:
        address, data = self._start + len(self.content), text.encode()
        self.content += bytes([len(data)]) + data
        return address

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


def _is_text(node: ast.expr) -> bool:
    text = node.value if isinstance(node, ast.Constant) else None
    return isinstance(text, str) and len(text.encode()) < _MESSAGE_BYTES.stop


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
