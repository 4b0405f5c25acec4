"""Which fits a command asks for, and where each goes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calib.errors import InputError, listing


@dataclass(frozen=True)
class Job:
    name: str
    fit_file: Path
    record: Path | None  # in place of the fit file's own
    folder: Path


def plan_jobs(fit_files: Sequence[Path], records: Sequence[Path], out: Path | None) -> list[Job]:
    if out and out.is_file():
        raise InputError(f"--out {out}: this is a file. Name a folder.")
    if records and len(fit_files) > 1:
        raise InputError("--records goes with one fit file. Run the others by themselves.")
    names, root = [*map(_fit_name, fit_files)], out or Path("results")
    if records:
        root = out or root / names[0]
        named = zip(_record_names(records), records, strict=True)
        jobs = [Job(name, fit_files[0], record, root / name) for name, record in named]
    elif out and len(fit_files) == 1:
        jobs = [Job(names[0], fit_files[0], None, out)]
    else:
        jobs = [Job(n, file, None, root / n) for n, file in zip(names, fit_files, strict=True)]
    name, uses = Counter(job.name.casefold() for job in jobs).most_common(1)[0]
    if uses > 1:
        files = listing(job.record or job.fit_file for job in jobs if job.name.casefold() == name)
        raise InputError(f"{files} are all named '{name}', and would share a folder. Rename one.")
    return jobs


def _fit_name(file: Path) -> str:
    return file.absolute().parent.name if file.name == "fit.toml" else file.stem


def _record_names(records: Sequence[Path]) -> list[str]:
    """The records' stems; if any two are alike, each with its folder's name in front."""
    if len({record.stem.casefold() for record in records}) == len(records):
        return [record.stem for record in records]
    return [f"{record.absolute().parent.name}-{record.stem}" for record in records]
