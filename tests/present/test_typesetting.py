import pytest

from calib.formulas.functions import FUNCTIONS
from calib.formulas.parser import parse
from calib.present.typesetting import as_mathml, as_plain_text, tidied

HAS_VALUE = {"stated": True, "absent": False}


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("start + 0.0 * length", "start"),
        ("0.0 * peak + (1.0 * peak - 0.0 * peak) * t", "peak * t"),
        ("(0 * peak - peak * 1) * t", "(-peak) * t"),
        ("given(stated, 3) * given(absent, b) + given(open, c)", "stated * b + given(open, c)"),
        ("a - (b - c) / (2 * d)", "a - (b - c) / (2 * d)"),
    ],
)
def test_a_formula_is_tidied_and_keeps_its_meaning(written, shown):
    formula = parse(written, {**FUNCTIONS, "given": 2})
    assert as_plain_text(tidied(formula.root, HAS_VALUE.get)) == shown


def test_only_a_product_of_conditions_reads_as_and():
    assert "and" in as_mathml(parse("(t > 0) * (t < 1) * (x > 2)").root)
    assert "and" not in as_mathml(parse("(t > 0) * x").root)
