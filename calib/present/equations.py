"""A set's equations for a reader: as plain text for tables, and as MathML for the report."""

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.equations import GUARD, NO_VALUE, OWN, Equations
from calib.formulas.parser import Formula, Node, parse
from calib.present.roles import written_ties
from calib.results.cases import cases
from calib.results.stored_model import plain_model
from calib.setup.models.model_file import is_users_model

_BINDING = {"+": 2, "-": 2, "negative": 2, "*": 3, "/": 3, "**": 5}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 1)
_TIGHTEST = 6
_SIGNS = {"-": "−", "*": "·", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_GREEK = {"alpha": "α", "pi": "π", "rho": "ρ", "tau": "τ", "zeta": "ζ"}


class Line(NamedTuple):
    left: str
    right: Node
    note: str = ""

    @property
    def text(self) -> str:
        return f"{self.left} = {_text(self.right)}"

    @property
    def mathml(self) -> str:
        """Of escaped parts. Browsers set it with no script and no network."""
        sides = f"{_name(self.left)}<mo>=</mo>{_mathml(self.right)}"
        return f'<math displaystyle="true">{sides}</math>'


class Statement(NamedTuple):
    lines: list[Line]
    assumptions: tuple[str, ...] = ()
    meanings: tuple[tuple[str, str], ...] = ()  # of the fitted quantities


def statement_of(stored: StoredSet) -> Statement:
    """What the measured outputs rest on, for the first group. Python code has only its ties."""
    ties = [Line(name, parse(text).root) for name, text in written_ties(stored).items()]
    if is_users_model(stored.model) and not stored.formulas:
        return Statement(ties)
    model, case = plain_model(stored), cases(stored, 0)[0]
    if not model.equations:
        return Statement(ties, model.assumptions)
    middles = {name: (low + high) / 2 for name, (low, high) in case.tested().items()}
    try:
        values = model.with_defaults(case.values(middles))
    except InputError:  # its groups cannot be told apart, and they share their equations anyway
        values = {split_name(name)[0]: entry.value for name, entry in stored.parameters.items()}
    given = {*map(str, values), *stored.ties}
    wanted = [*stored.noise_laws, *(q.name for q in model.outputs if not model.is_time_series)]
    quantities = model.arguments(values)
    fitted = (split_name(n)[0] for n, p in stored.parameters.items() if p.status != "fixed")
    meanings = {n: quantities[n].meaning for n in fitted if n in quantities}
    return Statement(
        [*ties, *_lines(model.equations(values), wanted, given)],
        model.assumptions,
        tuple((name, meaning) for name, meaning in meanings.items() if meaning),
    )


def _lines(equations: Equations, wanted: list[str], given: set[str]) -> Iterator[Line]:
    """Each step stands after those that it takes."""
    seen, notes = set[str](), equations.notes

    def needed_by(formula: Formula) -> Iterator[Line]:
        for name in formula.names:
            yield from defining(name)

    def defining(name: str) -> Iterator[Line]:
        if name in seen or name in given:
            return
        seen.add(name)
        if formula := equations.steps.get(name):
            yield from needed_by(formula)
            yield Line(name, formula.root, notes.get(name, ""))
        elif implicit := equations.solve.get(name):
            yield from needed_by(implicit.residual)
            yield Line("0", implicit.residual.root, f"which gives {name}")

    sections = (
        ("d {}/dt", equations.rates, ""),
        ("{}", equations.first, "at the start"),
        ("{}", equations.resets, f"once the {GUARD} falls below zero"),
        ("{}", equations.outputs, ""),
    )
    for form, formulas, note in sections:
        for name, formula in formulas.items():
            yield from needed_by(formula)
            yield Line(form.format(name), formula.root, note or notes.get(name, ""))
    for name in (*wanted, GUARD):
        yield from defining(name)


def _is_loose(node: Node, k: int) -> bool:
    """Whether the k-th part of an operation needs brackets."""
    outer, inner = _BINDING[node.kind], _BINDING.get(node.parts[k].kind, _TIGHTEST)
    is_ordered = node.kind in ("negative", "**") or (k == 1 and node.kind not in ("+", "*"))
    return inner < outer or (inner == outer and (is_ordered or outer == 1))


def _plain(name: str) -> str:
    return "undefined" if name == NO_VALUE else name.removesuffix(OWN)


def _text(node: Node) -> str:
    if not node.parts:
        return _plain(node.text)
    parts = [*map(_text, node.parts)]
    if node.kind not in _BINDING:
        return f"{node.kind}({', '.join(parts)})"
    parts = [f"({part})" if _is_loose(node, k) else part for k, part in enumerate(parts)]
    if node.kind == "negative":
        return f"-{parts[0]}"
    return ("^" if node.kind == "**" else f" {node.kind} ").join(parts)


def _name(name: str) -> str:
    stem, _, index = (name := _plain(name)).partition("_")
    if stem in _GREEK:
        letter = f"<mi>{_GREEK[stem]}</mi>"
        return f"<msub>{letter}<mtext>{escape(index)}</mtext></msub>" if index else letter
    return f"<mi>{escape(name)}</mi>"


def _bracketed(inner: str) -> str:
    return f"<mrow><mo>(</mo>{inner}<mo>)</mo></mrow>"


def _mathml(node: Node) -> str:
    if not node.parts:
        return f"<mn>{escape(node.text)}</mn>" if node.kind == "number" else _name(node.text)
    parts = [*map(_mathml, node.parts)]
    match node.kind, parts:
        case "/", [top, bottom]:
            return f"<mfrac>{top}{bottom}</mfrac>"
        case "**", [base, power]:
            base = _bracketed(base) if node.parts[0].parts else base
            return f"<msup>{base}{power}</msup>"
        case "sqrt", [inner]:
            return f"<msqrt>{inner}</msqrt>"
        case "derivative", [top, bottom]:
            return f"<mfrac><mrow><mo>∂</mo>{top}</mrow><mrow><mo>∂</mo>{bottom}</mrow></mfrac>"
        case "where", [condition, then, otherwise]:
            cases = (
                (then, f"<mtext>if&nbsp;</mtext>{condition}"),
                (otherwise, "<mtext>else</mtext>"),
            )
            rows = "".join(f"<mtr><mtd>{x}</mtd><mtd>{when}</mtd></mtr>" for x, when in cases)
            return f'<mtable class="cases">{rows}</mtable>'
        case kind, _ if kind not in _BINDING:
            return f"<mrow>{_name(kind)}{_bracketed('<mo>,</mo>'.join(parts))}</mrow>"
    parts = [_bracketed(part) if _is_loose(node, k) else part for k, part in enumerate(parts)]
    if node.kind == "negative":
        return f"<mrow><mo>−</mo>{parts[0]}</mrow>"
    return f"<mrow>{parts[0]}<mo>{escape(_SIGNS.get(node.kind, node.kind))}</mo>{parts[1]}</mrow>"
