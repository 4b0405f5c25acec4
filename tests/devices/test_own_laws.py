"""The feed system under a user's laws. The record is synthetic, from `solve_ivp`."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import calib
from tests import rough
from tests.benches import HARD
from tests.helpers import quick_fit
from tests.plain_feed import bench_constants, triangle

BENCH = {n: x for n, x in HARD.items() if n not in ("B2_exponent", "B2_fade")}
BENCH |= {"choke_pressure": 2.5e3, "pulse1_start": 0.2, "pulse1_peak": 0.6}
SLOPE, KNEE = 1.2, 90e3
# B1 and T_K are ours, written out, so that the volume and the slopes are worked out numerically.
LAWS = {
    "B2": "B2 * (1 + slope * (z - 1)) / (1 + (x / knee)^2)",
    "B1": lambda B1, z: B1 * z * np.sqrt(z),
    "choking": "choke_pressure * G1 / reference_flow",
}


def inlet_pressure(times):
    c, piston = bench_constants(BENCH), triangle(BENCH)

    def rates(t, y):
        p, G1, G2 = y
        z = (p - c.breakdown_pressure) / c.x_ref
        B1, R2 = c.B1 * z**1.5, c.B1 * c.T_K * z**0.1 / c.density
        B2 = c.B2 * (1 + SLOPE * (z - 1)) / (1 + (z * c.x_ref / KNEE) ** 2)
        rise = c.pump_rise * (1 - c.head_drop * (c.V_ref / z**0.5 / c.V_br) ** 2)
        dG1 = (c.tank - p - c.feed_resistance * G1**2) / c.J1
        dG2 = (p + rise - c.sink - c.discharge_resistance * G2**2) / c.J2
        filling = -B1 / c.density * (G1 - G2 + piston(t))
        alpha = R2 * 0.1 / (z * c.x_ref) * (G1 - G2)
        return (filling + (B2 - R2) * dG1 + R2 * dG2) / (1 + alpha), dG1, dG2

    return solve_ivp(
        rates, times[[0, -1]], [40e3, 5.1, 5], t_eval=times, rtol=1e-9, max_step=2e-3
    ).y[0]


def spec(**changes):
    times = np.arange(1000) / 2000
    read = inlet_pressure(times) + np.random.default_rng(0).normal(0, 100, len(times))
    own = {"slope": {"start": 0.8}, "knee": {"start": "150 kPa", "range": ["30 kPa", "500 kPa"]}}
    parameters = {n: x for n, x in BENCH.items() if n != "B1_exponent"} | own | {"B1": "fit"}
    data = [{"file": rough.table(times, read), "kind": "synthetic"}]
    return {"model": "feed-system", "data": data, "parameters": parameters, "laws": LAWS} | changes


@pytest.mark.long
def test_a_law_of_another_form_is_recovered(tmp_path):
    result = quick_fit(spec(process={"noise": False}))
    for name, value in {"slope": SLOPE, "knee": KNEE, "B1": BENCH["B1"]}.items():
        found = result.parameters[name]
        assert found.value == approx(value, abs=3 * found.sd)
        assert found.sd < 0.02 * abs(value)
    assert result.parameters["knee"].unit == "Pa"

    calib.ParameterSet.save(result, tmp_path)
    stored, times = calib.load(tmp_path), np.linspace(0, 0.4, 50)
    assert stored.laws["B2"] == LAWS["B2"]
    assert list(stored.predict({"time": times}).inlet_pressure) == approx(
        inlet_pressure(times), abs=60
    )


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"B3": "B2"}, "no such law"),
        ({"B2": "B2 * slop"}, "Did you mean 'slope'"),
        ({"B2": "B2 * x"}, "laws.B2.*is needed"),
    ],
)
def test_mistakes(laws, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(spec(laws=laws))
