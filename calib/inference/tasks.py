"""How the methods hand out independent work."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar
from zlib import crc32

import numpy as np

Outcome = TypeVar("Outcome")

# The work that is expected after the present stage and in its kind, over that stage's own.
work_ahead: ContextVar[float] = ContextVar("work_ahead", default=0.0)


class Runner(Protocol):
    def __call__(
        self, stage: str, task: Callable[..., Outcome], arguments: Sequence[tuple[object, ...]]
    ) -> list[Outcome]:
        """The outcome of `task` for each tuple of arguments, in order.

        A task depends on its arguments alone, and is annotated to return a NamedTuple of arrays
        and numbers. So it can run anywhere, and be remembered under the stage's name.
        """


def in_turn(
    stage: str, task: Callable[..., Outcome], arguments: Sequence[tuple[object, ...]]
) -> list[Outcome]:
    return [task(*each) for each in arguments]


def headed(run: Runner, heading: str) -> Runner:
    """The same runner, with this added to each stage's name. No two stages may share a name."""

    def renamed(stage: str, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        return run(stage + heading, task, arguments)

    return renamed


@contextmanager
def expecting(more: float) -> Iterator[None]:
    """Announce further tasks to whoever shows the time left."""
    token = work_ahead.set(more)
    try:
        yield
    finally:
        work_ahead.reset(token)


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Random numbers that depend on the seed and the purpose, not on who draws them or when."""
    return np.random.default_rng([seed, crc32(repr(purpose).encode())])
