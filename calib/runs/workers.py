"""Where tasks run: here, on this machine's cores, or on a Dask cluster. All are one Executor.

Compiled code lets go of the interpreter's lock, so its tasks run on threads, which start at once
and share their memory. Other tasks get processes. A new one takes seconds to load its libraries, so
this process works on meanwhile, and then stays one of the workers. A fork has them already.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from importlib import import_module
from typing import Any, Self

import cloudpickle
import numpy as np

from calib.dynamics.cores import CORES, abandoned, batch_cores
from calib.errors import InputError
from calib.memory import keep_memory
from calib.model.failures import noted, with_failures
from calib.problem.problem import Problem

WORTH_A_POOL = 1.0  # seconds of work, done or in sight, after which more is likely to come
SLOW_TO_LOAD = ("lmfit", "calib.runs.calibration")
WORTH_THREADS = 300  # readings. With fewer, most of a compiled model's time is the interpreter's.
_ONE_THREAD = {
    f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}

Call = tuple[Callable[..., Any], tuple[object, ...]]


class Workers(ExitStack):
    def __init__(
        self, jobs: int | None = None, scheduler: str | None = None, may_fork: bool = False
    ) -> None:
        super().__init__()
        if jobs is not None and jobs < 1:
            raise InputError(f"jobs is {jobs}. Give the number of cores to use, from 1 up.")
        self.count, self.scheduler = min(jobs or CORES, CORES), scheduler
        # Until code has run that is not ours. A fork would lack its threads and its devices.
        self.may_fork = may_fork and sys.platform == "linux"
        self._executor: Executor | None = None
        self._loaded: Future[None] | None = None  # of a pool that this process works beside
        self._others = 0  # its processes
        # On the tasks run here, but for the first, which loads libraries.
        self._spent: float | None = None

    def __enter__(self) -> Self:
        if self.scheduler:
            self._executor = self._cluster(self.scheduler)
        self.callback(batch_cores.reset, batch_cores.set(1 if self.scheduler else self.count))
        self.callback(self.rest)
        return self

    @property
    def are_running(self) -> bool:
        """Whether local processes are up already."""
        return bool(self._executor) and not self.scheduler

    def fork_now(self, modules: Sequence[str]) -> None:
        """Have one process load these modules while this one starts up, if a fork can."""
        if self.may_fork and self.count > 1 and not self._executor:
            self._start(1, modules)

    def rest(self) -> None:
        """End the local processes, and so free their memory. They start again when needed."""
        if self._executor and not self.scheduler:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._executor = self._loaded = None

    def completed(
        self, calls: Iterable[Call], expected: int, joins_in: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Each call's number and outcome, as they finish. Only a few are under way at once."""
        try:
            yield from self._completed(calls, expected, joins_in)
        except BrokenExecutor:
            self.rest()
            raise InputError(
                "a worker process died, perhaps for lack of memory. Run the same command again "
                "to carry on; if it recurs, lower --jobs."
            ) from None

    def run(
        self, stage: str, task: Callable[..., Any], arguments: Sequence[tuple[object, ...]]
    ) -> list[Any]:
        outcomes = dict(self.tallied(task, arguments))
        return noted(outcomes[number] for number in range(len(arguments)))

    def tallied(
        self, task: Callable[..., Any], arguments: Sequence[tuple[object, ...]]
    ) -> Iterator[tuple[int, Any]]:
        """Like `completed`, but with each outcome beside its count of failures."""
        calls: list[Call] = [(with_failures, (task, *each)) for each in arguments]
        is_shared = min(self.count, len(calls)) > 1 and not self.scheduler
        if is_shared and all(is_compiled(each[0]) for each in arguments):
            return self._on_threads(calls)
        return self.completed(calls, len(calls), joins_in=True)

    def _on_threads(self, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        given_up = threading.Event()

        def execute(task: Callable[..., Any], arguments: tuple[object, ...]) -> Any:
            abandoned.set(given_up)
            batch_cores.set(self.count)  # one pool for all, so the last task has every core
            with np.errstate(all="ignore"):
                return task(*arguments)

        # The filters of warnings are shared, so a thread may restore another's in place of ours.
        with warnings.catch_warnings(), ThreadPoolExecutor(self.count) as threads:
            try:
                running = {threads.submit(execute, *call): k for k, call in enumerate(calls)}
                for future in as_completed(running):
                    yield running[future], future.result()
            finally:
                given_up.set()

    def _completed(
        self, calls: Iterable[Call], expected: int, joins_in: bool
    ) -> Iterator[tuple[int, Any]]:
        running: dict[Future[Any], int] = {}
        last = 0.0

        def finished(down_to: int) -> Iterator[tuple[int, Any]]:
            while len(running) > down_to:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

        for number, call in enumerate(calls):
            worth_it = (self._spent or 0) + last * (expected - number) > WORTH_A_POOL
            if self._executor is None and self.count > 1 and expected > 1 and worth_it:
                if joins_in:
                    self._start(self.count - 1, () if self.may_fork else SLOW_TO_LOAD)
                else:
                    self._executor = self._pool()
            for future in [future for future in running if future.done()]:
                yield running.pop(future), future.result()
            alone = expected == 1 and not self.scheduler  # here its batches have all the cores
            is_wanted = not (joins_in and (alone or self._is_full(len(running), expected - number)))
            if self._executor and is_wanted and (payload := _packed(call)):
                running[self._executor.submit(_execute, payload)] = number
                yield from finished(2 * self.count)
            else:
                began = time.perf_counter()
                outcome = call[0](*call[1])
                last = 0.0 if self._spent is None else time.perf_counter() - began
                self._spent = (self._spent or 0) + last
                yield number, outcome
        yield from finished(0)

    def _is_full(self, running: int, left: int) -> bool:
        """A process gets a second task to go on with, unless that would leave this one idle."""
        if self._loaded is None:
            return False
        is_free = running < self._others or (running < 2 * self._others and left > 2)
        return not (self._loaded.done() and is_free and (left > 1 or running > 0))

    def _start(self, others: int, modules: Sequence[str]) -> None:
        """Processes for this one to work beside."""
        self._others, self._executor = others, self._pool(others)
        self._loaded = self._executor.submit(_load, modules)

    def _pool(self, size: int | None = None) -> Executor:
        # Unlike multiprocessing, loky does not rerun a script that lacks a __main__ guard.
        from loky import ProcessPoolExecutor

        context = None
        if self.may_fork:
            context = multiprocessing.get_context("fork")
            gc.freeze()  # or each collection would copy the pages that are shared
        pool: Any = ProcessPoolExecutor(
            size or self.count,
            context=context,
            initializer=_serve,
            initargs=(os.getpid(),),
            env=_ONE_THREAD,
        )
        return pool  # type: ignore[no-any-return]

    def _cluster(self, address: str) -> Executor:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('a scheduler needs Dask: pip install "hydrocalib[cluster]".') from None
        try:
            client = self.enter_context(Client(address, timeout=10, set_as_default=False))
            client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no workers could be reached at {address} ({error}). Start `dask scheduler` and "
                "`dask worker ADDRESS`, and give the address that the scheduler prints."
            ) from None
        self.count = sum(client.nthreads().values())
        return client.get_executor(pure=False)  # type: ignore[no-any-return]


