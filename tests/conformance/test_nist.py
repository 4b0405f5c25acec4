import pytest
from pytest import approx

from tests.conformance.nist import MODELS, problem
from tests.helpers import quick_fit


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.long
def test_certified_values(reference_data, name, start, unprofiled):
    spec, values, sds = problem(reference_data, name, start)
    result = quick_fit(spec)
    fitted = result.parameters.values()
    assert [p.value for p in fitted] == approx(values, rel=1e-6, abs=0)
    digits = 3e-3 if name == "Lanczos1" else 1e-3  # its residuals are the model's own rounding
    # NIST takes the errors as independent. Where they plainly are not, calib widens its sds.
    assert [p.sd / result.validation.widening for p in fitted] == approx(sds, rel=digits, abs=0)
