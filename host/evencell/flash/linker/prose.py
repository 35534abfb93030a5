"""Moves the words at the end of tables' rows into the one function that shows them."""

import ast
from collections.abc import Mapping

from evencell.flash.linker.layout import Prose, matching
from evencell.flash.linker.reach import by_path


def gather_prose(definitions: Mapping[str, ast.stmt], prose: Prose) -> None:
    """Each row keeps a number, which the reader turns back into the words."""
    statements = by_path(definitions)
    words: list[object] = []
    for path in matching(statements, prose.tables):
        for row in _rows(statements[path]):
            if isinstance(last := row.elts[-1], ast.Constant) and isinstance(last.value, str):
                row.elts[-1] = ast.Constant(len(words))
                words.append(last.value)
    for path in matching(statements, [prose.reader]):
        if isinstance(reader := statements[path], ast.FunctionDef):
            given = reader.args.args[0].arg
            reader.body = ast.parse(
                f"return {tuple(words)}[{given}] if type({given}) is int else {given}"
            ).body


def _rows(table: ast.AST | None) -> list[ast.Tuple]:
    """The rows that are written out in an assignment, or in what a function returns at its end."""
    match table:
        case ast.FunctionDef(body=[*_, ast.Return(value)]) | ast.Assign(value=value):
            return _rows(value)
        case ast.BinOp(left, ast.Add(), right):
            return _rows(left) + _rows(right)
        case ast.Tuple(rows):
            return [row for row in rows if isinstance(row, ast.Tuple)]
    return []
