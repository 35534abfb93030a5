"""Sends cases to a Dask cluster."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import evencell
from evencell.errors import InputError, LinkError
from evencell_hil.channel import find_micropython
from evencell_hil.parallel import Finished
from evencell_hil.sweep.case import Case, Record, run_case

CONNECT_TIMEOUT_S = 10.0
_MOST_SUBMITTED = 2000


@contextmanager
def connect(address: str, target: str) -> Iterator[Any]:
    """A client of a scheduler whose present workers can all give the same figures as this machine."""
    try:
        import distributed
    except ImportError as error:
        raise InputError("--cluster needs Dask: pip install 'evencell[cluster]'") from error
    dask: Any = distributed
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--cluster: should be a scheduler's address, as in tcp://HOST:8786")
    try:
        client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--cluster: {error}; an address is like tcp://HOST:8786") from error
    except OSError as error:
        raise LinkError(f"no Dask scheduler answers at {address}") from error
    with client:
        _check_workers(client, target)
        yield client


def run_on_cluster(client: Any, cases: Iterable[Case]) -> Finished[Case, Record]:
    import distributed

    dask: Any = distributed
    waiting, submitted, ended = iter(cases), {}, dask.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for case in itertools.islice(waiting, count):
            future = client.submit(run_case, case, pure=False)
            submitted[future] = case
            ended.add(future)

    submit(_MOST_SUBMITTED)
    for future in ended:
        try:
            result = future.exception() or future.result()
        except (CancelledError, OSError) as error:
            raise LinkError("lost the Dask scheduler") from error
        yield submitted.pop(future), result
        submit(1)


def _installation() -> tuple[str, bool]:
    return evencell.__version__, find_micropython() is not None


def _check_workers(client: Any, target: str) -> None:
    wanted = f"Evencell {evencell.__version__}"
    try:
        workers = client.run(_installation)
    except ImportError as error:
        raise InputError(f"--cluster: every worker needs {wanted}: {error}") from error
    if not workers:
        print("notice: the cluster has no workers yet; waiting for them", file=sys.stderr)
    for name, (version, has_micropython) in workers.items():
        if version != evencell.__version__:
            raise InputError(f"--cluster: worker {name} has Evencell {version}, but needs {wanted}")
        if target == "micropython" and not has_micropython:
            raise InputError(f"--cluster: worker {name} has no micropython; try --target cpython")
