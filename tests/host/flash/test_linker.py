"""The linker's passes, on small packages that CPython runs."""

import ast
import gc
import importlib
import os
import shutil
import subprocess
import sys
import traceback
import weakref
from unittest.mock import patch

import pytest

from evencell.errors import InputError
from evencell.flash.linker import CORE, Layout, Linked, Prose, Source
from evencell.flash.linker.names import rom_names


def link(modules, keywords=(), **layout):
    sources = {"toy": Source("", True)} | {f"toy.{name}": Source(text) for name, text in modules.items()}
    return Linked("toy", sources, Layout("start:main", **layout), keywords)


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(linked):
        (tmp_path / "toy").mkdir()
        for unit, text in linked.units.items():
            (tmp_path / "toy" / f"{unit}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("toy")

    with patch.dict(sys.modules):
        yield load


def test_constants_are_folded_across_modules_and_what_is_not_reached_is_dropped(load):
    table = "ROWS = ('p', 'q', 'r')\nP, Q, R = range(len(ROWS))\nLOW = -3\ndef unused(): return 'needless'"
    start = """
from . import table
from .table import LOW as BASE
class Shape:
    def area(self):
        raise NotImplementedError
class Square(Shape):
    def area(self) -> int:
        "A docstring."
        return BASE**2 + table.R
    def perimeter(self):
        return "needless"
def main():
    return Square().area()
"""
    linked = link({"table": table, "start": start})
    assert load(linked).main() == 11
    assert not any(word in linked.units[CORE] for word in ("needless", "docstring", "NotImplemented", "'p'"))
    assert linked.units[CORE].count("class ") == 1


def test_names_that_are_alike_stay_apart(load):
    other = "LIMIT = [1]\ndef helper(LIMIT): return LIMIT\ndef limit(): return LIMIT"
    start = """
from . import other
LIMIT = [2]
def helper(first, second=LIMIT):
    def inner(third):
        return [first + third + LIMIT for LIMIT in LIMIT]
    try:
        [][0]
    except IndexError as other:
        kind = type(other).__name__
    return inner(10), (lambda first: first + second[0])(100), [kept := 5 for _ in "x"], kept, kind
def main():
    return helper(1), other.helper(7), other.limit(), f"{{{LIMIT[0]:>3}}}{'x'!r}"
"""
    expected = ([13], 102, [5], 5, "IndexError"), 7, [1], "{  2}'x'"
    assert load(link({"other": other, "start": start})).main() == expected


def test_names_that_are_reached_by_a_string_or_belong_to_micropython_keep_their_spelling(load):
    start = """
class Refusal(ValueError):
    pass
class Thing:
    def __init__(self, from_file, spelled_out):
        self.private_total = from_file + spelled_out
        self.by_string = 4
    def do_it(self):
        return self.private_total
    def append(self, item):
        return item
def main(arguments, command):
    thing, items = Thing(spelled_out=2, **arguments), []
    items.append(thing.append(getattr(thing, "by_string")))
    return getattr(thing, "do_" + command)(), items, Refusal.__name__
"""
    linked = link({"start": start}, keywords=["from_file"])
    assert load(linked).main({"from_file": 1}, "it") == (3, [4], "Refusal")
    assert "private_total" not in linked.units[CORE]


BORROWING = """
TABLE = (("a", 1, "the first"), ("b", 2, "the second"))
def _words(text):
    return text
def _only_at_start():
    return "rarely needed"
class Base:
    def __init__(self):
        self.note = _only_at_start()
class Thing(Base):
    def __init__(self, size=3):
        super().__init__()
        self.measure = size
    def describe(self):
        for row in TABLE:
            yield _words(row[2])
class Extra:
    def fail(self, thing):
        return thing.never_set
def main(wanted):
    thing = Thing(size=4)
    if wanted:
        thing.never_set = 0
        del thing.never_set
        Extra().fail(thing)
    return thing.note, thing.measure, list(thing.describe())
"""
LAYOUT = {
    "borrowed": {"early": ["start:*.__init__"], "help": ["start:Thing.describe"]},
    "deferred": {"extra": ["start:Extra"]},
    "prose": Prose(["start:TABLE"], "start:_words"),
}


def test_borrowed_code_and_prose_stay_out_of_the_core_and_are_let_go_after_use(load):
    linked = link({"start": BORROWING}, **LAYOUT)
    toy = load(linked)
    assert toy.main(False) == ("rarely needed", 4, ["the first", "the second"])
    assert not any(words in linked.units[CORE] for words in ("rarely needed", "the first"))
    assert [name for name in sys.modules if name.startswith("toy.")] == []
    assert not {"early", "help"} & vars(toy).keys()


def test_a_table_goes_with_borrowed_code_unless_it_can_change(load):
    start = """
FIXED = {"fixed key": (1, 2)}
COUNTS = {"calls": 0}
def count():
    COUNTS["calls"] += FIXED["fixed key"][0]
    return COUNTS["calls"]
def main():
    return count(), count()
"""
    linked = link({"start": start}, borrowed={"counting": ["start:count"]})
    assert load(linked).main() == (1, 2)
    assert "fixed key" not in linked.units[CORE]


def test_a_borrowed_function_gets_its_keywords_and_defaults(load):
    start = """
def scaled(value, factor=2): return value * factor
def shifted(amount, shift=1): return amount << shift
def main(named): return scaled(3), scaled(3, factor=5), shifted(3), shifted(3, **named)
"""
    linked = link({"start": start}, ["shift"], borrowed={"one": ["start:scaled"], "two": ["start:shifted"]})
    assert load(linked).main({"shift": 4}) == (6, 15, 6, 48)


LIFTING = """
class Base:
    def overridden(self): return "base"
    def through_super(self): return "super"
class Thing(Base):
    def __init__(self):
        self.found = [self.sole(1), self.overridden(), self.handed_on, super().through_super()]
        self.found += [Thing.through_class(self), self.strip(), " text ".strip()]
    def sole(self, number): return number + 1
    def overridden(self): return "thing"
    def handed_on(self): return "bound"
    def through_class(self): return "class"
    def strip(self): return "own"
def main():
    found = Thing().found
    return found[:2] + [found[2]()] + found[3:]
"""


def test_only_a_method_whose_calls_are_all_known_leaves_its_class(load):
    linked = link({"start": LIFTING}, borrowed={"early": ["start:*.*"]})
    assert load(linked).main() == [2, "thing", "bound", "super", "class", "own", "text"]
    classes = [node for node in ast.parse(linked.units[CORE]).body if isinstance(node, ast.ClassDef)]
    assert sum(isinstance(member, ast.FunctionDef) for node in classes for member in node.body) == 7


def test_a_fleeting_unit_lasts_as_long_as_what_was_made_from_it(load):
    start = """
def helper(): return 7
class Guest:
    def answer(self): return helper()
def main(): return Guest()
"""
    linked = link({"start": start}, fleeting={"guest": ["start:Guest"]})
    guest = load(linked).main()
    assert "toy.guest" not in sys.modules
    kind = weakref.ref(type(guest))
    del guest
    gc.collect()
    assert kind() is None


def test_machine_code_is_refused_in_a_unit_that_is_let_go():
    start = """
import micropython
@micropython.viper
def fast() -> int: return 1
class Guest:
    def __init__(self): fast()
def main(): Guest()
"""
    with pytest.raises(InputError, match="fast: machine code is never freed"):
        link({"start": start}, fleeting={"guest": ["start:Guest"]})


@pytest.mark.skipif(not shutil.which("micropython"), reason="no micropython on the PATH")
def test_assigning_a_pair_allocates_nothing_as_in_the_sources():
    start = """
import micropython
def main():
    first, second = 1, 2
    micropython.heap_lock()
    first, second = second, first + second
    micropython.heap_unlock()
    print(first, second)
"""
    code = link({"start": start}).units[CORE] + "main()"
    assert subprocess.check_output(["micropython", "-c", code], text=True) == "2 3\n"


def test_a_deferred_unit_stays_and_a_traceback_maps_back(load):
    linked = link({"start": BORROWING}, **LAYOUT)
    with pytest.raises(AttributeError) as caught:
        load(linked).main(True)
    assert "toy.extra" in sys.modules
    text = "".join(traceback.format_exception(caught.value))
    assert "never_set" not in text
    assert ", in fail\n" in linked.explain(text)
    assert "'Thing' object has no attribute 'never_set'" in linked.explain(text)


def test_a_built_in_type_in_a_traceback_is_left_alone():
    calls = ", ".join(f"f{number}()" for number in range(700))
    functions = "".join(f"def f{number}(): pass\n" for number in range(700))
    linked = link({"start": f"{functions}def main(): {calls}"})
    assert len(set(linked.names.values())) == len(linked.names) > len(rom_names()[0])
    assert linked.explain("'NoneType' object, 'list' object") == "'NoneType' object, 'list' object"


def test_outside_code_is_translated(load):
    linked = link({"start": BORROWING}, **LAYOUT)
    load(linked)
    variables = {}
    exec(linked.translate("from toy.start import Thing\nfound = Thing().measure"), variables)
    assert variables["found"] == 3


def test_an_import_of_what_a_board_lacks_fails_only_when_it_is_run(load):
    start = """
def main(wanted):
    if wanted:
        from .absent import thing
        return thing
    return 1
"""
    toy = load(link({"start": start}))
    assert toy.main(False) == 1
    with pytest.raises(ImportError, match="absent"):
        toy.main(True)


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("for item in (): pass", "line 1: a module may only import, assign and define"),
        ("X = 1\nX = 2", "line 2: a module-level name is assigned twice"),
        ("def f():\n    global X", "line 2: global and nonlocal"),
        ("def f(): return globals()", "line 1: globals would see other names"),
        ("from . import other\ndef f(): return other", "line 2: the module other is used as a value"),
        ("from . import other\ndef f(): other.Y = 2", "line 2: other.Y is assigned to"),
        ("from .other import Z", "line 1: toy.other is not part of this firmware, or has no Z"),
        ("from .other import *", "line 1: import by name"),
        ("@print\ndef f(): pass", "line 1: the decorator print"),
        ("class C:\n    A = 1\n    B = A", "line 3: a member of a class may not be computed from another"),
        ("def f():\n    class C: pass", "line 2: a class must be undecorated, and not inside a function"),
    ],
)
def test_what_linking_would_change_is_refused(code, reason):
    with pytest.raises(InputError, match=f"cannot link toy.start, {reason}"):
        link({"other": "Y = 1", "start": f"{code}\ndef main(): pass"})


