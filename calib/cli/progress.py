"""Showing how far a run has got."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from calib.cli.printing import warn

if TYPE_CHECKING:
    from calib.runs.checkpoints import Progress


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar on a terminal, and elsewhere a line for each stage."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    console, current = Console(stderr=True), ""
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Bar(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Reading", total=None)

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal current
            bar.update(task, description=stage, completed=done, total=total)
            if not console.is_terminal and total and stage.partition(",")[0] != current:
                current = stage.partition(",")[0]
                warn(f"{current}…")

        yield progress
