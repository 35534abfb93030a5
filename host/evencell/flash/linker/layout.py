"""What the linker is told about a package. Patterns match `module:name` or `module:Class.member`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class Prose:
    """Tables whose rows end in words for people, and the one function that reads those words."""

    tables: Sequence[str]
    reader: str


@dataclass(frozen=True)
class Layout:
    entry: str
    deferred: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Units that are loaded at the first use of one of their names, and kept, with what only they use."""
    borrowed: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Units that are loaded for a call of one of their functions, and let go after it."""
    prose: Prose | None = None
    fleeting: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Units that are loaded afresh at each use of one of their classes, and last as long as its instance."""


def matching(paths: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """A pattern leaves out the package's name."""
    return [path for path in paths if any(fnmatchcase(path.partition(".")[2], each) for each in patterns)]
