"""The linker's passes in their order, and the way between the sources' names and the linked ones."""

import ast
import re
from collections.abc import Iterable, Mapping

from evencell.flash.linker.layout import Layout
from evencell.flash.linker.lifting import lift_methods
from evencell.flash.linker.lookups import (
    bind_built_ins,
    drop_class_labels,
    intern_words,
    list_common_names_first,
)
from evencell.flash.linker.names import Public, Renamer, keywords_in
from evencell.flash.linker.program import LOADER, Program, Source
from evencell.flash.linker.prose import gather_prose
from evencell.flash.linker.reach import remove_unreached
from evencell.flash.linker.units import CORE, LOADER_SOURCE, divide

_FUNCTION_OR_CLASS = re.compile(r"(?<=, in )\w+|(?<=')\w+(?=' object)|(?<=name ')\w+")
_ATTRIBUTE = re.compile(r"(?<=attribute ')\w+")


class Linked:
    """`units` holds the source of each module of the new package, whose only public name is the entry.

    `keywords` are the parameters that are passed by a name that the sources do not spell out.
    """

    def __init__(
        self, package: str, sources: Mapping[str, Source], layout: Layout, keywords: Iterable[str] = ()
    ) -> None:
        loader = Source(LOADER_SOURCE.format(units=tuple(layout.borrowed)))
        program = Program(package, {**sources, f"{package}.{LOADER}": loader})
        entry = f"{package}.{layout.entry}"
        if layout.prose:
            gather_prose(program.definitions, layout.prose)
        is_public = Public(program.definitions.values())
        live = remove_unreached(program.definitions, [entry, f"{package}.{LOADER}:borrow"], is_public)
        lift_methods(live, [pattern for unit in layout.borrowed.values() for pattern in unit], is_public)
        keywords = {*keywords, *keywords_in(live.values())}
        units = divide(program, live, layout, keywords)
        statements = [statement for unit in units.values() for statement in unit]
        renamer = Renamer(statements, is_public, [entry], [*keywords, *units])
        self._package = package
        self.names, self.fields = renamer.names, renamer.fields
        modules = {unit: renamer.rename(statements) for unit, statements in units.items()}
        bind_built_ins(modules[CORE])
        self.units = {unit: _source(module) for unit, module in modules.items()}

    def explain(self, traceback: str) -> str:
        """A traceback from the linked code, in the sources' names."""
        original = {new: old.rpartition(":")[2].removesuffix("()") for old, new in self.names.items()}
        attributes = original | {new: old for old, new in self.fields.items()}
        traceback = _FUNCTION_OR_CLASS.sub(lambda name: original.get(name[0], name[0]), traceback)
        return _ATTRIBUTE.sub(lambda name: attributes.get(name[0], name[0]), traceback)

    def translate(self, code: str) -> str:
        """Code that imports from the sources' modules and uses their attributes, made to fit the core."""
        module = ast.parse(code)
        for node in ast.walk(module):
            if isinstance(node, ast.Attribute):
                node.attr = self.fields.get(node.attr) or self.names.get(node.attr, node.attr)
            elif isinstance(node, ast.ImportFrom) and str(node.module).startswith(f"{self._package}."):
                for alias in node.names:
                    alias.asname = alias.asname or alias.name
                    alias.name = self.names[f"{node.module}:{alias.name}"]
                node.module = self._package
        return ast.unparse(module)


def _source(module: ast.Module) -> str:
    intern_words(module)
    list_common_names_first(module)
    drop_class_labels(module)
    for node in ast.walk(module):
        if isinstance(node, ast.stmt | ast.ExceptHandler) and getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore[union-attr]
    for node in ast.walk(module):
        match node:
            case ast.Assign([ast.Tuple([_, _, *_]) as targets], ast.Tuple([_, _, *_]) as values):
                node.targets, node.value = [_unbracketed(targets)], _unbracketed(values)
    return ast.unparse(ast.fix_missing_locations(module)) + "\n"


def _unbracketed(items: ast.Tuple) -> ast.Name:
    """MicroPython compiles `a, b = c, d` without a tuple, but not with the brackets that ast.unparse adds."""
    return ast.Name(", ".join(map(ast.unparse, items.elts)), ast.Load())
