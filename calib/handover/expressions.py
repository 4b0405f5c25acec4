"""An operation of a graph as an expression in another language."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import isnan, pi

from calib.formulas.functions import COMPARISONS
from calib.formulas.graph import CONSTANTS, Graph

# How tightly an expression binds.
TEST, SUM, PRODUCT, POWER, ATOM = range(5)
_BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}


@dataclass(frozen=True)
class Language:
    forms: Mapping[str, str]  # of functions and comparisons, where they are not written as ours
    power: str  # the operator, or "" if `forms` has a function
    both: str  # of two conditions
    as_number: str  # of a condition
    is_true: str  # of a number
    nan: str
    pi: str = "pi"
    whole: str = "{}"  # of a whole number


@dataclass(frozen=True)
class Printer:
    language: Language
    graph: Graph
    names: dict[int, str]  # the text of each operation that has been given a name
    special: Callable[[int], str | None] = field(default=lambda _: None)

    def __call__(self, k: int, least: int = TEST) -> str:
        """An operation as a numeric expression, in brackets if it binds less
        tightly than `least`.
        """
        text, binding = (self.names[k], ATOM) if k in self.names else self.written_out(k)
        return f"({text})" if binding < least else text

    def written_out(self, k: int) -> tuple[str, int]:
        language, (kind, parts, label) = self.language, self.graph.operations[k]
        if self._is_condition(k, whatever_its_name=True):
            return language.as_number.format(self._test(k)), ATOM
        if (text := self.special(k)) is not None:
            return text, ATOM
        if kind in ("number", "name"):
            return self._number(CONSTANTS[label] if isinstance(label, str) else label)
        if kind == "negative":
            return f"-{self(parts[0], ATOM)}", SUM
        if kind in _BINDING:
            binding = _BINDING[kind]
            return f"{self(parts[0], binding)} {kind} {self(parts[1], binding + 1)}", binding
        is_plain = kind == "**" and self.graph.operations[parts[1]].label in (2, 3, 4)
        if kind == "**" and language.power and (is_plain or kind not in language.forms):
            return f"{self(parts[0], ATOM)}{language.power}{self(parts[1], ATOM)}", POWER
        texts = [self(part, ATOM if kind == "**" and language.power else TEST) for part in parts]
        if kind == "where":
            texts[0] = self.condition(parts[0])
        usual = f"{kind}({', '.join(['{}'] * len(parts))})"
        return language.forms.get(kind, usual).format(*texts), ATOM

    def condition(self, k: int) -> str:
        return (
            self._test(k) if self._is_condition(k) else self.language.is_true.format(self(k, SUM))
        )

    def _is_condition(self, k: int, whatever_its_name: bool = False) -> bool:
        kind, parts, _ = self.graph.operations[k]
        if k in self.names and not whatever_its_name:
            return False
        return kind in COMPARISONS or (kind == "*" and all(map(self._is_condition, parts)))

    def _test(self, k: int) -> str:
        kind, parts, _ = self.graph.operations[k]
        if kind == "*":
            return self.language.both.format(*map(self._test, parts))
        form = self.special(k) or self.language.forms.get(kind, f"{{}} {kind} {{}}")
        return form.format(self(parts[0], SUM), self(parts[1], PRODUCT if "abs" in form else SUM))

    def _number(self, value: float) -> tuple[str, int]:
        if isnan(value) or value == pi:
            return (self.language.nan if isnan(value) else self.language.pi), ATOM
        is_whole = value == round(value) and abs(value) < 1e9
        text = self.language.whole.format(round(value)) if is_whole else repr(value)
        return text, SUM if value < 0 else ATOM
