"""The model as one file of Python, MATLAB or C: a template around the listing of its equations."""

import keyword
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from math import isnan
from textwrap import wrap
from typing import NamedTuple

from calib.formulas.equations import Built, Equations
from calib.formulas.functions import ARGUMENTS, CALLED, OWN_FUNCTIONS
from calib.handover.check_values import check_values
from calib.handover.composing import OUTSIDE
from calib.handover.expressions import Printer
from calib.handover.languages import MEANINGS, SYNTAXES, TEMPLATES, WIDTH, Syntax
from calib.handover.listing import Assignment, Listing, Statement
from calib.handover.program import Program, Variable
from calib.present.export import EXPORT_FORMATS, Export, comment, identifiers


def source_code(program: Program, form: str, name: str = "calib_model") -> str:
    """`name` is that of MATLAB's function, which is its file's."""
    return TEMPLATES.get_template(f"{form}.jinja").render(
        p=program, code=Code(program, form), checks=check_values(program), name=name
    )


@dataclass(frozen=True)
class Code:
    """What a template asks for."""

    program: Program
    form: str

    @property
    def syntax(self) -> Syntax:
        return SYNTAXES[self.form]

    @cached_property
    def _reserved(self) -> set[str]:
        """The language's words, and all that the equations' own functions call or take."""
        own = """v state time out logs rates_ switches_ resets_ types np nan pi PI where given
        least greatest real_only
        minimum maximum arcsin arccos arctan arctan2 logged row_at turn1 turn2 turn3 struct"""
        return {
            *self.syntax.words.split(),
            *own.split(),
            *OWN_FUNCTIONS,
            *["r"] * (self.form != "python"),
        }

    @cached_property
    def _export(self) -> Export:
        """Python's constants share one namespace with the model."""
        assert TEMPLATES.loader
        template = TEMPLATES.loader.get_source(TEMPLATES, "python.jinja")[0]
        words = {*self._reserved, *re.findall(r"(?m)^(?:def |import )?(\w+)", template)}
        return Export.of(self.program.stored, words if self.form == "python" else ())

    @property
    def header(self) -> list[str]:
        return self._export.header

    @property
    def constants(self) -> str:
        """The constants of an export without --runnable, less its header."""
        return "\n".join(EXPORT_FORMATS[self.form](self._export)[len(self.header) :]).strip()

    @property
    def constant_names(self) -> list[str]:
        extra = ["covariance", "covariance_names"] * bool(self._export.covered)
        return [*(item.identifier for item in self._export.everything), *extra]

    @cached_property
    def member(self) -> dict[str, str]:
        """The identifier of each variable and of each result."""
        names = [*(v.name for v in self.program.variables), *(r.name for r in self.program.results)]
        names = [*dict.fromkeys(names)]
        # A member may bear the name of one of Python's built-in functions.
        words = keyword.kwlist if self.form == "python" else self.syntax.words.split()
        return dict(zip(names, identifiers(names, words, fold_case=False), strict=True))

    def values(self, variable: Variable) -> list[str]:
        """One for all groups, or one for each. A value of the set is named by its constant."""
        constants = {item.name: item.identifier for item in self._export.items}
        prefix = {"python": "", "matlab": "calib.", "c": "calib_"}[self.form]
        found = [
            prefix + constants[entry] if entry and not isnan(value) else self.number(value)
            for entry, value in zip(variable.entries, variable.values, strict=True)
        ]
        return found[:1] if len(set(found)) == 1 else found

    @cached_property
    def draws(self) -> list[tuple[float, ...]]:
        """Each distinct column of draws."""
        return [*dict.fromkeys(x for v in self.program.variables for x in v.draws if x)]

    def columns(self, variable: Variable) -> list[int]:
        """Each group's place among the draws, or −1."""
        return [self._places[x] if x else -1 for x in variable.draws]

    @cached_property
    def _places(self) -> dict[tuple[float, ...], int]:
        return {column: k for k, column in enumerate(self.draws)}

    def number(self, value: float) -> str:
        return self.syntax.language.nan if isnan(value) else repr(float(value))

    def numbers(self, values: Iterable[float], indent: int = 0, digits: int = 0) -> str:
        texts = (f"{x:.{digits}g}" if digits else self.number(x) for x in values)
        return self._wrapped(", ".join(texts), indent)

    def text(self, words: str) -> str:
        """A string in which no character means anything to the language."""
        if self.form == "python":
            return repr(words)
        if self.form == "matlab":
            return "'" + re.sub(r"[\x00-\x1f\x7f]", " ", words).replace("'", "''") + "'"
        plain = re.compile(rb"[\w .,=:+-]")
        escaped = (chr(b) if plain.fullmatch(bytes([b])) else f"\\{b:03o}" for b in words.encode())
        return '"' + "".join(escaped) + '"'

    def _wrapped(self, text: str, indent: int) -> str:
        lines = wrap(text, WIDTH - indent, break_long_words=False, break_on_hyphens=False)
        return f"{self.syntax.continued}\n{' ' * indent}".join(lines)

    @cached_property
    def functions(self) -> list[tuple[str, list[str], str, "Block"]]:
        """The functions that the equations call: each one's name, arguments, meaning and body."""
        kinds = {operation.kind for operation in self.program.graph.operations}
        found = []
        for name in (name for name in CALLED if name in kinds and name in self._called):
            arguments = [*ARGUMENTS[: OWN_FUNCTIONS[name]]]
            built = Equations().built()
            leaves = {built.graph.name(argument): argument for argument in arguments}
            value = built.graph.steps_of(name, leaves)[-1][1]
            found.append(
                (name, arguments, MEANINGS[name], self._block(built, {"value": [value]}, leaves))
            )
        return found

    @property
    def _called(self) -> set[str]:
        return set(re.findall(r"\w+(?=\()", repr([*self.blocks.values()])))

    def calls(self, function: str) -> bool:
        return f"{function}(" in repr([*self.blocks.values(), *(f[-1] for f in self.functions)])

    @cached_property
    def blocks(self) -> dict[str, "Block"]:
        """The equations; and for a run, its first state and its test of the range too."""
        p, graph = self.program, self.program.graph
        results = [r.operation for r in p.results if not (p.is_dynamic and r.name == OUTSIDE)]
        parts = {"equations": {"results": results}}
        if p.is_dynamic:
            parts["equations"] |= {"rates": p.of_states("rates"), "resets": p.of_states("resets")}
            parts["equations"]["switches"] = p.switches
            parts |= {
                "first": {"state": p.of_states("first")},
                "outside": {"value": [p.results[-1].operation]},
            }
        leaves = {
            graph.name(v.leaf): self.syntax.member.format(self.member[v.name]) for v in p.variables
        }
        return {
            name: self._block(p.built, each, leaves, p.is_dynamic) for name, each in parts.items()
        }

    def _block(
        self,
        built: Built,
        targets: Mapping[str, Sequence[int]],
        leaves: Mapping[int, str],
        in_time: bool = False,
    ) -> "Block":
        listing, graph = Listing(built, [k for each in targets.values() for k in each]), built.graph
        logged = {v.leaf: v for v in self.program.variables if v.points and in_time}
        needed = set(listing.needed)
        states = {graph.name(n): k for k, n in enumerate(self.program.states if in_time else ())}
        operations = (graph.operations[k] for k in needed)
        at_once = {p for o in operations for p in o.parts[o.kind in ("delayed", "row") :]}
        at_once |= {*listing.targets, *(k for x in listing.loops.values() for k in x.operations)}
        read = [k for k in (*states, *map(graph.name, logged)) if k in at_once]
        carried = {
            k: str(graph.operations[k].label) for k in (*read, *listing.loops) if k in needed
        }
        assigned = carried | {s.operation: s.name for s in listing.assignments}
        numbers = count(1)
        wanted = [f"t{next(numbers)}" if name == "t" else name for name in assigned.values()]
        made = identifiers(wanted, self._reserved | set(leaves.values()), fold_case=False)
        names = dict(leaves) | {graph.name("time"): "time"} | dict(zip(assigned, made, strict=True))
        if not in_time:
            names |= leaves

        def special(k: int) -> str | None:
            kind, parts, _ = graph.operations[k]
            if kind not in ("delayed", "row"):
                return None
            moment = f"time - {printer(parts[1], 2)}"
            name = str(graph.operations[parts[0]].label)
            return (
                f"row_at(logs, {moment})" if kind == "row" else self._logged(logged[name], moment)
            )

        printer, lines = Printer(self.syntax.language, graph, names, special), []
        for k in read:
            name = str(graph.operations[k].label)
            text = (
                self._logged(logged[name], "time")
                if name in logged
                else self.syntax.state.format(states[k], states[k] + 1)
            )
            lines += self._assignment(names[k], text, built.equations.notes.get(name, ""), 1)
        lines += self._lines(listing.statements, printer, 1)
        texts = iter(map(printer, listing.targets))
        body = "\n".join(lines)
        declared = self._wrapped(
            ", ".join([*made, *dict.fromkeys(re.findall(r"\w+_next_", body))]), 8
        )
        return Block(body, declared, {n: [next(texts) for _ in x] for n, x in targets.items()})

    def _logged(self, variable: Variable, moment: str) -> str:
        member = self.member[variable.name]
        field = self.syntax.member.format(self.member[variable.name])
        if self.form == "c":
            return f"logged(logs, logs->{member}, {field}, {variable.points}, {moment})"
        return f"logged(logs, {field}, {variable.points}, {moment})"

    def _lines(self, statements: list[Statement], printer: Printer, depth: int) -> Iterator[str]:
        syntax, pad, names = self.syntax, "    " * depth, printer.names
        for statement in statements:
            if isinstance(statement, Assignment):
                text = printer.written_out(statement.operation)[0]
                yield from self._assignment(names[statement.operation], text, statement.note, depth)
                continue
            loop, (head, way_out, end) = statement.loop, syntax.loop
            yield pad + syntax.note.format(comment(loop.note))
            for k, (first, _) in loop.carried.items():
                yield from self._assignment(names[k], printer(first), "", depth)
            yield pad + head.format(depth=depth, most=loop.most)
            yield from self._lines(statement.body, printer, depth + 1)
            yield f"{pad}    {way_out.format(printer.condition(loop.done))}"
            # A name that a later line still needs keeps its value until all are worked out.
            texts, waiting = {k: printer(pair[1]) for k, pair in loop.carried.items()}, []
            for k in list(texts):
                text = texts.pop(k)
                is_needed = any(re.search(rf"\b{names[k]}\b", later) for later in texts.values())
                waiting += [names[k]] * is_needed
                yield from self._assignment(names[k] + "_next_" * is_needed, text, "", depth + 1)
            for name in waiting:
                yield from self._assignment(name, f"{name}_next_", "", depth + 1)
            yield from [pad + end.format()] if end else ()

    def _assignment(self, name: str, text: str, note: str, depth: int) -> list[str]:
        pad, remark = "    " * depth, self.syntax.note.format(comment(note)) if note else ""
        line = pad + self.syntax.assignment.format(name, text)
        if len(line) > WIDTH:
            text = f"({text})" if self.form == "python" else text
            line = pad + self._wrapped(self.syntax.assignment.format(name, text), 4 * depth + 4)
        if remark and len(line) + len(remark) > WIDTH:
            return [pad + remark, line]
        return [f"{line}  {remark}".rstrip()]


class Block(NamedTuple):
    body: str
    names: str  # that it assigns
    targets: dict[str, list[str]]
