"""Text → a tree, by precedence climbing. Only what is listed here can be written."""

import re
from collections.abc import Callable, Iterator, Mapping
from math import isfinite
from typing import NamedTuple

from calib.errors import InputError, suggestion
from calib.formulas.functions import COMPARISONS, FUNCTIONS

LONGEST, DEEPEST = 4000, 60  # characters, and operations within one another
_BINDING = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, "**": 5}
_SIGN_BINDING = 4  # so that -x**2 is -(x**2)
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<mark>\*\*|[<>=!]=|[-−+*/^<>(),])|(?P<end>\Z)|(?P<stray>.))",
    re.DOTALL,
)


class Node(NamedTuple):
    kind: str  # "number", "name", "negative", an operator or a function
    at: int  # in the text
    parts: tuple["Node", ...] = ()
    text: str = ""  # of a number or a name
    depth: int = 1

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class Formula(NamedTuple):
    text: str
    root: Node

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(node.text for node in self.root.walk() if node.kind == "name"))

    def renamed(self, new: Mapping[str, str]) -> "Formula":
        return self._changed(lambda node: node._replace(text=new.get(node.text, node.text)))

    def filled(self, **parts: "Formula") -> "Formula":
        """This formula with other formulas in the place of some names."""
        return self._changed(lambda node: parts[node.text].root if node.text in parts else node)

    def text_with(self, steps: Mapping[str, "Formula"]) -> str:
        """The formula's own text, with these steps written out in brackets."""
        text = self.text
        named = (n for n in self.root.walk() if n.kind == "name" and n.text in steps)
        for node in sorted(named, key=lambda node: -node.at):
            text = f"{text[: node.at]}({steps[node.text].text}){text[node.at + len(node.text) :]}"
        return text

    def _changed(self, change: Callable[[Node], Node]) -> "Formula":
        def changed(node: Node) -> Node:
            if node.kind == "name":
                return change(node)
            return node._replace(parts=tuple(map(changed, node.parts)))

        return self._replace(root=changed(self.root))

    def error(self, node: Node, message: str) -> InputError:
        return _pointing(self.text, node.at, message)


def parse(text: str, functions: Mapping[str, int | None] = FUNCTIONS) -> Formula:
    if len(text) > LONGEST:
        raise InputError(f"the formula is over {LONGEST} characters long. Shorten it.")
    parser = _Parser(text, functions)
    root = parser.expression(0, 1)
    parser.expect("", "an operator such as *")
    return Formula(text, root)


def _pointing(text: str, at: int, message: str) -> InputError:
    first = max(at - 40, 0)
    shown = "".join(c if c.isprintable() else " " for c in text[first : at + 40])
    return InputError(f"at character {at + 1}: {message}\n    {shown}\n    {' ' * (at - first)}^")


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, int | None]) -> None:
        self.text, self.matches, self.functions = text, _TOKEN.finditer(text), functions
        self.advance()

    def advance(self) -> None:
        match = next(self.matches)
        self.kind = str(match.lastgroup)
        self.at, word = match.start(self.kind), match[self.kind]
        self.word = {"^": "**", "−": "-"}.get(word, word)

    def expect(self, word: str, wanted: str) -> None:
        if self.word != word:
            raise self.unexpected(wanted)
        if word:
            self.advance()

    def unexpected(self, wanted: str) -> InputError:
        found = f"{self.word[:20]!r} cannot stand here" if self.word else "the formula ends"
        return _pointing(self.text, self.at, f"{found}. Write {wanted}.")

    def joined(self, kind: str, at: int, *parts: Node) -> Node:
        node = Node(kind, at, parts, depth=1 + max(part.depth for part in parts))
        self.check_depth(node.depth)
        return node

    def check_depth(self, depth: int) -> None:
        if depth > DEEPEST:
            message = f"over {DEEPEST} operations lie within one another. Simplify the formula."
            raise _pointing(self.text, self.at, message)

    def expression(self, weakest: int, depth: int) -> Node:
        self.check_depth(depth)
        left, has_compared = self.operand(depth), False
        while self.kind == "mark" and _BINDING.get(self.word, 0) > weakest:
            sign, at = self.word, self.at
            if has_compared:
                raise self.unexpected("two comparisons as in (a < b) * (b < c)")
            self.advance()
            # A power groups from the right, and its exponent may have a sign.
            right = self.expression(_SIGN_BINDING if sign == "**" else _BINDING[sign], depth + 1)
            left, has_compared = self.joined(sign, at, left, right), sign in COMPARISONS
        return left

    def operand(self, depth: int) -> Node:
        kind, word, at = self.kind, self.word, self.at
        if kind not in ("number", "name") and word not in ("-", "+", "("):
            raise self.unexpected("a number, a name or a bracket")
        if kind == "number" and not isfinite(float(word)):
            raise self.unexpected("a smaller number")
        self.advance()
        if kind == "name" and self.word == "(":
            return self.call(word, at, depth)
        if kind != "mark":
            return Node(kind, at, text=word)
        inner = self.expression(0 if word == "(" else _SIGN_BINDING, depth + 1)
        if word == "(":
            self.expect(")", "an operator, or the closing bracket")
        return self.joined("negative", at, inner) if word == "-" else inner

    def call(self, name: str, at: int, depth: int) -> Node:
        if name not in self.functions:
            message = f"there is no function '{name[:40]}'. {suggestion(name, FUNCTIONS)}"
            raise _pointing(self.text, at, f"{message} For a product, write *.")
        parts: list[Node] = []
        while not parts or self.word == ",":
            self.advance()
            parts.append(self.expression(0, depth + 1))
        self.expect(")", "a comma, or the closing bracket")
        if len(parts) != (self.functions[name] or max(len(parts), 2)):
            wanted = self.functions[name] or "two or more"
            raise _pointing(self.text, at, f"{name} takes {wanted}, not {len(parts)} arguments.")
        if name == "delayed" and parts[0].kind != "name":
            message = "delayed takes a logged input by its name, as in delayed(valve, dead_time)."
            raise _pointing(self.text, at, message)
        while name in ("min", "max") and len(parts) > 2:
            parts[:2] = [self.joined(name, at, *parts[:2])]
        return self.joined(name, at, *parts)
