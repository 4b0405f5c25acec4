"""The feed system at rest, and its small oscillations, from the derivatives of its equations.

    x' = A·x + B·u        y = C·x + D·u

The states x are p, G1, G2 and the line's modes. Every result has the shape of the values.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from calib.arrays import Array, Numeric
from calib.devices.feed.equations import equations_in
from calib.devices.feed.line import HARMONICS, RIGID, is_rigid, modes_needed, ringing_phase
from calib.devices.feed.quantities import RESULTS, value_of
from calib.formulas.equations import Equations
from calib.formulas.values import Evaluator
from calib.model.base import Values

INPUTS, OUTPUTS = ("p_tank", "p_sink", "G_d"), ("p1", "p2", "G1", "G2", "V")
ENTRIES = {"p2_p1": "1", "p2_G1": "Pa*s/kg", "G2_p1": "kg/s/Pa", "G2_G1": "1"}  # of T, row by row


def at_rest(v: Values, *steps: str) -> list[Any]:
    """Some steps of the equations, at the operating point."""
    return _evaluated(_linearised(equations_in({**v, "wave_speed": RIGID})).steps(steps), v)


def is_choked_at_rest(v: Values) -> Any:
    return np.less_equal(*at_rest(v, "p0", "p_ch"))


def state_names(v: Values) -> list[str]:
    return _linearised(equations_in(with_line_modes(v))).states


def state_space(v: Values) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D, whose rows and columns are the last two axes. The tap's pressure ends y."""
    model = _linearised(equations_in(v := with_line_modes(v)))
    size = len(model.states)
    whole = _matrix(model.whole, v, size + len(INPUTS))
    top, bottom = whole[..., :size, :], whole[..., size:, :]
    return top[..., :size], top[..., size:], bottom[..., :size], bottom[..., size:]


def eigenvalues(v: Values) -> Array:
    """Each set's eigenvalues in order of size, of shape (sets, states).

    NaN where it has no steady state.
    """
    model = _linearised(equations_in(v := with_line_modes(v)))
    matrices = _matrix(model.jacobian, v, len(model.states))
    matrices = matrices.reshape(-1, *matrices.shape[-2:])
    roots = np.full(matrices.shape[:2], complex(np.nan, np.nan))
    is_valid = np.isfinite(matrices).all(axis=(1, 2))
    roots[is_valid] = np.linalg.eigvals(matrices[is_valid])
    return np.asarray(np.take_along_axis(roots, np.abs(roots).argsort(axis=1), axis=1))


def leading_mode(v: Values) -> Array:
    """For each set, the cavities' own mode: growth rate + i·angular frequency.

    That is the slowest oscillation, which is what one observes, unless a real root grows faster.
    """
    roots = eigenvalues(v)[:, :3]
    pair = roots[np.arange(len(roots)), np.where(roots.imag != 0, np.abs(roots), np.inf).argmin(1)]
    real = np.where(roots.imag == 0, roots.real, -np.inf).max(axis=1)
    is_real = (pair.imag == 0) | (real > np.maximum(pair.real, 0))
    return np.asarray(np.where(is_real, real, pair.real + 1j * np.abs(pair.imag)))


def responses(v: Values, hertz: Numeric) -> tuple[Array, Array]:
    """The tap's pressure over the piston's flow, and the pump's T, with (p2, G2) = T·(p1, G1).

    T's two axes come last. It is found from the answers to the tank's and the sink's pressure.
    """
    A, B, C, D = state_space(v)
    shifted = 2j * np.pi * np.asarray(hertz)[..., None, None] * np.eye(A.shape[-1]) - A
    y = C @ _solved(shifted, B) + D
    inlet, outlet = (np.swapaxes(y[..., rows, :2], -1, -2) for rows in ([0, 2], [1, 3]))
    return y[..., -1, 2], np.swapaxes(_solved(inlet, outlet), -1, -2)


def _solved(matrices: Array, right: Array) -> Array:
    is_valid = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    sound = np.where(is_valid, matrices, np.eye(matrices.shape[-1]))
    return np.where(is_valid, np.linalg.solve(sound, right), np.nan)


def with_line_modes(v: Values) -> Values:
    return v if is_rigid(v) or "line_modes" in v else {**v, "line_modes": line_modes(v)}


def line_modes(v: Values) -> float:
    """The number of modes that the line's ringing, the pump's harmonics and any drive need."""
    own = np.nan_to_num(leading_mode({**v, "wave_speed": RIGID}).imag).max()
    driven = 2 * np.pi * np.nan_to_num(v.get("drive_frequency", 0.0)).max()
    travel = np.max(v["feed_length"] / v["wave_speed"])
    ringing = ringing_phase(float(np.min(v["line_damping"])))
    return float(modes_needed(max(ringing, HARMONICS * own * travel, 2 * driven * travel)))


def _evaluated(evaluator: Evaluator, v: Values) -> list[Numeric]:
    with np.errstate(all="ignore"):
        return evaluator({name: value_of(v, name) for name in evaluator.names.values()})


def _matrix(evaluator: Evaluator, v: Values, columns: int) -> Array:
    entries = _evaluated(evaluator, v)
    shape = np.broadcast_shapes((1, 1), *{np.shape(entry) for entry in entries})
    found = np.empty((*shape, len(entries)))
    for k, entry in enumerate(entries):
        found[..., k] = entry
    return found.reshape(*shape, -1, columns)


@cache
def _linearised(equations: Equations) -> "_Linearised":
    return _Linearised(equations)


class _Linearised:
    def __init__(self, equations: Equations) -> None:
        self.built = built = equations.built()
        self.graph, self.states = built.graph, [name for name in equations.rates if name != "W"]
        self.rates = [built.of(equations.rates[name]) for name in self.states]
        self.steps = cache(lambda names: self._at_rest([*map(built.result, names)]))

    @cached_property
    def jacobian(self) -> Evaluator:
        return self._derivatives(self.rates, [*map(self.graph.name, self.states)])

    @cached_property
    def whole(self) -> Evaluator:
        outputs = ("p1", *RESULTS[1:5], RESULTS[0])
        rows = [*self.rates, *map(self.built.result, outputs)]
        return self._derivatives(rows, [*map(self.built.result, (*self.states, *INPUTS))])

    def _derivatives(self, rows: list[int], variables: list[int]) -> Evaluator:
        graph = self.graph
        free = {graph.name("mode"): graph.number(0)}
        rows, variables = (graph.simplified(graph.substituted(x, free)) for x in (rows, variables))
        columns = [graph.derivatives(rows, variable) for variable in variables]
        return self._at_rest([entry for row in zip(*columns, strict=True) for entry in row])

    def _at_rest(self, targets: list[int]) -> Evaluator:
        graph, built, first = self.graph, self.built, self.built.equations.first
        zero, steady = graph.number(0), built.named["p0"]
        still = {
            built.named["first_pressure"]: steady,
            graph.name("tank_pressure"): graph.number(np.nan),
        }
        still |= {graph.name(f"initial_{name}_offset"): zero for name in ("flow", "outlet_flow")}
        still |= {graph.name(name): zero for name in ("mode", "G_d", "tank_change")}
        states = [name for name in first if name != "mode"]
        values = graph.substituted([built.of(first[name]) for name in states], still)
        still |= dict(zip(map(graph.name, states), values, strict=True))
        return Evaluator(graph, graph.simplified(graph.substituted(targets, still)))
