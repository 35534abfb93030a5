"""Taking messages and bytecode out of a module. The emulated pyboard runs the result."""

import sys
from types import SimpleNamespace

from evencell.flash.in_place import CodeStore, as_one_function

SOURCE = """\
TABLE = ('stays where it is', 1)
class Greeter:
    def greet(self, name, other='a default value'):
        return 'größe {} and'.format(name) + ' ' + 'a second phrase' + other + 'one_long_word'
def meaning(row):
    return ('first', 'the second one')[row] if type(row) is int else row
"""


def run(source, store, monkeypatch):
    def text_at(address):
        at = address - 1000
        return store.content[at + 1 : at + 1 + store.content[at]].decode()

    monkeypatch.setitem(
        sys.modules, "__main__", SimpleNamespace(run_in_place=lambda body: body(), text_at=text_at)
    )
    names = {}
    exec(source, names)
    return names["TABLE"], names["Greeter"]().greet("x"), [names["meaning"](row) for row in (0, 1, "own")]


def test_a_module_means_the_same_as_one_function_without_its_messages(monkeypatch):
    store = CodeStore(1000)
    source = as_one_function(store.take_messages(SOURCE))
    assert run(source, store, monkeypatch) == run(SOURCE, store, monkeypatch)
    assert not any(phrase in source for phrase in ("größe", "second", "first"))
    assert "one_long_word" in source  # it may be a name, and used where nothing may be allocated
