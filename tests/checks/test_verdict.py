import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.benches import DATASETS
from tests.helpers import line_spec, noisy_line, quick_fit, shipped_spec

X, Y = noisy_line()


def said(result):
    return " ".join([*result.validation.reasons, *result.validation.warnings])


@pytest.mark.parametrize(
    ("tolerance", "verdict"),
    [({}, "unchecked"), ({"y": 0.2}, "validated"), ({"y": "1 %"}, "failed")],
)
def test_leave_one_out_is_the_press_statistic(tolerance, verdict):
    result = quick_fit(line_spec(X, Y, validation={"tolerance": tolerance}))
    design = np.vander(X, 2)
    hat = design @ np.linalg.pinv(design)
    press = (Y - hat @ Y) / (1 - np.diag(hat))
    assert result.validation.errors[0].held_out == approx(np.sqrt(np.mean(press**2)), rel=1e-4)
    assert (result.validation.verdict, result.validation.hold_out) == (verdict, "one row at a time")


def test_a_large_table_gets_ten_folds_and_a_band_that_holds():
    validation = quick_fit(line_spec(*noisy_line(1000), validation={})).validation
    assert (validation.hold_out, validation.warnings) == ("10 random folds", [])
    assert validation.errors[0].inside_band == approx(0.95, abs=0.02)


def test_a_group_cannot_be_predicted_from_coefficients_that_only_it_informs():
    data = [{"file": pd.DataFrame({"x": X, "y": Y, "unit": ["a", "b"] * 15})}]
    parameters = {"a": "fit", "b": {"per": "unit"}}
    validation = {"hold_out": "unit", "tolerance": {"y": "50 %"}}
    result = quick_fit(line_spec(X, Y, data=data, parameters=parameters, validation=validation))
    assert [error.held_out for error in result.validation.errors] == [None, None]
    assert result.validation.verdict == "failed"


@pytest.mark.parametrize(
    ("sigma", "verdict", "words"),
    [(0.02, "failed", "times its stated noise"), (1, "unchecked", "only 0.0")],
)
def test_misfit_against_the_stated_noise(sigma, verdict, words):
    result = quick_fit(line_spec(X, Y, noise={"y": {"sigma": sigma}}))
    assert (result.validation.verdict, words in said(result)) == (verdict, True)


def test_a_trend_against_an_input():
    x = np.random.default_rng(0).permutation(X)
    assert "follow x" in said(quick_fit(line_spec(x, Y - 2 * X + 3 * x**2)))


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
def test_correlated_rows_widen_the_errors_of_a_steady_table(method):
    flow = np.linspace(1, 2, 60)
    head = 3 * flow**2 / (2 * 9.80665) + 0.004 * np.sin(np.arange(60) / 2)
    record = pd.DataFrame({"flow [m3/s]": flow, "head_loss [m]": head})
    parameters = {"diameter": (4 / np.pi) ** 0.5, "length": 0, "roughness": 0, "zeta": "fit"}
    result = quick_fit(
        {"model": "pipe", "data": [{"file": record}], "parameters": parameters}, method
    )
    plain = 0.004 / 2**0.5 / np.linalg.norm(flow**2 / (2 * 9.80665))
    assert result.validation.widening > 3
    assert result.parameters["zeta"].sd == approx(plain * result.validation.widening, rel=0.1)
    assert result.noise["head_loss.sigma"].interval[1] < 0.004


def test_correlated_residuals_widen_a_users_model_unless_allowed_for():
    x, z = np.linspace(0, 1, 300), np.random.default_rng(0).normal(0, 0.1, 300)
    for k in range(1, 300):
        z[k] = 0.8 * z[k - 1] + 0.6 * z[k]
    plain, allowed = (
        quick_fit(line_spec(x, x + z, noise={"y": {"correlated": c}})) for c in (False, True)
    )
    assert (plain.validation.verdict, allowed.validation.verdict) == ("unchecked",) * 2
    assert plain.validation.widening == approx(3, rel=0.3)  # √((1 + 0.8)/(1 − 0.8))
    assert allowed.validation.widening == 1
    assert allowed.parameters["b"].sd / plain.parameters["b"].sd == approx(1, rel=0.3)


def test_rows_where_the_regulator_is_not_submerged():
    spec = shipped_spec("regulator")
    spec["parameters"]["port_top"] = "0.4 m"
    result = quick_fit(spec)
    wells = pd.read_csv(DATASETS / "regulator-synthetic.csv")["well_level [m]"]
    assert "'air drawn in' in 2 rows (36, 37)" in said(result)
    assert set(result.residuals.query("flags == 'air drawn in'").row) == set(
        wells.index[wells < 0.4] + 2
    )


def test_a_readers_warning_keeps_its_whole_cure(tmp_path):
    rows = "".join(f"{x},{y},Größe\n" for x, y in zip(X, Y, strict=True))
    (tmp_path / "line.csv").write_bytes(f"x,y,note\n{rows}".encode("cp1252"))
    result = quick_fit(line_spec(X, Y) | {"data": [{"file": tmp_path / "line.csv"}]})
    [finding] = [each for each in result.validation.findings if each.code == "record"]
    assert finding.seen == "line: The encoding is a guess: cp1252, which gives 'Größe'."
    assert finding.cure.startswith("If that reads right") and "If not" in finding.cure
