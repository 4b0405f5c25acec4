"""A model written as formulas: steady, a function of time, or differential equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from calib.arrays import Array
from calib.errors import InputError, located
from calib.formats.fit_file import Formulas
from calib.formulas.parser import Formula, parse
from calib.formulas.values import evaluate
from calib.model.base import Model, Quantity, Values

NAME = "formulas"
INITIAL = "initial_"


@dataclass(frozen=True)
class Written:
    """The formulas, parsed."""

    text: Formulas

    @cached_property
    def outputs(self) -> dict[str, Formula]:
        return _parsed("outputs", self.text.outputs)

    @cached_property
    def rates(self) -> dict[str, Formula]:
        return _parsed("rates", self.text.rates)

    @cached_property
    def limits(self) -> dict[str, tuple[Formula | None, ...]]:
        """None for an end that is infinite."""
        limits = {}
        for state, ends in self.text.limits.items():
            with located(f"model.limits.{state}"):
                if state not in self.rates:
                    raise InputError("this is not a state. Give it a rate, or remove its limits.")
                limits[state] = tuple(
                    None if str(e).lstrip("+-") == "inf" else parse(str(e)) for e in ends
                )
        return limits

    @property
    def placed(self) -> list[tuple[str, Formula]]:
        """Every formula, with its key in the fit file."""
        return [
            *((f"model.rates.{name}", formula) for name, formula in self.rates.items()),
            *((f"model.outputs.{name}", formula) for name, formula in self.outputs.items()),
            *((f"model.limits.{n}", e) for n, ends in self.limits.items() for e in ends if e),
        ]

    @property
    def names(self) -> list[str]:
        """What it takes. A state is not among them, but its first value is."""
        used = [name for _, formula in self.placed for name in formula.names]
        needed = ["time", *(INITIAL + state for state in self.rates)] if self.rates else []
        return [name for name in dict.fromkeys(needed + used) if name not in self.rates]

    def __call__(self, v: Values) -> dict[str, Array]:
        return {name: evaluate(formula.root, v) for name, formula in self.outputs.items()}


def written_model(
    written: Written,
    inputs: Mapping[str, str],
    parameters: Mapping[str, str],
    outputs: Mapping[str, str],
) -> Model:
    """Each of the three gives its quantities' SI units."""
    quantities = (
        tuple(Quantity(name, unit, "") for name, unit in units.items())
        for units in (inputs, parameters, outputs)
    )
    model = Model(NAME, "Formulas from a fit file", *quantities, written)  # type: ignore[arg-type,call-arg]
    if not written.rates:
        return model
    from calib.model.differential import with_equations

    return replace(with_equations(model, written), summary="Differential equations from a fit file")


def _parsed(section: str, texts: Mapping[str, str]) -> dict[str, Formula]:
    formulas = {}
    for name, text in texts.items():
        with located(f"model.{section}.{name}"):
            if not name.isidentifier() or name == "time":
                raise InputError("this cannot be a name. Use letters, digits and _, and not time.")
            formulas[name] = parse(text)
    return formulas
