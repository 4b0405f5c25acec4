import sys
from itertools import count
from typing import NamedTuple

import numpy as np
import pytest

from calib.runs.checkpoints import Checkpoints
from calib.runs.workers import Workers
from tests.interruptions import remembered


class Outcome(NamedTuple):
    values: np.ndarray
    cost: float = -1.0  # a default would hide a field that is missing from the file


def task(cost) -> Outcome:
    return Outcome(np.arange(3.0), cost)


def run(out, cost):
    checkpoints = Checkpoints(out / ".calib/checkpoints", "print", Workers(1), lambda *_: None)
    [outcome] = checkpoints("stage", task, [(cost,)])
    return outcome.values.tolist(), outcome.cost


def is_interrupted(out, at_call):
    """Run the task, and press Ctrl-C when so many functions have been called."""
    calls, tracer = count(1), sys.gettrace()

    def press(*_):
        if next(calls) == at_call:
            raise KeyboardInterrupt

    sys.settrace(press)
    try:
        run(out, 2.0)
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(tracer)
    return next(calls) > at_call


# Python reports a Ctrl-C that comes while a generator is being discarded, and goes on.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_at_any_moment_leaves_a_whole_checkpoint_or_none(tmp_path):
    call = 1
    while is_interrupted(tmp_path / str(call), call):
        assert run(tmp_path / str(call), 2.0) == ([0, 1, 2], 2.0)
        call += 1
    assert call > 20


def test_only_a_whole_checkpoint_is_recalled(tmp_path):
    run(tmp_path, 2.0)
    assert run(tmp_path, 5.0) == ([0, 1, 2], 2.0)
    [file] = remembered(tmp_path)
    whole = file.read_bytes()
    for length in range(len(whole)):
        file.write_bytes(whole[:length])
        assert run(tmp_path, 5.0) == ([0, 1, 2], 5.0)
