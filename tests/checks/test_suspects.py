"""A feed line that is not as long as the fit file says. The synthetic record had 0.91 m."""

import pytest
from pytest import approx

from benchmarks import coverage
from tests.benches import HARD
from tests.helpers import quick_fit, shipped_spec

COEFFICIENTS = ("B1", "B2", "T_K")


def fitted(length, **noise):
    """Of the first second, as one trajectory, for speed."""
    spec = shipped_spec("feed-system")
    spec["data"][0]["window"] = ["0 s", "1 s"]
    spec["parameters"] |= {name: {"start": HARD[name]} for name in COEFFICIENTS}
    spec["parameters"]["feed_length"] = length
    spec |= {"process": {"noise": False}, "validation": {"hold_out": False}}
    return quick_fit(spec | {"noise": {"inlet_pressure": {"lag": False, "tones": False} | noise}})


@pytest.mark.long
def test_correlated_noise_does_not_hide_a_wrong_line():
    validation = fitted("0.8645 m", correlated=True).validation
    assert validation.verdict == "failed"
    assert "feed_length being" in " ".join(validation.reasons)
    assert "correlated = true" not in " ".join([*validation.reasons, *validation.warnings])


@pytest.mark.long
def test_a_stated_doubt_covers_it(unprofiled):
    result = fitted("0.90 ± 0.02 m")
    assert result.validation.verdict != "failed"
    for name in (*COEFFICIENTS, "feed_length"):
        found = result.parameters[name]
        assert found.value == approx(HARD[name], abs=3 * found.sd)


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 10])
def test_outliers_under_heavy_tails_accuse_no_value_that_stands_at_its_limit(seed, unprofiled):
    """The synthetic pump has no lag and no backflow, and the fit takes both as exactly zero."""
    result, truth = coverage.fitted("feed-system", "outliers", seed, "lsq")
    assert result.validation.verdict != "failed", result.validation.reasons
    assert result.parameters["B1"].value == approx(truth["B1"], abs=3 * result.parameters["B1"].sd)
