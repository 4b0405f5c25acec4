"""Remembering each finished task, so that the same command carries on after an interruption."""

import shutil
from collections.abc import Callable, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, get_type_hints
from zipfile import BadZipFile

import numpy as np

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
        names = [f"{stem}-{number}.npz" for number in range(len(arguments))]
        kind = get_type_hints(task)["return"]
        outcomes = [self._recall(name, kind) for name in names]
        left = [number for number, outcome in enumerate(outcomes) if outcome is None]
        done = self.workers.tallied(task, [arguments[number] for number in left])
        self.progress(stage, len(names) - len(left), len(names))
        for count, (k, (outcome, failures)) in enumerate(done, len(names) - len(left) + 1):
            outcomes[left[k]] = outcome, failures
            # Not forced to disk, which takes longer than many a task. A torn file fails its CRC.
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(self.folder / names[left[k]], failures.count, failures.example, *outcome)
            self.progress(stage, count, len(names))
        return noted(outcomes)

    def clear(self) -> None:
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def _recall(self, name: str, kind: Any) -> Any:
        try:
            with np.load(self.folder / name, allow_pickle=False) as arrays:
                count, example, *fields = (x if x.ndim else x.item() for x in arrays.values())
                return kind(*fields), Failures(count, example)
        except (OSError, ValueError, TypeError, EOFError, BadZipFile):
            return None
