"""Trial points at which a user's model failed. They are counted, and end nothing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from calib.model.base import ModelError


class NoSolution(ModelError):
    """The model failed for these parameters, but may not for others."""


class Chatter(NoSolution):
    """A switch was met again and again, with no time between."""


@dataclass
class Failures:
    count: int = 0
    example: str = ""  # the first one's values and error


_tally: ContextVar[Failures | None] = ContextVar("tally", default=None)


@contextmanager
def counting_failures() -> Iterator[Failures]:
    token = _tally.set(failures := Failures())
    try:
        yield failures
    finally:
        _tally.reset(token)


def note(failures: Failures) -> None:
    if tally := _tally.get():
        tally.count += failures.count
        tally.example = tally.example or failures.example


def with_failures(task: Callable[..., Any], *arguments: Any) -> tuple[Any, Failures]:
    """A task's outcome with its own tally, so that it may run anywhere."""
    with counting_failures() as failures:
        return task(*arguments), failures


def noted(tallied: Iterable[tuple[Any, Failures]]) -> list[Any]:
    """The outcomes. Taken in the tasks' order, the tally is the same however work was shared."""
    outcomes = []
    for outcome, failures in tallied:
        outcomes.append(outcome)
        note(failures)
    return outcomes
