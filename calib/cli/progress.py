"""Showing how far a run has got."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from calib.cli.printing import warn
from calib.dynamics.cores import CORES

if TYPE_CHECKING:
    from calib.runs.checkpoints import Progress

WORTH_TELLING = 10.0  # seconds left
BETWEEN_LINES = 30.0  # seconds, where each estimate takes a line of its own


@dataclass
class TimeLeft:
    """An estimate of the time left, from the pace of a stage's tasks.

    It counts down between their reports.
    """

    stage: str = ""
    began: float = 0.0
    recalled: int = 0  # tasks that an earlier run had done
    end: float = -inf

    def note(self, stage: str, done: int, total: int, ahead: float, now: float) -> None:
        if stage != self.stage:
            if _kind(stage) != _kind(self.stage):
                self.end = -inf
            self.stage, self.began, self.recalled = stage, now, done
        elif done - self.recalled >= max(min(CORES, total - self.recalled), 1):  # they end in waves
            pace = (now - self.began) / (done - self.recalled)
            self.end = now + pace * (total * (1 + ahead) - done)

    def words(self, now: float) -> str:
        left = self.end - now
        if left < WORTH_TELLING:
            return ""
        return (
            f"about {left / 60:.0f} min left"
            if left > 90
            else f"about {round(left, -1):.0f} s left"
        )


def _kind(stage: str) -> str:
    return stage.partition(",")[0]


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar on a terminal, and elsewhere a line for each stage and for a long one's time left."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, ProgressColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    from calib.inference.tasks import work_ahead

    console, left, current, told = Console(stderr=True), TimeLeft(), "", -inf

    class Left(ProgressColumn):
        def render(self, task: object) -> str:
            return left.words(time.monotonic())

    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), Left())
    with Bar(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Reading", total=None)

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal current, told
            left.note(stage, done, total, work_ahead.get(), now := time.monotonic())
            bar.update(task, description=stage, completed=done, total=total)
            if console.is_terminal or not total:
                return
            if _kind(stage) != current:
                current = _kind(stage)
                warn(f"{current}…")
            elif left.words(now) and now > told + BETWEEN_LINES:
                told = now
                warn(f"{current}: {left.words(now)}")

        yield progress
