"""The parameters as another solver's input: in SI and at full precision."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from calib.formats.fit_file import Formulas
from calib.formats.parameter_set import Estimate, Parameter, StoredSet
from calib.present.roles import roles
from calib.present.summary import marks

# Words that the exports use themselves, or that Modelica or MATLAB reserve.
_RESERVED = frozenset(
    f"""{" ".join(keyword.kwlist).lower()} covariance covariance_names covariance_size units options
    provenance algorithm annotation block case catch classdef connect connector constant
    constrainedby der discrete each elseif elsewhen encapsulated end enumeration equation expandable
    extends external final flow function impure initial inner input loop model operator otherwise
    outer output package parameter parfor partial persistent protected public pure real record
    redeclare replaceable spmd stream switch then time type when within""".split()
)


@dataclass(frozen=True)
class Item:
    identifier: str
    name: str
    entry: Estimate

    @property
    def note(self) -> str:
        sd = f", sd {self.entry.sd!r}" if self.entry.sd else ""
        status = self.entry.status if isinstance(self.entry, Parameter) else "derived"
        return comment(f"{self.name} [{self.entry.unit}], {status}{sd}")


@dataclass(frozen=True)
class Export:
    header: list[str]
    items: list[Item]
    extras: list[Item]  # no parameters of the model: derived results, accuracies, and sds
    covered: list[str]  # the identifiers of the covariance's rows
    covariance: list[list[str]]

    @classmethod
    def of(cls, stored: StoredSet, reserved: Iterable[str] = ()) -> "Export":
        entries = [*stored.parameters.items(), *_extras(stored)]
        made = identifiers(
            (name for name, _ in entries), _RESERVED | {word.lower() for word in reserved}
        )
        items = [Item(x, *entry) for x, entry in zip(made, entries, strict=True)]
        items, extras = items[: len(stored.parameters)], items[len(stored.parameters) :]
        names = {item.name: item.identifier for item in items}
        matrix = stored.covariance.matrix
        known = [
            k
            for k, name in enumerate(stored.covariance.names)
            if matrix[k][k] is not None and name in names
        ]
        origin = stored.provenance
        header = [
            f"Parameters of the model {stored.model}, in SI. Verdict: {stored.validation.verdict}.",
            *(f"WARNING: {mark}" for mark in marks(stored)),
            *stored.validation.reasons,
            *(f"Option {name}: {option.value}" for name, option in stored.options.items()),
            *(f"Tie: {name} = {formula}" for name, formula in stored.ties.items()),
            *(f"Law: {name} = {formula}" for name, formula in stored.laws.items()),
            *_model_lines(stored.formulas),
            *(f"Derived: {name} = {text}" for name, text in stored.derived_formulas.items()),
            *{f"Record {r.file} ({r.kind}), SHA-256 {r.sha256}": None for r in origin.records},
            f"Fit file {origin.fit_file or 'none'}, method {origin.method}, seed {origin.seed}, "
            f"hydrocalib {origin.versions.get('hydrocalib', '')}",
        ]
        return cls(
            [comment(line) for line in header],
            items,
            extras,
            [names[stored.covariance.names[k]] for k in known],
            [[repr(matrix[i][j] or 0.0) for j in known] for i in known],
        )

    @property
    def everything(self) -> list[Item]:
        return self.items + self.extras

    def rows(self, template: str) -> list[str]:
        return [template.format(", ".join(row)) for row in self.covariance]


def _model_lines(formulas: Formulas | None) -> Iterator[str]:
    if formulas:
        yield from (f"Let: {name} = {text}" for name, text in formulas.let.items())
        yield from (f"Solve: {name} from {e.zero} = 0" for name, e in formulas.solve.items())
        yield from (f"Output: {name} = {text}" for name, text in formulas.outputs.items())
        yield from (f"Rate: d({name})/dt = {text}" for name, text in formulas.rates.items())
        yield from (f"Limits: {name} from {a} to {b}" for name, (a, b) in formulas.limits.items())


def _extras(stored: StoredSet) -> list[tuple[str, Estimate]]:
    """Each of them, and each stated parameter, has its sd as a constant too."""
    stated = roles(stored).stated
    more = [*((n, p) for n, p in stated.items() if n in stored.noise), *stored.derived.items()]
    return more + [
        (f"{name} sd", Estimate(value=entry.sd, unit=entry.unit))
        for name, entry in (*stated.items(), *stored.derived.items())
        if entry.sd
    ]


def identifiers(
    names: Iterable[str], reserved: Iterable[str] = _RESERVED, fold_case: bool = True
) -> list[str]:
    """Valid in all the languages, and distinct; by default even where case does not count."""
    taken, found, key = set(reserved), [], str.lower if fold_case else str
    for name in names:
        letters = (c if c.isascii() else _spelt(c) for c in name)
        stem = re.sub(r"[\W_]+", "_", "".join(letters), flags=re.ASCII).strip("_")[:50]
        stem = stem if stem[:1].isalpha() else f"p_{stem}"
        identifier, number = stem, 1
        while key(identifier) in taken:
            number += 1
            identifier = f"{stem}_{number}"
        taken.add(key(identifier))
        found.append(identifier)
    return found


def _spelt(character: str) -> str:
    plain = unicodedata.normalize("NFKD", character)[0]
    return plain if plain.isascii() else f"u{ord(character):04x}" if character.isalnum() else "_"


def comment(text: str) -> str:
    """One line that can neither end nor extend a comment in any of the languages."""
    line = "".join(c if c.isprintable() else " " for c in text)
    line = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)|coding(?=[:=])", r"\g<0> ", line).strip()
    return f"{line}." if line.endswith("\\") else line


def as_c(e: Export) -> list[str]:
    lines = [
        *(f"/* {line} */" for line in e.header),
        "#ifndef CALIB_PARAMETERS_H",
        "#define CALIB_PARAMETERS_H",
        "",
    ]
    lines += [
        f"static const double calib_{i.identifier} = {i.entry.value!r}; /* {i.note} */"
        for i in e.everything
    ]
    if e.covered:
        names = ", ".join(f'"{name}"' for name in e.covered)
        lines += ["", f"enum {{ calib_covariance_size = {len(e.covered)} }};"]
        lines += [f"static const char *const calib_covariance_names[] = {{{names}}};"]
        lines += [
            "static const double calib_covariance[][calib_covariance_size] = {",
            *e.rows("    {{{}}},"),
            "};",
        ]
    return [*lines, "", "#endif"]


def as_fortran(e: Export) -> list[str]:
    # Some compilers search comments too for the & or $ that opens a group.
    def remark(text: str) -> str:
        return "! " + re.sub(r"([&$])(?=calib)", r"\1 ", text, flags=re.IGNORECASE)

    lines = [*map(remark, e.header), "&calib_parameters"]
    lines += [f"  {i.identifier} = {i.entry.value!r}  {remark(i.note)}" for i in e.items] + ["/"]
    if e.covered:
        lines += [f"! The covariance is {len(e.covered)} by {len(e.covered)}.", "&calib_covariance"]
        lines += [f"  covariance_names({k}) = '{name}'" for k, name in enumerate(e.covered, 1)]
        lines += [
            f"  covariance({k},1:{len(e.covered)}) = {row}" for k, row in enumerate(e.rows("{}"), 1)
        ] + ["/"]
    if e.extras:  # in a group of their own, since a reader must declare every name of a group
        lines += ["&calib_derived"]
        lines += [f"  {i.identifier} = {i.entry.value!r}  {remark(i.note)}" for i in e.extras]
        lines += ["/"]
    return lines


def as_modelica(e: Export) -> list[str]:
    def unit(si: str) -> str:
        top, *bottom = si.replace("^", "").replace("*", ".").split("/")
        return f"{top}/({'.'.join(bottom)})" if len(bottom) > 1 else "/".join([top, *bottom])

    def string(text: str) -> str:
        return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'

    lines = [*(f"// {line}" for line in e.header), "record CalibParameters"]
    lines += [
        f"  parameter Real {i.identifier}(unit={string(comment(unit(i.entry.unit)))}) "
        f"= {i.entry.value!r} {string(i.note)};"
        for i in e.everything
    ]
    if size := len(e.covered):
        lines += [
            f"  constant String covariance_names[{size}] = {{{', '.join(map(string, e.covered))}}};"
        ]
        lines += [
            f"  parameter Real covariance[{size}, {size}] = {{",
            ",\n".join(e.rows("    {{{}}}")) + "};",
        ]
    return [*lines, "end CalibParameters;"]


def as_matlab(e: Export) -> list[str]:
    lines = [*(f"% {line}" for line in e.header), "calib = struct();"]
    lines += [f"calib.{i.identifier} = {i.entry.value!r}; % {i.note}" for i in e.everything]
    names = ", ".join(f"'{name}'" for name in e.covered)
    return [
        *lines,
        f"calib.covariance_names = {{{names}}};",
        "calib.covariance = [",
        *e.rows("  {}"),
        "];",
    ]


def as_python(e: Export) -> list[str]:
    lines = [*(f"# {line}" for line in e.header), ""]
    lines += [f"{i.identifier} = {i.entry.value!r}  # {i.note}" for i in e.everything]
    lines += [
        "",
        "UNITS = {",
        *(f"    {i.identifier!r}: {i.entry.unit!r}," for i in e.everything),
        "}",
    ]
    return [
        *lines,
        f"COVARIANCE_NAMES = {e.covered!r}",
        "COVARIANCE = [",
        *e.rows("    [{}],"),
        "]",
    ]


EXPORT_FORMATS: dict[str, Callable[[Export], list[str]]] = {
    "c": as_c,
    "fortran": as_fortran,
    "modelica": as_modelica,
    "matlab": as_matlab,
    "python": as_python,
}


def export(stored: StoredSet, language: str) -> str:
    return "\n".join(EXPORT_FORMATS[language](Export.of(stored))) + "\n"
