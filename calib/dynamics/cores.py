"""How many cores a model may use for one batch. A worker of a pool sets it to one."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import cache
from threading import Event
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
batch_cores: ContextVar[int] = ContextVar("batch_cores", default=CORES)
# A thread cannot be killed. Once this is set, its task ends at its next batch.
abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def in_threads(task: Callable[[Any], Outcome], pieces: Sequence[Any]) -> list[Outcome]:
    """Run the task on each piece in a thread. This suits compiled code, which releases the GIL."""
    if (event := abandoned.get()) and event.is_set():
        raise CancelledError
    cores = batch_cores.get()
    if min(cores, len(pieces)) < 2:
        return [*map(task, pieces)]
    # The context holds what NumPy is to say of an overflow.
    pool = _threads(cores, os.getpid())
    running = [pool.submit(copy_context().run, task, piece) for piece in pieces]
    return [each.result() for each in running]


@cache
def _threads(count: int, process: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(count)
