import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from calib.checks.finding import Finding, warnings_of
from calib.errors import InputError
from tests.benches import ROOT
from tests.helpers import line_spec, noisy_line, quick_fit

HEAD = np.linspace(0.05, 0.5, 16)


def noise(sd, count=16):
    return np.random.default_rng(0).normal(0, sd, count)


def weir(formula, flow, parameters, **sections):
    record = pd.DataFrame({"head": HEAD, "flow": flow})
    model = {"outputs": {"flow": formula}}
    return {"model": model, "data": [{"file": record}], "parameters": parameters} | sections


@pytest.mark.parametrize(("slope", "verdict"), [(0, "unchecked"), (3, "validated")])
def test_a_tolerance_that_a_constant_meets_needs_a_better_model(slope, verdict):
    x = np.linspace(0, 1, 30)
    y = 100 + slope * x + noise(0.2, 30)
    validation = quick_fit(line_spec(x, y, validation={"tolerance": {"y": "5 %"}})).validation
    assert validation.errors[0].naive == approx(y.std() * 30 / 29)  # of the mean of the others
    assert (validation.verdict, "naive" in " ".join(validation.reasons)) == (verdict, not slope)


def test_a_share_of_the_largest_hides_what_a_share_of_the_reading_fails():
    flow = 1.7 * HEAD**1.5 + 0.015 + noise(0.001)
    loose, strict = (
        quick_fit(
            weir("c * head**1.5", flow, {"c": "fit"}, validation={"tolerance": {"flow": limit}})
        ).validation
        for limit in ("5 %", "5 % of reading")
    )
    x = HEAD**1.5
    shares = np.abs(1 - x * (x @ flow - x * flow) / (x @ x - x**2) / flow)
    error = strict.errors[0]
    assert [error.relative, error.worst_relative] == approx(
        [np.mean(shares**2) ** 0.5, max(shares)]
    )
    assert (loose.verdict, strict.verdict) == ("validated", "failed")
    assert "at the low end" in " ".join(loose.warnings[: loose.decisive_warnings])


def test_readings_at_zero_have_no_relative_error():
    x = np.array([0, 0, *np.linspace(0.5, 1, 14)])
    y = np.append([0, 1e-6], 2 * x[2:] + noise(0.01, 14))
    result = quick_fit(line_spec(x, y, validation={"tolerance": {"y": "2 % of reading"}}))
    assert result.validation.verdict == "validated"
    assert "2 readings of y" in " ".join(result.validation.warnings)
    with pytest.raises(InputError, match="% of reading"):
        quick_fit(line_spec(x, y, validation={"tolerance": {"y": "2 % of span"}}))


@pytest.mark.long
def test_where_the_injectors_error_lies(shipped):
    errors = shipped("injector-each-size").validation.errors
    errors = [error for error in errors if error.output == "suction_flow"]
    for error, rest in zip(errors, (7, 4, 3), strict=True):
        assert "inlet_pressure up to 1 atm; from 1.4 atm up" in error.where
        assert float(error.where.split("error is ")[-1].split()[0]) == approx(rest, abs=0.7)
    assert quick_fit(line_spec(*noisy_line(), validation={})).validation.errors[0].where is None


@pytest.mark.long
def test_a_posterior_with_no_limit_is_not_sampled():
    free = {"start": 5, "range": [0, np.inf]}
    flow = 11 * HEAD / (11 + HEAD) + 0.007 * (-1) ** np.arange(16)
    spec = weir("top * head / (half + head)", flow, {"top": free, "half": free})
    sampled, plain = quick_fit(spec, "mcmc"), quick_fit(spec)
    top = sampled.parameters["top"]
    assert (top.status, top.interval[1], sampled.validation.verdict) == ("weak", None, "unchecked")
    assert sampled.parameters == plain.parameters
    assert "no posterior" in sampled.validation.warnings[0]


