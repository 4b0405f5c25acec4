"""Seeded random formulas, in NumPy and in compiled lanes, and their derivatives."""

import random

import numpy as np
import pytest
from chemicals import iapws, vapor_pressure, viscosity
from fluids.friction import Colebrook
from pytest import approx

from calib.dynamics.generated import module_of
from calib.dynamics.packs import packed, zeros
from calib.formulas import code
from calib.formulas.functions import COMPARISONS, FUNCTIONS
from calib.formulas.graph import Graph
from calib.formulas.parser import parse
from calib.formulas.values import Evaluator, evaluate

FORMS = [
    *(f"({{}} {sign} {{}})" for sign in (*"+-*/", "**", *COMPARISONS)),
    *("(-{})", "{}**2", "{}**0.5", "{}**3", "friction_factor(3e3 * {}, 1e-3 * {})"),
    *(
        f"{name}({', '.join(['{}'] * (count or 2))})"
        for name, count in FUNCTIONS.items()
        if name not in ("delayed", "friction_factor", "kinematic_viscosity", "vapour_pressure")
    ),
    "water_density(300 + 30 * {})",
]
_KERNEL = """
from calib.dynamics.packs import as_lanes

{function}

@entry_point
def run(given, found):
    for pack in range(len(given)):
        results = formulas(as_lanes(given)[pack])
        for k in range(len(results)):
            as_lanes(found)[pack, k] = results[k]
"""


def random_formula(r, depth, form=None):
    if not depth:
        return r.choice(["a", "b", "a", "b", "0.7", "2"])
    return (form or r.choice(FORMS)).format(*(random_formula(r, depth - 1) for _ in range(3)))


def in_lanes(graph, targets, a, b):
    variables = {graph.name("a"): "x[0]", graph.name("b"): "x[1]"}
    source = _KERNEL.format(function=code.function("formulas(x)", graph, targets, variables))
    given = packed(np.column_stack([a, b]))
    module_of(source).run(given, found := zeros(len(given), len(targets)))
    return found.transpose(1, 0, 2).reshape(len(targets), -1)[:, : len(a)]


def in_numpy(graph, targets, a, b):
    with np.errstate(all="ignore"):
        return np.array(np.broadcast_arrays(a, *Evaluator(graph, targets)({"a": a, "b": b}))[1:])


def cubic_root(graph):
    residual = graph.of(parse("x**3 + a * x - b").root, {})
    return graph.root(residual, "x", graph.number(0), graph.number(2))


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.long) for k in (1, 2))])
def test_every_back_end_gives_the_same_value_or_none(seed):
    r, graph = random.Random(seed), Graph()
    texts = ["max(0, sqrt(a))", *(random_formula(r, 1 + bool(seed), form) for form in FORMS)]
    targets = [*(graph.of(parse(text).root, {}) for text in texts), cubic_root(graph)]
    a, b = np.random.default_rng(seed).uniform(-2, 2, (2, 200))
    a[:4], b[2:6] = [0, np.nan, 0, 1], [0, np.nan, np.nan, 0]
    results = zip(in_numpy(graph, targets, a, b), in_lanes(graph, targets, a, b), strict=True)
    for text, (plain, compiled) in zip([*texts, "a root"], results, strict=True):
        # What is infinite, or nearly, has no value either.
        plain, compiled = (np.where(np.abs(x) < 1e12, x, np.nan) for x in (plain, compiled))
        assert compiled == approx(plain, rel=1e-9, abs=1e-12, nan_ok=True), text


def test_derivatives_equal_differences_of_high_order():
    r, compared = random.Random(0), 0
    a, b = np.random.default_rng(0).uniform(-2, 2, (2, 20))
    for text in (random_formula(r, 3) for _ in range(300)):
        graph = Graph()
        value = graph.of(parse(text).root, {})
        (exact,) = in_numpy(graph, graph.derivatives([value], graph.name("a")), a, b)

        def difference(h, graph=graph, value=value):
            f = [in_numpy(graph, [value], a + k * h, b)[0] for k in (-2, -1, 1, 2)]
            with np.errstate(all="ignore"):
                return (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * h)

        # Two steps that disagree have met a switch or a pole.
        is_smooth = np.isclose(difference(1e-3), difference(4e-4), 1e-7, 1e-9) & (abs(exact) < 1e9)
        assert exact[is_smooth] == approx(difference(4e-4)[is_smooth], rel=1e-5, abs=1e-7), text
        compared += (exact[is_smooth] != 0).sum()
    assert compared > 500


def test_a_root_and_its_derivative_are_cardanos():
    graph, (a, b) = Graph(), np.random.default_rng(0).uniform(0.1, 3, (2, 50))
    root = cubic_root(graph)
    x, slope = in_numpy(graph, [root, *graph.derivatives([root], graph.name("b"))], a, b)
    half = np.sqrt(b**2 / 4 + a**3 / 27)
    assert x == approx(np.cbrt(b / 2 + half) + np.cbrt(b / 2 - half), rel=1e-12)
    assert slope == approx(1 / (3 * x**2 + a), rel=1e-12)


@pytest.mark.parametrize("residual", ["x**2 + a", "1 / (x - a)"])
def test_one_sign_or_a_pole_is_no_root(residual):
    graph = Graph()
    root = graph.root(graph.of(parse(residual).root, {}), "x", graph.number(0), graph.number(2))
    assert np.isnan(in_numpy(graph, [root], np.array([0.3, 1.7]), 0)).all()


def value_of(text, **values):
    with np.errstate(all="ignore"):
        return evaluate(parse(text).root, values)


@pytest.mark.parametrize("T", [273.15, 277.0, 293.15, 351.3, 373.0])
def test_water_is_that_of_iapws(T):
    density = iapws.iapws97_region1_rho(T, 101325)
    nu = viscosity.mu_IAPWS(T, density) / density
    assert value_of("water_density(T)", T=T) == approx(density, rel=1e-9)
    assert value_of("kinematic_viscosity(T)", T=T) == approx(nu, rel=1e-9)
    assert value_of("vapour_pressure(T)", T=T) == approx(vapor_pressure.Psat_IAPWS(T), rel=1e-9)
    assert np.isnan(value_of("water_density(T)", T=T - 273.15))


@pytest.mark.parametrize("roughness", [0, 1e-5, 1e-3, 0.05])
def test_the_friction_factor_is_colebrooks(roughness):
    reynolds = np.geomspace(10, 1e8, 60)
    found = value_of("friction_factor(re, k)", re=reynolds, k=roughness)
    for k in (27, 40, 51):
        assert found[k] == approx(Colebrook(reynolds[k], roughness), rel=1e-10)
