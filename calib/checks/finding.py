"""One thing that a check has to say, and how several are put into words."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from calib.errors import listing
from calib.formats.parameter_set import Remark, Severity
from calib.units import Conversion

MOST_LISTED = 12


class Finding(NamedTuple):
    code: str  # docs/findings.md has a line for each
    seen: str
    cure: str = ""
    about: str | None = None  # its subject, which goes where `seen` has {}
    fails: bool = False  # the verdict
    withholds: bool = False  # nothing failed, but nothing was shown either
    decisive: bool = False  # a warning that may change what the reader does
    explains: tuple[str, ...] = ()  # outputs whose poor forecasts follow from it, and go untold

    @property
    def severity(self) -> Severity:
        if self.fails or self.withholds:
            return "failure" if self.fails else "doubt"
        return "warning" if self.decisive else "note"


@dataclass(frozen=True)
class Figures:
    """Writes a quantity's numbers in the unit that the result's table gives it."""

    unit_of: Callable[[str], tuple[str, Conversion]]  # its label, and the way from it to SI

    def value(self, name: str, si: float) -> str:
        label, scale = self.unit_of(name)
        return f"{scale.from_si(si):.4g} {label}".strip()

    def size(self, name: str, si: float) -> str:
        """A difference, such as an error, as text with its unit."""
        label, scale = self.unit_of(name)
        return f"{float(f'{si / scale.factor:.3g}'):g} {label}".strip()


def reasons_of(findings: Iterable[Finding]) -> list[Remark]:
    """Findings that differ only in their subjects become one."""
    alike: dict[tuple[str, ...], list[Finding]] = {}
    for finding in findings:
        alike.setdefault((finding.code, finding.seen, finding.cure), []).append(finding)
    return [
        Remark(
            code=code,
            severity=max(each, key=lambda finding: finding.decisive).severity,
            subjects=about,
            seen=seen.replace("{}", listing(about, MOST_LISTED), 1) if about else seen,
            cure=cure,
        )
        for (code, seen, cure), each in alike.items()
        for about in [[*dict.fromkeys(finding.about for finding in each if finding.about)]]
    ]


def warnings_of(findings: Iterable[Finding]) -> list[Remark]:
    """The decisive ones come first. Those with one cure have one cause, and become one."""
    by_cure: dict[str, list[Remark]] = {}
    for remark in sorted(reasons_of(findings), key=lambda remark: remark.severity == "note"):
        by_cure.setdefault(remark.cure or remark.seen, []).append(remark)

    def merged(alike: list[Remark]) -> Remark:
        seen = [remark.seen for remark in alike[:MOST_LISTED]]
        seen += [f"There are {len(alike) - MOST_LISTED} more such."] * (len(alike) > MOST_LISTED)
        subjects = [*dict.fromkeys(name for remark in alike for name in remark.subjects)]
        return alike[0].model_copy(update={"seen": " ".join(seen), "subjects": subjects})

    return [*map(merged, by_cure.values())]


def subject(output: str, group: str | None) -> str:
    return output if group is None else f"{output} ({group})"


def percent(share: float) -> str:
    return f"{100 * share:.{0 if share >= 0.1 else 1}f} %"
