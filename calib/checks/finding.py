"""One thing that a check has to say."""

from typing import NamedTuple


class Finding(NamedTuple):
    text: str  # what was seen, and what to try
    fails: bool = False  # the verdict


def subject(output: str, group: str | None) -> str:
    return output if group is None else f"{output} ({group})"