def test_a_class_that_two_deferred_units_would_each_define_is_refused():
    start = "class Shared: pass\ndef one(): Shared\ndef two(): Shared\ndef main(): one, two"
    with pytest.raises(InputError, match="Shared: two deferred units"):
        link({"start": start}, deferred={"first": ["start:one"], "second": ["start:two"]})


def test_the_result_does_not_depend_on_the_hash_seed():
    arguments = "toy", {"toy.start": Source(BORROWING)}, Layout("start:main", **LAYOUT)
    code = f"from evencell.flash.linker import *; print(Linked{arguments}.units)"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert ast.literal_eval(printed) == link({"start": BORROWING}, **LAYOUT).units


@pytest.mark.skipif(not shutil.which("micropython"), reason="no micropython on the PATH")
def test_the_methods_of_micropythons_own_types_are_all_known():
    code = """
import array, io, select
for thing in (0, 0.0, "", b"", bytearray(), [], (), {}, set(), range(0), memoryview(b""), array.array("i"),
              (x for x in ()), io.StringIO(), select.poll(), OSError()):
    print(*dir(thing))
"""
    found = set(subprocess.check_output(["micropython", "-c", code], text=True).split())
    assert "append" in found
    assert {name for name in found if not name.startswith("_")} <= {*rom_names()[0], *rom_names()[1]}
