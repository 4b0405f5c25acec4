"""A type's coefficient and the scatter between its units. Records are synthetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import calib
from tests.helpers import quick_fit


def units(count, scatter, noise, seed=0):
    random = np.random.default_rng(seed)
    unit = np.repeat(np.arange(count), random.integers(4, 9, count))
    x = random.uniform(0, 1, len(unit))
    y = 1 + scatter * random.normal(size=count)[unit] + 2 * x + random.normal(0, noise, len(x))
    return pd.DataFrame({"unit": [f"u{k}" for k in unit], "x": x, "y": y})


def spec_of(record, scatter="fit"):
    return {
        "model": {"outputs": {"y": "a + b * x"}},
        "data": [{"file": record}],
        "parameters": {"a": {"per": "unit", "scatter": scatter}, "b": "fit"},
    }


@pytest.mark.parametrize("noise", [0.02, 0.3])
@pytest.mark.long
def test_it_agrees_with_a_mixed_model(noise):
    record = units(9, 0.2, noise)
    peer = smf.mixedlm("y ~ x", record, groups=record.unit).fit(method="bfgs", gtol=1e-10)
    result = quick_fit(spec_of(record))
    found = result.parameters
    assert [found["a"].value, found["b"].value] == approx([*peer.fe_params], rel=1e-3)
    assert [found["a"].sd, found["b"].sd] == approx([*peer.bse_fe], rel=0.02)
    assert found["a.scatter"].value == approx(peer.cov_re.iloc[0, 0] ** 0.5, rel=2e-3)
    assert result.noise["y.sigma"].value == approx(peer.scale**0.5, rel=2e-3)
    for label, effect in peer.random_effects.items():
        assert found[f"a[{label}]"].value == approx(found["a"].value + effect.iloc[0], abs=1e-3)


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
@pytest.mark.long
def test_a_unit_not_yet_tested_gets_the_wide_band(method):
    from scipy.stats import t

    result = quick_fit(spec_of(units(12, 0.2, 0.02)), method)
    assert result.validation.verdict == "unchecked"
    mean, scatter = (result.parameters[name].value for name in ("a", "a.scatter"))
    known, new = result.predict({"x": [0.0, 0.0], "unit": ["u0", "new"]}).itertuples()
    assert known.y_high - known.y_low < 0.06
    assert new.y == approx(mean)
    # The classical prediction interval. A flat prior on the scatter costs one degree of freedom.
    reach = t.ppf(0.975, 11) * scatter * (1 + 1 / 12) ** 0.5
    assert (new.y_high - new.y_low) / 2 == approx(1.04 * reach, rel=0.12)
    assert result.predict({"x": 0.0}).y_high[0] == new.y_high


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
@pytest.mark.long
def test_units_that_are_alike_leave_the_scatter_an_honest_upper_end(method):
    result = quick_fit(spec_of(units(8, 0.0, 0.1, seed=2)), method)
    assert result.validation.verdict == "unchecked"
    assert 0.03 < result.parameters["a.scatter"].interval[1] < 0.2


def test_two_units_need_a_stated_scatter():
    record = units(2, 0.2, 0.001)
    with pytest.raises(calib.InputError, match="2 units cannot show a scatter"):
        quick_fit(spec_of(record))
    assert quick_fit(spec_of(record, 0.2)).parameters["a"].sd == approx(0.2 / 2**0.5, rel=1e-3)
