import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.formats.parameter_set import Parameter, Source
from calib.results.stored_model import model_of
from calib.uses.plan import plans
from tests.benches import FLUME
from tests.helpers import quick_fit, shipped_spec


@pytest.fixture(scope="module")
def flume():
    """A synthetic flume whose downstream level was held, and read with a millimetre of scatter."""
    random = np.random.default_rng(0)
    levels = {
        "upstream_level": np.repeat([0.8, 0.95, 1.1], 8),
        "downstream_level": random.normal(0.6, 0.001, 24),
        "well_level": np.tile(np.linspace(0.53, 0.596, 8), 3),
    }
    flows = calib.simulate("regulator", FLUME | levels)
    record = pd.DataFrame({f"{name} [m]": level for name, level in levels.items()})
    record["motive_flow [m3/s]"] = flows["motive_flow"] * random.normal(1, 0.01, 24)
    record["injected_flow [m3/s]"] = flows["injected_flow"] + random.normal(0, 4e-5, 24)
    spec = shipped_spec("regulator") | {"validation": {"hold_out": False}}
    return quick_fit(spec | {"data": [{"file": record, "kind": "synthetic"}]})


def test_points_differ_on_the_bench(flume):
    plan = plans(flume, model_of(flume), points=4)
    levels = plan.points.to_numpy()
    apart = np.abs(levels[:, None] - levels).max(axis=2)[np.triu_indices(4, 1)]
    assert apart.min() > 0.004
    assert plan.points.downstream_level.nunique() == 1
    assert "held downstream_level at about 600 mm" in repr(plan).replace("0.6 m", "600 mm")


def test_a_point_is_repeated_where_the_bench_cannot_tell_others_from_it(flume):
    limits = {"upstream_level": "100..100.01 cm", "well_level": ("58 cm", 0.5801)}
    plan = plans(flume, model_of(flume), limits, 3)
    assert plan.points.to_numpy() == approx(np.tile([1.0, 0.6, 0.58], (3, 1)), abs=2e-3)
    assert len(plan.points.drop_duplicates()) == 1
    assert "repeat this one: run it 3 times" in repr(plan)


@pytest.mark.long
def test_points_do_not_narrow_what_follows_a_stated_value(flume):
    """Nine tenths of zeta_nozzle's variance are made to come with the nozzle's area."""
    draws, area = np.array(flume.draws["zeta_nozzle"]), flume.parameters["nozzle_area"].value
    standard = 3**0.5 * np.random.default_rng(1).uniform(-1, 1, len(draws))  # no loss goes below 0
    shifted = draws + 3 * draws.std() * standard
    areas = area * np.sqrt((1 + shifted) / (1 + draws))  # which about keeps the motive flow
    stated = Parameter(value=area, sd=areas.std(), unit="m^2", status="stated")
    budget = [Source(source="nozzle_area", share=0.9), Source(source="x.readings", share=0.1)]
    stored = flume.model_copy(
        update={
            "parameters": flume.parameters | {"nozzle_area": stated},
            "draws": flume.draws | {"zeta_nozzle": list(shifted), "nozzle_area": list(areas)},
            "budget": {"zeta_nozzle": budget},
        }
    )
    plan = plans(stored, model_of(stored), points=200)
    assert "nozzle_area" not in plan.shrinkage
    assert plan.shrinkage["zeta_nozzle"] == approx(0.9**0.5, abs=0.02)
    assert plans(flume, model_of(flume), points=200).shrinkage["zeta_nozzle"] < 0.6
    (advice,) = plan.advice
    assert "better measurement of nozzle_area" in advice
    assert f"zeta_nozzle by {100 * (1 - (0.1 + 0.9 / 4) ** 0.5):.0f} %" in advice


@pytest.mark.parametrize(
    "limits", [{"wel_level": "1..2 m"}, {"well_level": "1..2 kg"}, {"well_level": (1, 2, 3)}]
)
def test_bad_limits_are_refused(flume, limits):
    with pytest.raises(calib.InputError, match="the limit of wel"):
        plans(flume, model_of(flume), limits)
