"""The model as Modelica. Its equations stay implicit, for the tool to solve as it sees fit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import isnan
from textwrap import wrap

import numpy as np

from calib.devices.feed.model import FEED_SYSTEM
from calib.formulas.equations import GUARD, Built, Equations, Solver
from calib.formulas.functions import ARGUMENTS, CALLED, COMPARISONS, OWN_FUNCTIONS
from calib.handover.check_values import check_values
from calib.handover.composing import GROUP, STATED
from calib.handover.expressions import Language, Printer
from calib.handover.languages import MEANINGS, TEMPLATES, WIDTH
from calib.handover.listing import Listing
from calib.handover.program import START, Program, Variable
from calib.present.export import Export, as_modelica, comment, identifiers

# Modelica allows no == between reals, and would make an event of every comparison.
_TESTS = {sign: f"noEvent({{}} {sign} {{}})" for sign in COMPARISONS}
_TESTS |= {"==": "noEvent(abs({} - {}) <= 0)", "!=": "noEvent(abs({} - {}) > 0)"}
MODELICA = Language(
    {"where": "(if {} then {} else {})", "erf": "Modelica.Math.Special.erf({})", **_TESTS},
    power="^",
    both="{} and {}",
    as_number="(if {} then 1 else 0)",
    is_true="noEvent(abs({}) > 0)",
    nan="no_solution()",
)
_WORDS = """algorithm and annotation block break class connect connector constant constrainedby der
discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends external
false final flow for function if import impure in initial inner input loop model not operator or
outer output package parameter partial protected public pure record redeclare replaceable return
stream then true type when while within time Real Integer Boolean String StateSelect noEvent pre
reinit delay assert integer no_solution pick pi group Model Pump SelfTest Modelica result""".split()  # noqa: SIM905
# What the pump alone takes from the lines around it, and what it leaves to them.
_OF_THE_LINES = {"G1": "inlet.m_flow", "G2": "(-outlet.m_flow)", "dG1": "der(inlet.m_flow)"}
_OF_THE_LINES |= {"dG2": "(-der(outlet.m_flow))", "G_d": "piston_flow"}


def modelica_code(program: Program) -> str:
    export = Export.of(program.stored)
    whole = _Class(program, [result.name for result in program.results], {})
    pump = None
    if program.stored.model == FEED_SYSTEM.name:
        pump = _Class(program, ["p1", "rise", "cavity_volume", "choked"], _OF_THE_LINES)
    return TEMPLATES.get_template("modelica.jinja").render(
        p=program,
        checks=check_values(program),
        header=export.header,
        constants="\n".join(as_modelica(export)[len(export.header) :]),
        whole=whole,
        pump=pump,
        functions=[*_functions(whole)],
        string=string,
    )


def unit_of(si: str) -> str:
    """An SI unit as Modelica writes it, such as m(3/2)/s or kg/(s.Pa)."""

    def factor(text: str) -> str:
        symbol, _, power = text.partition("^")
        exponent = Fraction(power.strip("()") or 1).limit_denominator(100)
        sign, size = "-" * (exponent < 0), abs(exponent)
        written = f"{sign}({size})" if size.denominator > 1 else f"{sign}{size}"
        return symbol if exponent == 1 else symbol + written

    top, *bottom = ([*map(factor, part.split("*"))] for part in re.split(r"/(?![^(]*\))", si))
    above, below = ".".join(top), [each for part in bottom for each in part]
    return f"{above}/({'.'.join(below)})" if len(below) > 1 else "/".join([above, *below])


def string(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", comment(text)) + '"'


@dataclass(frozen=True, eq=False)
class _Class:
    """One model of the package. The names that are `outer` come from elsewhere, as these texts."""

    program: Program
    results: list[str]
    outer: dict[str, str]

    @property
    def equations(self) -> Equations:
        return self.program.built.equations

    @cached_property
    def built(self) -> Built:
        """The graph with every step as a name of its own, but for what `derivative` and `at` work
        out.
        """
        return self.equations.built([*self.program.given, *self.outer])

    @cached_property
    def _operations(self) -> dict[tuple[str, str], int]:
        """Each equation's operation, by its kind and the name that it defines."""
        built, graph, equations = self.built, self.built.graph, self.equations
        steps = built.open_steps
        found = {("step", name): k for name, k in steps.items() if name in equations.steps}
        sections = {
            "step": {n: f for n, f in equations.steps.items() if steps.get(n) in built.loop},
            "zero": {name: each.residual for name, each in equations.solve.items()},
            "first": equations.first,
            "rates": equations.rates,
            "resets": equations.resets,
            "outputs": equations.outputs,
        }
        for kind, formulas in sections.items():
            for name in (name for name in formulas if name not in self.outer):
                found[kind, name] = graph.of(formulas[name].root, steps)
        simplified = graph.simplified(built.without(self._absent, found.values()))
        return dict(zip(found, simplified, strict=True))

    @cached_property
    def _absent(self) -> set[str]:
        return self.program.absent - self.outer.keys()

    @cached_property
    def _used(self) -> dict[tuple[str, str], int]:
        """The equations that the results need."""
        graph, every = self.built.graph, self._operations
        wanted = {*self.results, *[GUARD] * bool(self.equations.resets)}
        used = dict[tuple[str, str], int]()
        while new := {key: k for key, k in every.items() if key[1] in wanted and key not in used}:
            used |= new
            behind = set(graph.needed_for(new.values()))
            wanted |= graph.names(new.values())
            wanted |= {
                name
                for (kind, name), k in every.items()
                if kind == "step" and k in behind and graph.operations[k].parts
            }
        return {key: k for key, k in every.items() if key in used}

    @cached_property
    def _variables(self) -> list[Variable]:
        taken = self.built.graph.names(self._used.values())
        taken |= {"pump_inertance"} if self.outer else set()
        return [v for v in self.program.variables if v.leaf in taken and v.leaf != GROUP]

    @cached_property
    def name(self) -> dict[str, str]:
        """The identifier of each variable, step, state and result."""
        names = [
            *(v.leaf for v in self._variables),
            *self.results,
            *(name for _, name in self._used),
        ]
        names = [*dict.fromkeys(names)]
        words = [*_WORDS, *OWN_FUNCTIONS, *["inlet", "outlet", "piston_flow"] * bool(self.outer)]
        return dict(zip(names, identifiers(names, words, fold_case=False), strict=True))

    def result(self, name: str) -> str:
        """An output that bears a state's name, and differs from it, needs another."""
        own = self._operations.get(("outputs", name), self.built.graph.name(name))
        return self.name[name] + "_output" * (own != self.built.graph.name(name))

    @cached_property
    def _modes(self) -> list[str]:
        return [name for name in self.equations.first if name not in self.equations.rates]

    @cached_property
    def _changing(self) -> set[int]:
        """The operations that are no parameters."""
        graph = self.built.graph
        inputs = [
            v.leaf
            for v in self._variables
            if v.role == "input" and (v.points or not self.program.is_dynamic)
        ]
        sources = [*inputs, *self.equations.first, *self.equations.solve, *self.outer, "time"]
        return graph.resting_on(self._used.values(), [*map(graph.name, sources), *self.built.loop])

    @cached_property
    def _printer(self) -> Printer:
        graph = self.built.graph
        of_states = graph.resting_on(
            self._used.values(), map(graph.name, [*self.equations.first, *self.outer])
        )

        def special(k: int) -> str | None:
            kind, parts, _ = graph.operations[k]
            if kind == "delayed":
                return f"delay({printer(parts[0])}, {printer(parts[1])})"
            # A switch in time is an event, so that the solver cannot step over a short pulse.
            is_timed = self.program.is_dynamic and k not in of_states
            return f"{{}} {kind} {{}}" if kind in ("<", "<=", ">", ">=") and is_timed else None

        steps = {k: self.name[n] for (kind, n), k in reversed(self._used.items()) if kind == "step"}
        names = {k: name for k, name in steps.items() if graph.operations[k].parts}
        names |= {graph.name(name): identifier for name, identifier in self.name.items()}
        names |= {
            graph.name(name): f"pre({self.name[name]})" for name in self._modes if name in self.name
        }
        names |= {graph.name(name): text for name, text in self.outer.items()}
        names |= {graph.name(GROUP): "(group - 1)"} | (
            {graph.name("time"): "time"} if self.program.is_dynamic else {}
        )
        printer = Printer(MODELICA, graph, names, special)
        return printer

    def _text(self, kind: str, name: str) -> str:
        k = self._used[kind, name]
        is_own = kind == "step" and self._printer.names.get(k) == self.name[name]
        return self._printer.written_out(k)[0] if is_own else self._printer(k)

    @cached_property
    def _starts(self) -> dict[str, float]:
        """What an implicit equation comes to in the middle of the tested range."""
        values = {v.leaf: v.usual[0] for v in self.program.variables}
        wanted = [
            *self.equations.solve,
            *(str(self.built.graph.operations[k].label) for k in self.built.loop),
        ]
        with np.errstate(all="ignore"):
            found = Solver(self.equations, values, [] if self.program.is_dynamic else wanted)(
                values
            )
        return {name: float(x) for name, x in found.items() if np.isfinite(x)}

    @property
    def declarations(self) -> Iterator[str]:
        program = self.program
        if len(program.cases) > 1:
            names = ", ".join(f"{k}: {case.name}" for k, case in enumerate(program.cases, 1))
            yield f"parameter Integer group(min=1, max={len(program.cases)}) = 1 {string(names)};"
        yield from map(self._declared, self._variables)
        yield from self._declared_unknowns()

    def _declared(self, v: Variable) -> str:
        """A group that lacks the value takes another's, since Modelica has no NaN."""
        known = next((x for x in v.usual if not isnan(x)), 0.0)
        usual = [repr(known if isnan(x) else x) for x in v.usual]
        value = usual[0] if len(set(usual)) == 1 else f"pick({{{', '.join(usual)}}}, group)"
        prefix = "input" if self.built.graph.name(v.leaf) in self._changing else "parameter"
        head = f'{prefix} Real {self.name[v.leaf]}(unit="{unit_of(v.unit)}")'
        return _wrapped(f"{head} = {value} {string(v.meaning)};")

    def _declared_unknowns(self) -> Iterator[str]:
        """The steps, states and outputs. A step that never changes is a parameter."""
        program = self.program
        notes = {**self.equations.notes, **{r.name: r.meaning for r in program.results}}
        units = {q.name: q.unit for q in program.model.parameters}
        units |= {r.name: r.unit for r in program.results}
        settable = {v.name for v in program.variables} | program.absent
        for kind, name in self._used:
            has_unit = name in units and kind != "first"
            attributes = [f'unit="{unit_of(units[name])}"'] if has_unit else []
            attributes += [f"start={self._starts[name]!r}"] if name in self._starts else []
            head = f"Real {self.result(name) if kind == 'outputs' else self.name[name]}"
            head += f"({', '.join(attributes)})" * bool(attributes)
            note = f" {string(notes[name])}" if notes.get(name) else ""
            if kind == "step" and self._used[kind, name] not in self._changing:
                is_settable = name in settable or name + STATED in settable
                prefix = "parameter" if is_settable else "final parameter"
                yield _wrapped(f"{prefix} {head} = {self._text(kind, name)}{note};")
            elif kind in ("step", "zero", "first") or (
                kind == "outputs" and self.result(name) != self.name[name]
            ):
                prefix = "discrete " if name in self._modes else "output " * (name in self.results)
                yield f"{prefix}{head}{note};"

    @property
    def initial(self) -> Iterator[str]:
        for kind, name in self._used:
            if kind == "first":
                target = f"pre({self.name[name]})" if name in self._modes else self.name[name]
                yield _wrapped(f"{target} = {self._text(kind, name)};")

    @property
    def lines(self) -> Iterator[str]:
        for (kind, name), k in self._used.items():
            left = {"zero": "0", "rates": f"der({self.name[name]})"}.get(kind)
            if kind == "step" and k in self._changing:
                left = self.name[name]
            if kind == "outputs" and self.result(name) != self.name[name]:
                left = self.result(name)
            if left:
                yield _wrapped(f"{left} = {self._text(kind, name)};")
        if resets := [name for kind, name in self._used if kind == "resets"]:
            yield f"when {self.name[GUARD]} < 0 then"
            for name in resets:
                form = "  {} = {};" if name in self._modes else "  reinit({}, {});"
                yield form.format(self.name[name], self._text("resets", name))
            yield "end when;"

    def calls(self, function: str) -> bool:
        graph = self.built.graph
        return any(
            graph.operations[k].kind == function for k in graph.needed_for(self._used.values())
        )

    @property
    def start(self) -> float:
        return next((v.usual[0] for v in self.program.variables if v.name == START), 0.0)


def _functions(model: _Class) -> Iterator[tuple[str, str, list[str], list[str], list[str]]]:
    """Each function's name, meaning, arguments, local names and statements."""
    for function in filter(model.calls, CALLED):
        arguments, built = [*ARGUMENTS[: OWN_FUNCTIONS[function]]], Equations().built()
        names = {built.graph.name(argument): argument for argument in arguments}
        listing = Listing(built, [built.graph.steps_of(function, names)[-1][1]])
        local = {each.operation: f"t{k}" for k, each in enumerate(listing.assignments, 1)}
        printer = Printer(MODELICA, built.graph, names | local)
        lines = [f"{name} := {printer.written_out(k)[0]};" for k, name in local.items()]
        lines += [f"result := {printer(listing.targets[0])};"]
        yield function, MEANINGS[function], arguments, [*local.values()], [*map(_wrapped, lines)]


def _wrapped(line: str) -> str:
    """A description stays in one piece."""
    code, mark, description = line.partition(' "')
    lines = wrap(code, WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n      ".join(lines) + mark + description
