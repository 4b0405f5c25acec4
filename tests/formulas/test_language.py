"""The formulas' parser and the units' parser: against Python's own, and on seeded nonsense."""

import contextlib
import math
import random

import numpy as np
import pytest
from pytest import approx

import calib
from calib.formulas.dimensions import Scope, unit_of
from calib.formulas.parser import parse
from calib.formulas.tracing import traced
from calib.formulas.values import evaluate
from calib.units import parse_unit, si_unit, si_value

VALUES = {"a": 1.3, "b": 0.4, "λ": 2.5}
PYTHON = vars(math) | {"where": lambda c, x, y: x if c else y, "g": 9.80665}
SCOPE = Scope({"h": "m", "w": "m", "t": "s", "c": None, "n": None, "k": "m^0.5/s"})
PIECES = [
    *"()+-*/^<>,.='\"[]_ \n\\\0²é",
    *["**", "1", "0", "1e999", "2.5", "a", "h", "t", "sqrt", "where", "min", "pi", "lambda"],
    *["atan2", "mod", "delayed", "water_density", "friction_factor"],
]
UNIT_PIECES = [
    *"()*/^·.-% ²",
    *[
        "m",
        "s",
        "kg",
        "Pa",
        "bar",
        "g",
        "degC",
        "0.5",
        "1",
        "2",
        "9",
        "(1/2)",
        "(1/0)",
        "**",
        "Mm",
        "H2O",
    ],
]


def random_formula(r, depth=4):
    if not depth or r.random() < 0.15:
        return r.choice([*VALUES, "2", "0.5", "1e-1", "pi", "g"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "-{}", "({})", "abs({})**-b", "sin({})"]
    forms += [
        "sqrt(abs({}))",
        "max({}, {}, a)",
        "where(({}) < ({}), a, b)",
        "(({}) >= ({}))",
        "a**b**2",
    ]
    return r.choice(forms).format(*(random_formula(r, depth - 1) for _ in range(2)))


def test_formulas_mean_what_they_mean_in_python():
    r, compared = random.Random(0), 0
    for text in (random_formula(r) for _ in range(400)):
        with contextlib.suppress(ZeroDivisionError), np.errstate(all="ignore"):
            expected, root = 1.0 * eval(text, PYTHON | VALUES), parse(text.replace("**", "^")).root
            assert evaluate(root, VALUES) == approx(expected), text
            compared += 1
    assert compared > 300


def nonsense(seed, pieces, count):
    r = random.Random(seed)
    return ("".join(r.choices(pieces, k=r.randint(0, 9))) for _ in range(count))


def test_nonsense_is_a_formula_or_a_clear_error(seed=0, count=4000):
    accepted = 0
    for text in nonsense(seed, PIECES, count):
        with contextlib.suppress(calib.InputError):
            formula = parse(text)
            unit_of(formula, Scope(dict.fromkeys(formula.names) | SCOPE.units))
            accepted += 1
    assert 0 < accepted < count / 4


def test_nonsense_is_a_unit_or_a_clear_error(seed=0, count=3000):
    units = []
    for text in nonsense(seed, UNIT_PIECES, count):
        with contextlib.suppress(calib.InputError):
            units.append(parse_unit(text))
    assert units and all(0 < unit.factor < math.inf for unit in units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "character 1: there is no function"),
        ("h.real", r"character 2: '\.' cannot stand here"),
        ("2 h", "character 3.*an operator"),
        ("(h", "closing bracket"),
        ("0 < h < w", "two comparisons"),
        ("sqrt(h, w)", "takes 1, not 2"),
        ("(" * 500 + "h" + ")" * 500, "within one another"),
        ("h" + "+h" * 500, "within one another"),
        ("h" * 5000, "characters long"),
        ("w * (h + t)", "character 8: '\\+' joins m and s"),
        ("h - 1", "joins m and a pure number"),
        ("exp(t)", "must be a pure number, not s"),
        ("water_density(h)", "must be in K, not m"),
        ("delayed(h, w)", "a delay must be in s"),
        ("delayed(2 * h, t)", "by its name"),
    ],
    ids=lambda x: x[:12],
)
def test_errors_point_at_the_place(text, message):
    with pytest.raises(calib.InputError, match=message):
        unit_of(parse(text), SCOPE)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("k * sqrt(max(h, 0))", "m/s"),
        ("w * sqrt(2 * g) * h**(3/2)", "m^3/s"),
        ("c * h**n", None),
        ("where(h > w, t, 0)", "s"),
        ("(h / w)**n", "1"),
        ("sign(h) * atan2(h, w) * mod(t, t)", "s"),
        ("h**(1/3)", "m^0.3333"),
    ],
)
def test_dimensions(text, unit):
    assert unit_of(parse(text), SCOPE) == unit


def test_a_unit_may_have_a_fractional_power():
    assert si_value("3 cm^0.5/s", "m^0.5/s") == approx(0.3)
    assert si_unit("ft^(1/2)/min") == "m^0.5/s"


def test_python_is_traced_into_a_formula():
    def law(a, b):
        return np.where(a > b, np.sqrt(a) ** -2, 1 - np.maximum(b, 0)) / 2

    for a in (0.2, 4.0):
        assert evaluate(parse(traced(law)).root, {"a": a, "b": 0.5}) == approx(law(a, 0.5))
    with pytest.raises(calib.InputError, match="if, min"):
        traced(lambda a: a if a > 0 else 0)
