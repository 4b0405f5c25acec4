"""Remembering each finished task, so that the same command carries on after an interruption."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from calib.model.failures import Failures, noted
from calib.runs.workers import Workers

Progress = Callable[[str, int, int], None]  # the stage, tasks done, tasks in all


class Checkpoints:
    """A Runner. Outcomes are plain arrays, so reading them back runs no code."""

    def __init__(
        self, folder: Path, fingerprint: str, workers: Workers, progress: Progress
    ) -> None:
        self.folder, self.workers, self.progress = folder / fingerprint[:32], workers, progress
        self.resumes = self.folder.exists()
        for other in set(folder.glob("*")) - {self.folder}:
            shutil.rmtree(other, ignore_errors=True)

    def __call__(
        self, stage: str, task: Callable[..., Any], arguments: Sequence[tuple[object, ...]]
    ) -> list[Any]:
        stem = sha256(stage.encode(errors="replace")).hexdigest()[:16]  # a stage may bear a label
        names = [f"{stem}-{number}" for number in range(len(arguments))]
        kind = get_type_hints(task)["return"]
        outcomes = [self._recall(name, kind) for name in names]
        left = [number for number, outcome in enumerate(outcomes) if outcome is None]
        done = self.workers.tallied(task, [arguments[number] for number in left])
        self.progress(stage, len(names) - len(left), len(names))
        for count, (k, (outcome, failures)) in enumerate(done, len(names) - len(left) + 1):
            outcomes[left[k]] = outcome, failures
            self.folder.mkdir(parents=True, exist_ok=True)
            _write(self.folder / names[left[k]], [failures.count, failures.example, *outcome])
            self.progress(stage, count, len(names))
        return noted(outcomes)

    def clear(self) -> None:
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def _recall(self, name: str, kind: Any) -> Any:
        try:
            count, example, *fields = _read(self.folder / name)
            return kind(*fields), Failures(count, example)
        except (OSError, ValueError, TypeError):
            return None


def _write(file: Path, fields: Sequence[ArrayLike]) -> None:
    """Write the fields in NumPy's format, one after another, behind a digest of them all.

    The file is not forced to disk, which takes longer than many a task. The digest shows a torn
    one. An archive would not: Ctrl-C closes it in good order, with its last members missing.
    """
    content = BytesIO()
    for field in fields:
        np.save(content, field)
    file.write_bytes(sha256(content.getvalue()).digest() + content.getvalue())


def _read(file: Path) -> Iterator[Any]:
    """The fields that `_write` was given. A file that is not whole raises a ValueError."""
    with file.open("rb") as opened:
        digest, content = opened.read(sha256().digest_size), opened.read()
    if sha256(content).digest() != digest:
        raise ValueError(f"{file} is torn")
    stream = BytesIO(content)
    while stream.tell() < len(content):
        field = np.load(stream, allow_pickle=False)
        yield field if field.ndim else field.item()
