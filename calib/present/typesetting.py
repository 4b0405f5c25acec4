"""A formula as a reader wants it: as plain text, and as MathML."""

from collections.abc import Callable
from html import escape

from calib.formulas.equations import NO_VALUE, OWN
from calib.formulas.functions import COMPARISONS
from calib.formulas.parser import Node

_BINDING = {"+": 2, "-": 2, "negative": 2, "*": 3, "/": 3, "**": 5}
_BINDING |= dict.fromkeys(COMPARISONS, 1)
_TIGHTEST = 6
_SIGNS = {"-": "−", "*": "·", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_GREEK = {"alpha": "α", "pi": "π", "rho": "ρ", "tau": "τ", "zeta": "ζ"}


def tidied(node: Node, has_value: Callable[[str], bool | None]) -> Node:
    """The formula without terms that are zero, factors of one, and defaults that are settled.

    `has_value` says whether a name was given, and is None where that is open.
    """
    parts = tuple(tidied(part, has_value) for part in node.parts)
    numbers = [float(part.text) if part.kind == "number" else None for part in parts]
    match node.kind, numbers:
        case "given", _ if parts[0].kind == "name" and has_value(parts[0].text) is not None:
            return parts[0 if has_value(parts[0].text) else 1]
        case ("*", [0, _] | [_, 1]) | ("+" | "-", [_, 0]):
            return parts[0]
        case ("*", [1, _] | [_, 0]) | ("+", [0, _]):
            return parts[1]
        case "-", [0, _]:
            return node._replace(kind="negative", parts=parts[1:])
    return node._replace(parts=parts)


def _is_loose(node: Node, k: int) -> bool:
    """Whether the k-th part of an operation needs brackets."""
    outer, inner = _BINDING[node.kind], _BINDING.get(node.parts[k].kind, _TIGHTEST)
    is_ordered = node.kind in ("negative", "**") or (k == 1 and node.kind not in ("+", "*"))
    return inner < outer or (inner == outer and (is_ordered or outer == 1))


def _is_condition(node: Node) -> bool:
    return node.kind in COMPARISONS or (node.kind == "*" and all(map(_is_condition, node.parts)))


def _plain(name: str) -> str:
    return "undefined" if name == NO_VALUE else name.removesuffix(OWN)


def as_plain_text(node: Node) -> str:
    if not node.parts:
        return _plain(node.text)
    parts = [*map(as_plain_text, node.parts)]
    if node.kind not in _BINDING:
        return f"{node.kind}({', '.join(parts)})"
    parts = [f"({part})" if _is_loose(node, k) else part for k, part in enumerate(parts)]
    if node.kind == "negative":
        return f"-{parts[0]}"
    return ("^" if node.kind == "**" else f" {node.kind} ").join(parts)


def symbol(name: str) -> str:
    stem, _, index = (name := _plain(name)).partition("_")
    if stem in _GREEK:
        letter = f"<mi>{_GREEK[stem]}</mi>"
        return f"<msub>{letter}<mtext>{escape(index)}</mtext></msub>" if index else letter
    return f"<mi>{escape(name)}</mi>"


def _bracketed(inner: str) -> str:
    return f"<mrow><mo>(</mo>{inner}<mo>)</mo></mrow>"


def as_mathml(node: Node) -> str:
    if not node.parts:
        return f"<mn>{escape(node.text)}</mn>" if node.kind == "number" else symbol(node.text)
    parts = [*map(as_mathml, node.parts)]
    match node.kind, parts:
        case "/", [top, bottom]:
            return f"<mfrac>{top}{bottom}</mfrac>"
        case "**", [base, power]:
            base = _bracketed(base) if node.parts[0].parts else base
            return f"<msup>{base}{power}</msup>"
        case "sqrt", [inner]:
            return f"<msqrt>{inner}</msqrt>"
        case "abs", [inner]:
            return f"<mrow><mo>|</mo>{inner}<mo>|</mo></mrow>"
        case "at", [value, *place]:
            pairs = map("<mo>=</mo>".join, zip(place[::2], place[1::2], strict=True))
            below = f"<mrow>{'<mo>,</mo>'.join(pairs)}</mrow>"
            return f"<msub><mrow><mo>[</mo>{value}<mo>]</mo></mrow>{below}</msub>"
        case "*", [left, right] if _is_condition(node):
            return f"<mrow>{left}<mtext>&nbsp;and&nbsp;</mtext>{right}</mrow>"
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
            return f"<mrow>{symbol(kind)}{_bracketed('<mo>,</mo>'.join(parts))}</mrow>"
    parts = [_bracketed(part) if _is_loose(node, k) else part for k, part in enumerate(parts)]
    if node.kind == "negative":
        return f"<mrow><mo>−</mo>{parts[0]}</mrow>"
    return f"<mrow>{parts[0]}<mo>{escape(_SIGNS.get(node.kind, node.kind))}</mo>{parts[1]}</mrow>"
