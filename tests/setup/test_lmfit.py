"""lmfit's own models and parameters, in and out. lmfit's own fit gives the expected values."""

import lmfit
import numpy as np
import pandas as pd
import pytest
from lmfit.models import GaussianModel, LinearModel, StepModel, VoigtModel
from pytest import approx

import calib
from tests.helpers import quick_fit

X = np.linspace(0, 10, 80)


def decay(x, height, rate=1.0):
    return height * np.exp(-rate * x)


def two_peaks():
    model = GaussianModel(prefix="a_") + GaussianModel(prefix="b_") + LinearModel()
    starts = model.make_params(
        a_center=3, a_sigma=0.6, a_amplitude=4, b_amplitude=2, intercept=1, slope=0.1
    )
    starts.add("gap", 4.0, min=2, max=6)
    starts["b_center"].expr, starts["b_sigma"].expr = "a_center + gap", "1.5 * a_sigma"
    starts["slope"].vary = False
    return model, starts


def simple(model, **starts):
    return model, model.make_params(**starts)


CASES = {
    "a function": lambda: simple(lmfit.Model(decay), height=3, rate=0.4),
    "constraints": two_peaks,
    "a built-in constraint": lambda: simple(VoigtModel(), amplitude=5, center=5, sigma=0.7),
    "an option": lambda: simple(StepModel(form="erf"), amplitude=2, center=5, sigma=1),
}


def both_fits(model, starts, y=None):
    y = np.random.default_rng(0).normal(model.eval(starts, x=X), 0.05) if y is None else y
    data = [{"file": pd.DataFrame({"x": X, "y": y})}]
    return quick_fit({"model": model, "parameters": starts, "data": data}), model.fit(
        y, starts, x=X
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_the_same_values_errors_and_correlations_as_lmfit(name):
    model, starts = CASES[name]()
    result, theirs = both_fits(model, starts)
    ours = result.to_lmfit()
    assert {*theirs.var_names} == {n for n, p in ours.items() if p.vary}
    for name, found in ours.items():
        expected = theirs.params[name]
        assert found.value == approx(expected.value, rel=1e-4)
        assert (found.stderr or 0) == approx(expected.stderr or 0, rel=0.03)
        assert (found.expr is None) == (expected.expr is None)
        if found.vary:
            assert found.correl == approx(expected.correl, abs=0.01)
            assert (found.min, found.max) == (expected.min, expected.max)
    assert model.eval(ours, x=X) == approx(theirs.best_fit, abs=1e-4)
    assert result.predict({"x": X}).y.to_numpy() == approx(theirs.best_fit, abs=1e-4)


def test_a_bound_holds():
    model, starts = simple(lmfit.Model(decay), height=3, rate={"value": 0.2, "max": 0.3})
    result, _ = both_fits(model, starts, decay(X, 3, 0.4))
    assert (result.parameters["rate"].value, result.parameters["rate"].status) == (
        approx(0.3),
        "at_bound",
    )


def test_a_parameter_without_a_value_is_named():
    model = lmfit.Model(decay)
    data = [{"file": pd.DataFrame({"x": X, "y": X})}]
    with pytest.raises(calib.InputError, match=r"parameters\.height: it has no value"):
        quick_fit({"model": model, "parameters": model.make_params(), "data": data})


def test_a_stored_set_with_labels_gives_parameters_too(shipped):
    result = shipped("injector")
    found = result.to_lmfit()["nozzle_diameter_0_75in"]
    expected = result.parameters["nozzle_diameter[0.75in]"]
    assert (found.value, found.stderr) == (expected.value, expected.sd)
