"""Many groups by their block structure, against dense algebra and a peer. Records are synthetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from calib.inference.jacobian import GroupedJacobian
from calib.problem import groups
from calib.problem.groups import SHARED, Groups
from tests.helpers import quick_fit


def random_jacobian(random):
    """Its groups have none to three unknowns of their own."""
    of_unknown = random.permutation([SHARED, SHARED, 0, 0, 0, 1, 2, 2, 4, 4])
    pattern = Groups(of_unknown, random.permutation(np.arange(40) % 5), 5)
    rows = random.normal(size=(5, 40))
    rows[2:] *= pattern.at_terms(pattern.own) >= 0
    return GroupedJacobian(rows, pattern)


@pytest.mark.parametrize("seed", range(3))
def test_the_algebra_is_that_of_the_whole_matrix(seed):
    jacobian = random_jacobian(random := np.random.default_rng(seed))
    J, moves, r = jacobian.matrix.toarray(), random.normal(size=(3, 10)), random.normal(size=40)
    assert jacobian.times(moves) == approx(moves @ J.T)
    assert jacobian.dot(r) == approx(J.T @ r)
    assert jacobian.norms == approx(np.linalg.norm(J, axis=0))
    axes, covariance = jacobian.axes(1e-7), np.linalg.inv(J.T @ J)
    assert axes.outer() == approx(covariance)
    assert jacobian.along(axes).squares == approx(np.diag(J @ covariance @ J.T))
    batch, log_det, holds = jacobian.with_rows(jacobian.rows * [[[1]], [[2]]]).regular_axes()
    assert holds.all()
    assert batch.squares[1] == approx(np.diag(covariance) / 4)
    assert log_det[0] == approx(np.linalg.slogdet(J.T @ J)[1])


def test_the_null_space_has_what_a_group_cannot_tell_and_what_all_cannot():
    jacobian = random_jacobian(np.random.default_rng(0))
    jacobian.rows[3, jacobian.groups.of_term == 2] = (
        2 * jacobian.rows[2, jacobian.groups.of_term == 2]
    )
    jacobian.rows[0] = jacobian.rows[2]
    J = jacobian.matrix.toarray() / jacobian.norms
    null = jacobian.null_space(1e-6)
    assert null.T @ null == approx(np.eye(10) - np.linalg.pinv(J, 1e-9) @ J, abs=1e-8)
    assert (len(null), jacobian.axes(1e-6).rank) == (2, 8)


def valves(count):
    random = np.random.default_rng(1)
    unit = np.repeat(np.arange(count), random.integers(5, 9, count))
    x = random.uniform(0.2, 3, len(unit))
    a, b = random.normal([2, 1], 0.2, (count, 2))[unit].T
    return pd.DataFrame({"unit": unit, "x": x, "y": random.normal(a * x**1.3 / (b + x), 0.01)})


@pytest.mark.long
def test_a_fit_of_many_units_is_the_same_as_by_dense_algebra(monkeypatch):
    spec = {
        "model": {"outputs": {"y": "a * x**n / (b + x)"}},
        "data": [{"file": valves(32)}],
        "parameters": {
            "a": {"start": 2, "per": "unit", "prior": {"normal": [2, 1]}},
            "b": {"start": 1, "per": "unit"},
            "n": {"start": 1},
        },
    }
    grouped = quick_fit(spec)
    monkeypatch.setattr(groups, "MANY_GROUPS", 100)
    dense = quick_fit(spec)
    for name, expected in (dense.parameters | dense.noise).items():
        found = (grouped.parameters | grouped.noise)[name]
        assert found.value == approx(expected.value, abs=0.01 * expected.sd)
        assert found.sd == approx(expected.sd, rel=1e-3)
        assert found.interval == approx(expected.interval, abs=0.2 * expected.sd)
    assert np.std(grouped.draws["a[3]"]) == approx(dense.parameters["a[3]"].sd, rel=0.1)
    for one, other in zip(grouped.budget["a[3]"][:2], dense.budget["a[3]"], strict=False):
        assert (one.source, one.share) == (other.source, approx(other.share, rel=1e-3))


@pytest.mark.long
def test_the_scatter_of_many_units_agrees_with_a_mixed_model():
    record = valves(120)
    peer = smf.mixedlm("y ~ x", record, groups=record.unit).fit(method="bfgs", gtol=1e-10)
    found = quick_fit(
        {
            "model": {"outputs": {"y": "a + b * x"}},
            "data": [{"file": record}],
            "parameters": {"a": {"per": "unit", "scatter": "fit"}, "b": "fit"},
        }
    ).parameters
    assert [found["a"].value, found["b"].value] == approx([*peer.fe_params], rel=1e-3)
    assert found["a.scatter"].value == approx(scatter := peer.cov_re.iloc[0, 0] ** 0.5, rel=2e-3)
    # An sd of 120 values that are well measured is known to 1/√(2·119).
    assert found["a.scatter"].sd == approx(scatter / 238**0.5, rel=0.15)
