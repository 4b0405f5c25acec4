"""One thing that a check has to say."""

from collections.abc import Iterable
from typing import NamedTuple

from calib.errors import listing


class Finding(NamedTuple):
    text: str  # what was seen, and what to try
    fails: bool = False  # the verdict
    about: str | None = None  # goes where the text has {}
    decisive: bool = False  # a warning that may change what the reader does


def sentences(findings: Iterable[Finding]) -> list[str]:
    """Findings that differ only in what they are about become one."""
    subjects: dict[str, list[str]] = {}
    for finding in findings:
        subjects.setdefault(finding.text, []).extend([finding.about] if finding.about else [])
    return [text.format(listing(about, 12)) if about else text for text, about in subjects.items()]


def subject(output: str, group: str | None) -> str:
    return output if group is None else f"{output} ({group})"
