"""The feed system's equations as compiled code, in the coordinates that suit each use.

The solver's first state is ln z in place of p. A cavity's collapse is far gentler in it, and so
takes fewer steps. While the pump is choked, p follows from G1 and ln z rests.

The filter's first state, s, serves every mode, so that it is continuous at the switch: s = p − p_ch
while the pump is free, and −W·|B1| while it is choked, with B1 at the reference flow's choking
point. p is linear in s, so a large correction does not overshoot.
"""

from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from types import ModuleType

from calib.devices.feed.equations import FORCED
from calib.devices.feed.quantities import RESULTS
from calib.formulas import code
from calib.formulas.code import entries
from calib.formulas.equations import GUARD, Equations, own_formula

LAYER = 0.02  # of the choking pressure: a few times what the two modes part by in one step
_PLAIN = ("tau_K", "tap_distance")  # without these, no output needs the rates

# Each function of a mode returns all that any caller needs. The compiler drops the rest.
_SOLVER = """
from calib.devices.feed.solving import FREE, forcing_now, run_pack
from calib.dynamics.integrator import Outputs
from calib.dynamics.packs import as_lanes
{functions}

@compiled
def motion(t, y, s):
    drive = forcing_now(t, s.forcing)
    return free(y, drive, s.c) if s.mode == FREE else choked(y, drive, s.c, filled(s.mode))

@compiled
def rates(t, y, s):
    return motion(t, y, s)[{rates}]

@compiled
def guard(t, y, s):
    return motion(t, y, s)[{guard}][0]

@compiled
def reset(t, y, s):
    found = motion(t, y, s)
    return found[{mode}][0], found[{resets}]

@compiled
def observe(t, y, s):
    plain, is_plain = motion(t, y, s)[{plain}], s.c[0] == 0.0
    return where(is_plain, plain, motion(t, y, s)[{outputs}]) if anywhere(~is_plain) else plain

@entry_point
def run(table, pulses, sines, edges, logged, *out):
    row = as_lanes(table)
    c = prepare(row)
    run_pack(
        rates, guard, reset, observe, c, c[{first}], c[{first_mode}][0], c[{floor}], row[0], row[1],
        as_lanes(pulses), as_lanes(sines), as_lanes(edges), as_lanes(logged), Outputs(*out),
    )
"""
_FILTER = """
from calib.devices.feed.solving import blended
from calib.dynamics.filter import run_filter
{functions}

@compiled
def begin(row):
    c = prepare(row)
    return c, c[{first}]

@compiled
def rates(y, drive, c, is_free):
    return blended(free, choked, y, drive, c, is_free, c[{layer}][0])

@compiled
def guard(y, c):
    return y[0]

@compiled
def observe(y, drive, c, output):
    if output == 0 and not anywhere(c[0] > 0.0):
        return outputs(y, drive, c)[-1]
    return outputs(y, drive, c)[output]

@compiled
def unpack(y, before, after, w):
    end = after[0] + w[0], after[1] + w[1]
    return {state}, (before[0] + w[0], before[1] + w[1]), end, end

@entry_point
def filtered(schedule, batch, scratch, out):
    run_filter(begin, rates, guard, observe, unpack, schedule, batch, scratch, out)
"""


@cache
def generated(equations: Equations) -> "Generated":
    return Generated(equations)