@pytest.mark.parametrize(
    ("factor", "named"),
    [("c * w", "c·w"), ("c / w**2", "c·w^-2"), ("(c + w / 2)", "c + 0.5·w"), ("(c + w**2)", None)],
)
def test_the_combination_that_is_determined(factor, named):
    x, flow = HEAD**1.5, 1.7 * HEAD**1.5 + noise(0.002)
    parameters = {"c": {"start": 1, "range": [0.1, 10]}, "w": {"start": 1.2, "range": [0.5, 2]}}
    warning = quick_fit(weir(f"{factor} * head**1.5", flow, parameters)).validation.warnings[0]
    assert "geometry" not in warning
    if named is None:
        assert "neither a sum nor a product" in warning
        return
    (best,), (squares,), *_ = np.linalg.lstsq(x[:, None], flow)
    value, _, sd, *_ = warning.removeprefix(f"Only {named} is determined, as ").split()
    assert float(value) == approx(best, abs=1e-4)
    assert float(sd.rstrip(".")) == approx((squares / 15 / (x @ x)) ** 0.5, rel=0.05)


def test_an_interval_that_spans_a_factor_of_three_is_weak_without_logarithms():
    x, y = noisy_line()
    slope = quick_fit(line_spec(x, y - np.polyfit(x, y, 1)[0] * x + 0.15 * x)).parameters["b"]
    assert 0 < 3 * slope.interval[0] < slope.interval[1]
    assert slope.status == "weak"


def test_numbers_in_warnings_carry_the_tables_units():
    record = pd.DataFrame({"head [m]": HEAD, "level [m]": HEAD - 0.03 + noise(0.001)})
    spec = {"model": {"outputs": {"level": "head - crest"}}, "data": [{"file": record}]}
    result = quick_fit(spec | {"parameters": {"crest": {"range": ["1 mm", "20 mm"]}}})
    assert "crest = 20 mm" in result.validation.warnings[0]


def test_warnings_with_one_cure_are_one_and_the_decisive_come_first():
    findings = [Finding("a", "A is odd.", "Look."), Finding("b", "B is odd.", "Look.")]
    findings += [Finding("c", "{} fails.", "Stop.", name, decisive=True) for name in "CD"]
    first, second = warnings_of(findings)
    assert (first.code, first.subjects, first.text) == ("c", ["C", "D"], "C, D fails. Stop.")
    assert (second.severity, second.text) == ("note", "A is odd. B is odd. Look.")


@pytest.mark.parametrize(("crest", "is_pulled"), [("1 ± 2 mm", False), ("10 ± 2 mm", True)])
def test_a_stated_value_draws_a_warning_only_if_the_data_pull_it(crest, is_pulled):
    record = pd.DataFrame({"head [m]": HEAD, "flow [m3/s]": 1.7 * HEAD**1.5 + noise(0.002)})
    parameters = {"c": {"start": "1 m^0.5/s"}, "width": "1 ± 0.01 m", "crest": crest}
    spec = weir("c * width * (head - crest)**1.5", 0, parameters, data=[{"file": record}])
    result = quick_fit(spec)
    statuses = [result.parameters[name].status for name in parameters]
    assert statuses == ["identified", "stated", "stated"]
    said = " ".join(result.validation.warnings)
    assert ("from 10 mm ± 2 mm" in said, "pull" in said) == (is_pulled, is_pulled)
    assert ("times as far as this record would move a true one by chance" in said) == is_pulled
    assert not any(word in said for word in ("Weakly", "separable", "Only"))


@pytest.mark.long
def test_a_best_fit_at_the_edge_of_its_posterior_is_said_to_be(shipped):
    result = shipped("injector-each-size", "mcmc")
    (warning,) = (text for text in result.validation.warnings if "edge of a wide" in text)
    named = warning.split("not typical: ")[1]
    name = "coupling[0.75in]"
    assert np.mean(np.array(result.draws[name]) < result.parameters[name].value) > 0.9
    assert (f"{name} = " in named, "nozzle_diameter" in named) == (True, False)


@pytest.mark.long
def test_a_value_that_stays_within_its_statement_is_not_called_pulled(unprofiled):
    """The synthetic flume's dimensions are exact, and its fit moves one by 0.7 of its sd."""
    case = ROOT / "tests" / "cases" / "words" / "pulled-7sd"
    spec = tomllib.loads((case / "fit.toml").read_text(encoding="utf-8"))
    spec["data"][0]["file"] = case / "flume.xlsx"
    result = quick_fit(spec | {"validation": {"hold_out": False}})
    assert result.parameters["pipe_diameter"].value == approx(0.1, abs=1e-4)
    pulled = [finding.seen for finding in result.validation.findings if finding.code == "pulled"]
    assert "diameter" not in "".join(pulled)
