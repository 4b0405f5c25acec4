"""Records of different kinds in one fit file. Data are synthetic."""

import numpy as np
import pandas as pd

from tests.helpers import line_spec, noisy_line, quick_fit


def test_a_loggers_plateaus_are_judged_by_the_band_of_a_tables_fit():
    random, spec = np.random.default_rng(0), line_spec(*noisy_line(sigma=0.05))
    x = np.repeat(np.linspace(-0.3, 1.5, 10), 40)
    shift = np.repeat([0, 0, 0, 0, 0.06, 0.3, 0, 0, 0, 0], 40)  # about one sigma, and six
    log = pd.DataFrame({"x": x, "y": 1 + 2 * x + shift + random.normal(0, 0.002, len(x))})
    spec["data"] += [{"file": log, "name": "log", "steady": True, "use": "validation"}]
    (error,) = (error for error in quick_fit(spec).validation.errors if error.record)
    assert error.inside_band == 0.9
