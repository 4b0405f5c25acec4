"""A model written as formulas: steady, a function of time, or differential equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from calib.arrays import Array
from calib.errors import InputError, listing, located
from calib.formats.fit_file import Formulas
from calib.formulas.equations import Built, Equations, Implicit
from calib.formulas.names import in_order
from calib.formulas.parser import Formula, parse
from calib.formulas.values import Evaluator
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
    def implicit(self) -> dict[str, Implicit]:
        found = {}
        for name, equation in self.text.solve.items():
            texts = (equation.zero, *map(str, equation.between))
            residual, *bracket = (_parsed("solve", {name: text})[name] for text in texts)
            found[name] = Implicit(residual, tuple(bracket))
        return found

    @cached_property
    def limits(self) -> dict[str, tuple[Formula | None, ...]]:
        """Each state's two limits, with None for an end that is infinite."""
        limits = {}
        for state, ends in self.text.limits.items():
            with located(f"model.limits.{state}"):
                if state not in self.rates:
                    raise InputError("this is not a state. Give it a rate, or remove its limits.")
                limits[state] = tuple(
                    None if str(e).lstrip("+-") == "inf" else parse(str(e)) for e in ends
                )
        return limits

    @cached_property
    def steps(self) -> dict[str, Formula]:
        """The formulas that others may take by name, each after those that it takes itself.

        An output may bear a state's name, which in a formula still means the state.
        """
        outputs = {name: f for name, f in self.outputs.items() if name not in self.rates}
        for name in self.text.let.keys() & {*self.outputs, *self.rates, *self.implicit}:
            raise InputError(f"model.let.{name}: this name is taken. Choose another.")
        for name in self.implicit.keys() & self.rates.keys():
            raise InputError(f"model.solve.{name}: this name is a state's. Choose another.")
        steps = _parsed("let", self.text.let) | outputs
        steps = {name: f for name, f in steps.items() if name not in self.implicit}
        cure = "Put one of them under solve, or rename it."
        order = in_order(steps, lambda circle: (self.key_of(circle[0]), cure))
        return {name: steps[name] for name in order}

    def key_of(self, step: str) -> str:
        return f"model.{'let' if step in self.text.let else 'outputs'}.{step}"

    @property
    def placed(self) -> list[tuple[str, Formula]]:
        """Every formula, with its key in the fit file."""
        return [
            *((f"model.rates.{name}", formula) for name, formula in self.rates.items()),
            *((f"model.outputs.{name}", formula) for name, formula in self.outputs.items()),
            *((f"model.limits.{n}", e) for n, ends in self.limits.items() for e in ends if e),
            *((self.key_of(name), self.steps[name]) for name in self.text.let),
            *(
                (f"model.solve.{n}", f)
                for n, (zero, ends) in self.implicit.items()
                for f in (zero, *ends)
            ),
        ]

    @property
    def own_names(self) -> set[str]:
        """The names that the model itself gives a value."""
        return {*self.rates, *self.steps, *self.implicit}

    @cached_property
    def names(self) -> list[str]:
        """What it takes. A state is not among them, but its first value is."""
        used = [name for _, formula in self.placed for name in formula.names]
        delays = any(node.kind == "delayed" for _, f in self.placed for node in f.root.walk())
        needed = ["time"] if self.rates or delays else []
        needed += [INITIAL + state for state in self.rates]
        return [name for name in dict.fromkeys(needed + used) if name not in self.own_names]

    @cached_property
    def equations(self) -> Equations:
        return Equations(
            self.steps,
            self.implicit,
            first={state: parse(INITIAL + state) for state in self.rates},
            rates=self.rates,
            outputs={name: f for name, f in self.outputs.items() if name not in self.steps},
        ).within(self.limits)

    @cached_property
    def built(self) -> Built:
        return self.equations.built()

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.built.graph, map(self.built.result, self.outputs))

    def __call__(self, v: Values) -> dict[str, Array]:
        return dict(zip(self.outputs, self._evaluator(v), strict=True))


def written_model(
    written: Written,
    inputs: Mapping[str, str],
    parameters: Mapping[str, str],
    outputs: Mapping[str, str],
) -> Model:
    """The model of some formulas. `inputs`, `parameters` and `outputs` give each name's SI unit."""
    _check_delays(written, inputs)
    quantities = (
        tuple(Quantity(name, unit, "") for name, unit in units.items())
        for units in (inputs, parameters, outputs)
    )
    model = Model(NAME, "Formulas from a fit file", *quantities, written)  # type: ignore[arg-type,call-arg]
    model = replace(model, equations=lambda _: written.equations)
    if not written.rates:
        return model
    from calib.model.differential import with_equations

    return replace(with_equations(model, written), summary="Differential equations from a fit file")


def cure_for_no_solution(model: Model) -> str:
    """What to look at where written formulas have no value; nothing for any other model."""
    if model.name != NAME or not model.equations:
        return ""
    equations, cures = model.equations({}), []
    if equations.solve:
        cures.append(
            f"The zero of {listing(equations.solve)} under solve must have a value at both ends of "
            "between, and opposite signs there."
        )
    if equations.rates:
        cures.append(
            "If a state can reach a value at which a formula has none, as h does in sqrt(h) when a "
            "tank empties, give it limits, or write max(h, 0)."
        )
    return " ".join(cures)


def _check_delays(written: Written, inputs: Mapping[str, str]) -> None:
    graph, changing = written.built.graph, {*inputs, *written.rates}
    for place, formula in written.placed:
        for node in (node for node in formula.root.walk() if node.kind == "delayed"):
            taken = {part.text for part in node.parts[1].walk()}
            steps = [graph.of(written.steps[name].root, {}) for name in taken & {*written.steps}]
            with located(place):
                if node.parts[0].text in {*written.own_names, "time"}:
                    raise formula.error(node, "only a logged input can be delayed. Name a column.")
                if (taken | graph.names(steps)) & changing:
                    raise formula.error(node, "a delay cannot change in a run. Use parameters.")


def _parsed(section: str, texts: Mapping[str, str]) -> dict[str, Formula]:
    formulas = {}
    for name, text in texts.items():
        with located(f"model.{section}.{name}"):
            if not name.isidentifier() or name == "time":
                raise InputError("this cannot be a name. Use letters, digits and _, and not time.")
            formulas[name] = parse(text)
    return formulas
