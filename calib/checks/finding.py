"""One thing that a check has to say, and how several are put into words."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from calib.errors import listing
from calib.units import Conversion

MOST_LISTED = 12


class Finding(NamedTuple):
    text: str  # what was seen and then, in its last sentence, what to try
    fails: bool = False  # the verdict
    about: str | None = None  # goes where the text has {}
    decisive: bool = False  # a warning that may change what the reader does
    withholds: bool = False  # nothing failed, but nothing was shown either
    explains: tuple[str, ...] = ()  # outputs whose poor forecasts follow from it, and go untold


@dataclass(frozen=True)
class Figures:
    """Writes a quantity's numbers in the unit that the result's table gives it."""

    unit_of: Callable[[str], tuple[str, Conversion]]  # its label, and the way from it to SI

    def value(self, name: str, si: float) -> str:
        label, scale = self.unit_of(name)
        return f"{scale.from_si(si):.4g} {label}".strip()

    def size(self, name: str, si: float) -> str:
        """Of a difference, such as an error."""
        label, scale = self.unit_of(name)
        return f"{float(f'{si / scale.factor:.3g}'):g} {label}".strip()


def sentences(findings: Iterable[Finding]) -> list[str]:
    """Findings that differ only in what they are about become one."""
    return [finding.text for finding in _filled_in(findings)]


def warnings_of(findings: Iterable[Finding]) -> list[Finding]:
    """The decisive ones first. Those that end in the same cure have one cause, and become one."""
    by_cure: dict[str, list[Finding]] = {}
    for finding in _filled_in(findings):
        seen, stop, cure = finding.text.rpartition(". ")
        by_cure.setdefault(cure, []).append(finding._replace(text=seen + stop))

    def merged(cure: str, alike: list[Finding]) -> Finding:
        seen = [finding.text for finding in sorted(alike, key=lambda f: not f.decisive)]
        more = f"There are {len(seen) - MOST_LISTED} more such. " * (len(seen) > MOST_LISTED)
        text = "".join(seen[:MOST_LISTED]) + more + cure
        return Finding(text, decisive=any(finding.decisive for finding in alike))

    return sorted((merged(*each) for each in by_cure.items()), key=lambda f: not f.decisive)


def _filled_in(findings: Iterable[Finding]) -> list[Finding]:
    by_text: dict[str, list[Finding]] = {}
    for finding in findings:
        by_text.setdefault(finding.text, []).append(finding)
    return [
        Finding(
            text.replace("{}", listing(about, MOST_LISTED), 1) if about else text,
            decisive=any(finding.decisive for finding in alike),
        )
        for text, alike in by_text.items()
        for about in [dict.fromkeys(finding.about for finding in alike if finding.about)]
    ]


def subject(output: str, group: str | None) -> str:
    return output if group is None else f"{output} ({group})"


def percent(share: float) -> str:
    return f"{100 * share:.{0 if share >= 0.1 else 1}f} %"
