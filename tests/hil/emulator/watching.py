"""For tests that share one booted board, and watch its outputs."""

import functools
import os
import traceback

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def forked(test):
    @functools.wraps(test)
    def run(**fixtures):
        reader, writer = os.pipe()
        if not (child := os.fork()):
            try:
                test(**fixtures)
                os._exit(0)
            except BaseException:
                os.write(writer, traceback.format_exc().encode())
            finally:
                os._exit(1)
        os.close(writer)
        with open(reader) as pipe:
            failure = pipe.read()
        assert os.waitpid(child, 0)[1] == 0, failure

    return run


def note_changes(bench):
    """From now on `bench.changes` lists the time and the wires of every change of the outputs."""
    record = bench.recorder.outputs
    bench.changes = []

    def note(wires):
        bench.changes.append((bench.time_s, wires))
        record(wires)

    bench.recorder.outputs = note


def assert_legs_stopped_before_the_matrix_opened(bench):
    running = max(index for index, (_, wires) in enumerate(bench.changes) if any(wires.legs))
    later = bench.changes[running + 1 :]
    stopped_s = later[0][0]
    opened_s = min(at_s for at_s, wires in later if not any(wires.lines))
    assert opened_s - stopped_s > 0.0008
