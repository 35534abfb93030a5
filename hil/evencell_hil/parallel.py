"""Runs independent tasks on several cores, and shows how far they are."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from evencell.errors import EvencellError, InputError
from evencell.files import unknown
from evencell_hil.targets import resolve_target

Task = TypeVar("Task")
Result = TypeVar("Result")
# Each task with its result, or with what it raised, in the order in which they end.
Finished = Generator[tuple[Task, Result | BaseException], None, None]

_TARGETS = ("micropython", "cpython")
_LOG_PERIOD_S = 10
_WAKE_S = 0.5  # an endless wait can miss a Ctrl-C that comes just as it begins


def resolve_parallel_target(target: str) -> str:
    """A board serves one run at a time, and the emulator is too slow for many."""
    if target not in _TARGETS:
        raise InputError(f"--target: {unknown('target for a study', target, _TARGETS)}")
    return resolve_target(target)


def explain(error: BaseException) -> str:
    if isinstance(error, BrokenProcessPool):
        return "a worker process died"
    return str(error) if isinstance(error, EvencellError) else f"{type(error).__name__}: {error}"


def run_on_cores(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int | None = None
) -> Finished[Task, Result]:
    """One job works in this process. Closing the generator ends the workers at once."""
    jobs = jobs or _core_count()
    if jobs == 1:
        for task in tasks:
            yield task, _outcome(partial(work, task))
        return
    waiting = deque(tasks)
    while waiting:
        # A worker that dies takes its pool with it, and the other tasks get a new one.
        with _pool(jobs) as pool:
            running: dict[Future[Result], Task] = {}
            while True:
                with suppress(BrokenProcessPool), _ctrl_c_deferred():
                    while waiting and len(running) < jobs:
                        future = pool.submit(work, waiting[0])
                        running[future] = waiting.popleft()
                if not running:
                    break
                for future in wait(running, _WAKE_S, FIRST_COMPLETED).done:
                    yield running.pop(future), _outcome(future.result)


@contextmanager
def progress(title: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each task. Without a terminal, it prints a line now and then."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(title, total=total, completed=done)
        logged_at = time.monotonic()

        def advance() -> None:
            nonlocal logged_at
            bar.advance(task)
            if not console.is_terminal and time.monotonic() - logged_at > _LOG_PERIOD_S:
                logged_at = time.monotonic()
                print(f"{title}: {bar.tasks[0].completed:.0f} of {total} runs", file=sys.stderr)

        yield advance


def _outcome(call: Callable[[], Result]) -> Result | BaseException:
    try:
        return call()
    except Exception as error:
        return error


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, held, ProcessPoolExecutor(jobs, context, _become_worker, (lifeline,)) as pool:
        try:
            yield pool
        except BaseException:
            held.close()
            raise


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Workers that start meanwhile inherit the mask, so that Ctrl-C cannot catch them in their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _become_worker(lifeline: Any) -> None:
    """End when the parent's end of a pipe closes, which it does even if the parent is killed."""

    def watch() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
