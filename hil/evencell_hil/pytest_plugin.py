"""The `bench` and `make_bench` fixtures. Any safety violation fails the test that caused it."""

import re
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

# pytest loads this module in every project of the environment, so the bench is imported only on use.
if TYPE_CHECKING:
    from evencell_hil.bench import Bench

_BENCHES = pytest.StashKey[list["Bench"]]()
_DEFAULT_PACK = {"initial_ocv_v": [3.5, 3.9, 3.7, 3.6]}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("evencell")
    group.addoption(
        "--evencell-target",
        default="micropython",
        metavar="TARGET",
        help="where the firmware runs: micropython, cpython, pico-emulator, pyboard-emulator, "
        "a serial port or a URL",
    )
    group.addoption("--evencell-seed", type=int, metavar="N", help="replaces each scenario's seed")
    group.addoption("--evencell-out", type=Path, metavar="DIR", help="keep each test's trace and report here")
    group.addoption("--evencell-real-time", action="store_true", help="keep the bench to the wall clock")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "scenario(name_or_path=None, **keys): the scenario of the bench fixture, and keys to change",
    )


@pytest.fixture
def make_bench(request: pytest.FixtureRequest) -> Iterator[Callable[..., "Bench"]]:
    """make_bench(name_or_path=None, **keys) boots the firmware, stopped, against a scenario's plant.

    A path is relative to the test's file. With no name and no pack, four cells from 3.5 to 3.9 V are used.
    """
    from evencell_hil.bench import Bench
    from evencell_hil.scenario import bundled_names, load_scenario, make_scenario

    option = request.config.option
    benches = request.node.stash.setdefault(_BENCHES, [])
    with ExitStack() as stack:

        def make(name: str | Path | None = None, /, **keys: Any) -> Bench:
            folder = request.path.parent
            if name is None:
                scenario = make_scenario({"pack": _DEFAULT_PACK, **keys}, folder / request.node.originalname)
            else:
                scenario = load_scenario(name if name in bundled_names() else folder / name, keys)
            out = option.evencell_out and option.evencell_out / _folder_name(
                request.node.nodeid, len(benches)
            )
            bench = Bench(
                scenario, option.evencell_target, option.evencell_seed, out, option.evencell_real_time
            )
            benches.append(stack.enter_context(bench))
            return bench

        yield make


@pytest.fixture
def bench(request: pytest.FixtureRequest, make_bench: Callable[..., "Bench"]) -> "Bench":
    """The firmware, booted and stopped, against the plant of the test's scenario mark."""
    mark = request.node.get_closest_marker("scenario")
    return make_bench(*mark.args, **mark.kwargs) if mark else make_bench()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    yield
    violations = [violation for used in item.stash.get(_BENCHES, []) for violation in used.violations]
    if violations:
        lines = [f"safety violation: {each.name} at {each.at_s:g} s: {each.detail}" for each in violations]
        pytest.fail("\n".join(lines), pytrace=False)


def _folder_name(node_id: str, number: int) -> str:
    return re.sub(r"[^\w.-]+", "-", node_id).strip("-")[-200:] + (f"-{number + 1}" if number else "")