class Generated:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.built = equations, equations.built()
        self.graph, self.others = self.built.graph, [n for n in equations.rates if n != "p"]
        self.first = {name: self.built.of(formula) for name, formula in equations.first.items()}
        self.rates = {name: self.built.of(formula) for name, formula in equations.rates.items()}
        self.results = [*map(self.built.result, RESULTS)]
        taken = self.graph.names([*self.first.values(), *self.rates.values(), *self.results])
        taken |= self.graph.names([self.of("x_ref * B1_now * V_br")])
        constants = sorted(taken - {*equations.first, *FORCED, "pi", "g"})
        self.constants = ("start_time", "accuracy", *constants)  # the columns of a table of sets

    @property
    def states(self) -> int:
        """The number of the filter's states."""
        return len(self.others)

    @cached_property
    def solver(self) -> ModuleType:
        graph, of = self.graph, self.of
        resets = {name: self.built.of(formula) for name, formula in self.equations.resets.items()}
        log_z = of("log(z)")
        change = of("(dp - derivative(p_br, G1) * dG1) / x")
        parts = {
            "rates": [of("where(choked, 0, a)", a=change), *(self.rates[n] for n in self.others)],
            "guard": [self.built.named[GUARD]],
            "mode": [resets["mode"]],
            "resets": [
                *self._with({"p": resets["p"]}, [log_z]),
                *(resets.get(name, graph.name(name)) for name in self.others),
            ],
            "outputs": self.results,
            "plain": self._plain(self.results),
        }
        every = self._by_logarithm(k for part in parts.values() for k in part)
        y0 = graph.name("first state")
        z = graph.add("exp", y0)
        free = {log_z: y0, of("z"): z, graph.name("p"): of("p_br + x_ref * a", a=z)}
        modes = {
            "free(y, drive, c)": graph.substituted(every, free | self._mode(0)),
            "choked(y, drive, c, mode)": graph.substituted(
                every, {graph.name("p"): of("p_ch"), of("choked"): graph.number(1)}
            ),
        }
        sizes = {name: "p0" if name[0] == "q" else "G0 / 10" for name in self.others}
        sizes["W"] = "abs(p0 / at(B1_now, z, 1, G1, G0))"
        fixed = {
            "first": [*self._with(self.first, [log_z]), *(self.first[n] for n in self.others)],
            "first_mode": [self.first["mode"]],
            "floor": [graph.number(1), *(of(sizes[name]) for name in self.others)],
        }
        return self._module(_SOLVER, modes, self.others, fixed, **_slices(parts))

    @cached_property
    def filter(self) -> ModuleType:
        graph, of = self.graph, self.of
        others, s = [name for name in self.others if name != "W"], graph.name("first state")
        # A pump that cannot choke at the reference flow takes its B1 from the reference point.
        flow = of("at(G0, steady_flow, nan)")
        choking, z = self._with({"G1": flow}, [of("p_ch"), of("(p_ch - p_br) / x_ref")])
        stiffness = of("-at(B1_now, z, where(a > 0, a, 1), G1, b)", a=z, b=flow)
        # A steep fall is tried beyond the curve, where the laws may not hold.
        above, gathered = of("p_ch + max(s, 0)", s=s), of("-s / k", s=s, k=stiffness)
        rates = [self.rates[name] for name in others]
        free = self._by_logarithm([of("dp - derivative(p_ch, G1) * dG1"), *rates])
        choked = self._by_logarithm([of("-gathering * k", k=stiffness), *rates])
        outputs = self._by_logarithm([*self.results[:-1], *self._plain(self.results[:1])])
        p, W = graph.name("p"), graph.name("W")
        modes = {
            "free(y, drive, c)": graph.substituted(free, {p: above} | self._mode(0)),
            "choked(y, drive, c)": graph.substituted(
                choked, {p: of("p_ch"), W: gathered} | self._mode(1)
            ),
            "outputs(y, drive, c)": graph.substituted(
                outputs, {p: above, W: gathered, graph.name("mode"): of("s <= 0", s=s)}
            ),
        }
        fixed = {
            "first": [of("first_pressure - first_choking"), *(self.first[n] for n in others)],
            "layer": [of(f"{LAYER} * a", a=choking)],
        }
        state = entries(f"y[{k}]" for k in range(self.states))
        return self._module(_FILTER, modes, others, fixed, state=state)

    def of(self, text: str, **operations: int) -> int:
        """A formula over the steps of the equations, and over these operations."""
        names = {name: f"operation {name}" for name in operations}
        formula = self.built.of(own_formula(text).renamed(names))
        return self._with({names[name]: k for name, k in operations.items()}, [formula])[0]

    def _with(self, values: Mapping[str, int], targets: Iterable[int]) -> list[int]:
        return self.graph.substituted(targets, {self.graph.name(n): k for n, k in values.items()})

    def _mode(self, mode: int) -> dict[int, int]:
        return {self.graph.name("mode"): self.graph.number(mode)}

    def _plain(self, targets: Iterable[int]) -> list[int]:
        return self._with(dict.fromkeys(_PLAIN, self.graph.number(0)), targets)

    def _by_logarithm(self, targets: Iterable[int]) -> list[int]:
        """Every power of z from its one logarithm."""
        graph, z = self.graph, self.of("z")

        def changed(k: int, parts: tuple[int, ...]) -> int | None:
            is_power = graph.operations[k].kind == "**" and parts[0] == z
            return graph.written("exp(b * log(z))", z=z, b=parts[1]) if is_power else None

        return graph.rewritten(targets, changed)

    def _module(
        self,
        template: str,
        functions: Mapping[str, list[int]],
        others: list[str],
        fixed: Mapping[str, list[int]],
        **fields: str,
    ) -> ModuleType:
        """`prepare` works out all that is constant in a run, with the `fixed` values among it."""
        from calib.dynamics.generated import module_of

        graph = self.graph
        variables = {graph.name(n): f"y[{k}]" for k, n in enumerate(["first state", *others])}
        variables |= {graph.name(name): f"drive[{k}]" for k, name in enumerate(FORCED)}
        variables[graph.name("mode")] = "mode"
        functions = {
            head: code.quickened(graph, each, variables) for head, each in functions.items()
        }
        every = [k for each in functions.values() for k in each]
        steady = graph.taken_from_outside(every, graph.resting_on(every, variables))
        steady = [k for k in steady if graph.operations[k].kind != "number"]
        needs_rates = self.of(" + ".join(f"abs({name})" for name in _PLAIN))
        fixed = {"needs_rates": [needs_rates], **fixed, "steady": steady}
        prepared = [k for each in fixed.values() for k in each]
        row = {graph.name(name): f"row[{k}]" for k, name in enumerate(self.constants)}
        variables |= {k: f"c[{prepared.index(k)}]" for k in steady}
        texts = [code.function("prepare(row)", graph, prepared, row)]
        texts += [code.function(head, graph, each, variables) for head, each in functions.items()]
        return module_of(template.format(functions="\n".join(texts), **_slices(fixed), **fields))


def _slices(parts: Mapping[str, list[int]]) -> dict[str, str]:
    """Where each part lies in the tuple of them all."""
    found, start = {}, 0
    for name, part in parts.items():
        found[name], start = f"{start}:{start + len(part)}", start + len(part)
    return found
