"""A user's own laws in place of ours, as formulas.

The laws of the cavity may take z, the margin x, and any parameter; that of choking takes G1.
They travel with the values, as the option `laws`, so that whatever has the values has them too.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from calib.devices.feed.quantities import CONSTANT_NAMES
from calib.formulas import code
from calib.formulas.graph import Graph
from calib.formulas.parser import Formula, parse
from calib.formulas.values import CONSTANTS, evaluate
from calib.model import Law, Values

_OF_THE_CAVITY = {"z": "1", "x": "Pa"}
LAWS = {
    "B1": Law("Pa/m^3", _OF_THE_CAVITY, "B1 * z**B1_exponent"),
    "B2": Law("Pa*s/kg", _OF_THE_CAVITY, "B2 * z**B2_exponent * exp(-B2_fade * (z - 1))"),
    "T_K": Law("s", _OF_THE_CAVITY, "T_K * z**-T_K_exponent"),
    "choking": Law("Pa", {"G1": "kg/s"}, "choke_pressure * (G1 / reference_flow)**2"),
}

_SOURCE = """
from collections import namedtuple

from numba.np.unsafe.ndarray import to_fixed_tuple

from calib.devices.feed import filtering, laws, linear, solver
from calib.dynamics.integrator import Outputs
from calib.dynamics.packs import as_lanes

Constants = namedtuple("Constants", {names})


@compiled
def named(row):
    return Constants(*to_fixed_tuple(row, {count}))

{functions}

@compiled
def cavity(margin, c):
    return laws.cavity_by(B1, B2, T_K, margin, c)


@compiled
def choking_curve(G1, c):
    return laws.choking_by(choking, G1, c)


Constants.own_cavity, Constants.own_choking = staticmethod(cavity), staticmethod(choking_curve)


@entry_point
def run(table, forcing, sines, *out):
    solver.run_pack(named(as_lanes(table)), as_lanes(forcing), as_lanes(sines), Outputs(*out))


@entry_point
def linearise(packs, matrices, no_sines):
    for k in range(len(packs)):
        linear.slopes(named(as_lanes(packs)[k]), as_lanes(matrices)[k], as_lanes(no_sines))


@compiled
def begin(constants):
    return filtering.begin(named(constants))


@entry_point
def filtered(schedule, batch, scratch, out):
    filtering.run(begin, schedule, batch, scratch, out)
"""


@dataclass(frozen=True)
class Laws:
    own: Mapping[str, Formula]

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return {name: self.own.get(name) or parse(law.usual) for name, law in LAWS.items()}

    @cached_property
    def constants(self) -> tuple[str, ...]:
        """Ours, and then those that only the user's laws take."""
        taken = [n for key, f in self.own.items() for n in f.names if n not in LAWS[key].variables]
        return tuple(dict.fromkeys([*CONSTANT_NAMES, *(n for n in taken if n not in CONSTANTS)]))

    def value(self, name: str, v: Values, **variables: Any) -> Any:
        return evaluate(self.formulas[name].root, {**v, **variables})

    @property
    def module(self) -> Any:
        """The solver, the linearisation and the filter, compiled with these laws."""
        from calib.dynamics.generated import module_of

        return module_of(self._source)

    @cached_property
    def _source(self) -> str:
        given = {name: f"c[{k}]" for k, name in enumerate(self.constants)}
        meanings = {"z": "at", "x": "(at * laws.reference_margin(c))", "G1": "at"}
        graph, functions = Graph(), []
        for name, formula in self.formulas.items():
            texts = given | {key: meanings[key] for key in LAWS[name].variables}
            variables = {graph.name(key): text for key, text in texts.items()}
            law = graph.of(formula.root, {})
            functions.append(code.function(f"{name}(at, c)", graph, law, variables))
        more = [f"own{k}" for k in range(len(self.constants) - len(CONSTANT_NAMES))]
        names = [*CONSTANT_NAMES, *more]
        return _SOURCE.format(names=names, count=len(names), functions="\n".join(functions))


def laws_in(v: Values) -> Laws:
    return _laws(v.get("laws", ""))


@cache
def _laws(text: str) -> Laws:
    """From "B1 = …; T_K = …"."""
    pairs = (law.partition(" = ") for law in text.split("; ") if law)
    return Laws({name: parse(formula) for name, _, formula in pairs})
