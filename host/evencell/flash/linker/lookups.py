"""Arranges a linked module so that MicroPython's tables of names are small and quick to search."""

import ast
from collections import Counter
from keyword import iskeyword

from evencell.flash.linker.names import identifiers

_ONE_BYTE_NAMES = 126
_BUSY_BUILT_INS = ("abs", "bool", "enumerate", "int", "len", "list", "max", "min", "range", "sum", "tuple")


def bind_built_ins(module: ast.Module) -> None:
    """A built-in is found only after a failed search of the globals, which in the core takes up to 40 us."""
    used = {node.id for node in ast.walk(module) if isinstance(node, ast.Name)}
    module.body[:0] = ast.parse(
        "\n".join(f"{name} = {name}" for name in _BUSY_BUILT_INS if name in used)
    ).body


def drop_class_labels(module: ast.Module) -> None:
    """The compiler gives each class two entries that nothing reads. Its members then take their places."""
    for node in module.body:
        if isinstance(node, ast.ClassDef):
            node.body[:0] = ast.parse("del __module__, __qualname__").body


def intern_words(module: ast.Module) -> None:
    """Each string in a constant tuple is loaded as an object of its own, unless the module names it."""
    items = (item for node in ast.walk(module) if isinstance(node, ast.Tuple) for item in node.elts)
    texts = {item.value for item in items if isinstance(item, ast.Constant) and isinstance(item.value, str)}
    _mention(module, sorted(text for text in texts if text.isidentifier() and not iskeyword(text)))


def list_common_names_first(module: ast.Module) -> None:
    """Bytecode refers to the first names that a module mentions in one byte, and to the others in two."""
    uses = Counter(
        name
        for function in ast.walk(module)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        for name in identifiers(node)
        if not name.endswith("_") or name.endswith("__")  # not a variable
    )
    _mention(module, [name for name, _ in uses.most_common(_ONE_BYTE_NAMES)])


def _mention(module: ast.Module, names: list[str]) -> None:
    """At the top of the module, in code that never runs."""
    module.body[:0] = ast.parse(f"if __name__ is None: {'.'.join(names)}").body if names else []