def one_blas_thread() -> AbstractContextManager[Any]:
    """The matrices are small, and a sum split among threads rounds differently."""
    return _libraries().limit(limits=1)  # type: ignore[no-any-return]


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def is_compiled(subject: Any) -> bool:
    """Whether a task runs compiled code, judged by its first argument, which may be a problem or
    hold one.
    """
    problem = getattr(subject, "problem", subject)
    is_problem = isinstance(problem, Problem)
    return is_problem and bool(problem.model.dynamics) and len(problem.readings) >= WORTH_THREADS


def _packed(call: Call) -> bytes | None:
    """The call as bytes; None if it cannot travel, as when a user's function holds an open file."""
    try:
        return bytes(cloudpickle.dumps(call))
    except (pickle.PicklingError, TypeError, ValueError, AttributeError):
        return None


def _execute(payload: bytes) -> Any:
    task, arguments = pickle.loads(payload)
    batch_cores.set(1)
    _libraries().limit(limits=1)
    with np.errstate(all="ignore"):
        return task(*arguments)


def _load(modules: Sequence[str]) -> None:
    for name in modules:
        import_module(name)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        if sys.platform == "win32":  # where an orphan keeps its parent's number
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    keep_memory()
    sys.stderr = sys.__stderr__  # not through the progress bar that a fork inherits
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
