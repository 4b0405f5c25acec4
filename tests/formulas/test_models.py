"""Models that are written as formulas, on measured records and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.setup.study import read_study
from tests.helpers import calib_command, printed_table, quick_fit
from tests.lynx_hare import lynx_and_hare
from tests.tank import TANK, tank_spec

FILLING = "pump * max(u - dead, 0) - k1 * sqrt(upper) - c1 * upper"
TANKS = {
    "rates": {
        "upper": FILLING,
        "lower": "k2 * sqrt(upper) + c2 * upper - k3 * sqrt(lower) - c3 * lower"
        f" + where(upper >= 10, spilt * max({FILLING}, 0), 0)",
    },
    "outputs": {"y": "min(lower + offset, 10)"},
    "limits": {"upper": [0, 10], "lower": [0, "10 - offset"]},
}


def test_pipe_as_formulas():
    """In laminar flow its friction factor is 64/Re, which a formula can say."""
    flow, pipe = np.linspace(2e-6, 1.2e-5, 15), {"diameter": 0.008, "length": 2.0, "roughness": 0.0}
    run = calib.simulate("pipe", pipe | {"flow": flow, "zeta": 8.0})
    head = run["head_loss"] + np.random.default_rng(0).normal(0, 2e-4, len(flow))
    viscosity = float(4 * flow[0] / (np.pi * 0.008 * run["reynolds"][0]))
    spec = {
        "data": [{"file": pd.DataFrame({"flow [m^3/s]": flow, "head_loss [m]": head})}],
        "parameters": {
            "diameter": "8 mm",
            "length": "2 m",
            "roughness": 0,
            "zeta": {"start": 1, "range": [0, 99]},
        },
        "validation": {"tolerance": {"head_loss": "2 %"}},
    }
    built_in = calib.fit(spec | {"model": "pipe"}, "lsq", jobs=1)
    loss = "(16 * pi * nu * length / flow + zeta) * (4 * flow / (pi * diameter^2))^2 / (2 * g)"
    del spec["parameters"]["roughness"]
    spec["parameters"]["nu"] = f"{viscosity!r} m^2/s"
    written = calib.fit(spec | {"model": {"outputs": {"head_loss": loss}}}, "lsq", jobs=1)
    ours, theirs = (fit.parameters["zeta"] for fit in (written, built_in))
    assert (ours.value, ours.sd) == approx((theirs.value, theirs.sd), rel=1e-5)
    assert written.validation.verdict == built_in.validation.verdict == "validated"


def test_the_v_notch_weir(reference_data, tmp_path):
    data = {"file": reference_data / "measured" / "v-notch-weir.csv"}
    data |= {"units": {"stage": "m", "q": "m^3/s"}, "keep": {"stage": {"max": "0.6 m"}}}
    spec = {
        "model": {"outputs": {"q": "c * (stage - crest)**n"}},
        "data": [data],
        "parameters": {"c": {"start": 1}, "crest": {"start": "0 m"}, "n": {"start": 2.5}},
        "noise": {"q": {"relative": "fit"}},
    }
    result = quick_fit(spec)
    found = [result.parameters[name].value for name in ("c", "crest", "n")]
    assert found == [approx(1.355, rel=0.01), approx(-0.018, abs=0.001), approx(2.64, rel=0.01)]

    calib.ParameterSet.save(result, tmp_path)
    (tmp_path / "ask.csv").write_text("stage [cm]\n30\n", encoding="utf-8")
    table = printed_table(calib_command("predict", tmp_path, tmp_path / "ask.csv"))
    assert table["q [m^3/s]"][0] == approx(1.355 * 0.318**2.64, rel=0.01)


def test_the_flume_gate(reference_data):
    head = "(h + (Q_in / (h * (bed + h / tan(bank))))**2 / (2 * g))"
    opening = f"(bed + a / tan(bank)) * sqrt(2 * g) * ({head}**1.5 - ({head} - a)**1.5)"
    data = {"file": reference_data / "measured" / "flume-gate.xlsx", "keep": {"run": 411}}
    data["columns"] = {"run": 2, "Q": 4, "Q_in": 4, "h": 9, "a": 12}
    data["units"] = {"run": "1"}
    spec = {
        "model": {"outputs": {"Q": f"2/3 * (mu + slope * a / h) * {opening}"}},
        "data": [data],
        "parameters": {"bed": "0.11 m", "bank": "24.18 deg", "mu": "fit", "slope": "fit"},
    }
    found = quick_fit(spec).parameters
    # With the velocity head from the measured flow it is linear, and this is NumPy's solution.
    assert (found["mu"].value, found["slope"].value) == approx((0.50824, 0.22206), abs=1e-5)

    def gate(h, a, bed, bank, mu, slope):
        """The listed coefficients are of this form, with that head from the model's own flow."""
        flow, g = 0.0, 9.80665
        for _ in range(40):
            H = h + (flow / (h * (bed + h / np.tan(bank)))) ** 2 / (2 * g)
            area = (bed + a / np.tan(bank)) * (H**1.5 - (H - a) ** 1.5)
            flow = 2 / 3 * (mu + slope * a / h) * area * np.sqrt(2 * g)
        return {"Q": flow}

    del data["columns"]["Q_in"]
    spec["parameters"] |= {"mu": {"start": 0.5}, "slope": {"start": 0.1}}
    found = quick_fit(spec | {"model": gate}).parameters
    assert (found["mu"].value, found["slope"].value) == approx((0.516, 0.203), abs=5e-4)


@pytest.mark.xdist_group("tank")
@pytest.mark.parametrize("shaking", [0, 2e-4])
@pytest.mark.long
def test_a_tank_gets_the_integrator_and_the_filter(shaking, tmp_path):
    result = calib.fit(tank_spec(shaking), "lsq", jobs=1)
    assert ("process noise" in result.description.terms) == bool(shaking)
    assert result.validation.reasons == []
    for name, value in {"k": 0.004, "area": 0.5, "initial_depth": 0.2}.items():
        assert result.parameters[name].value == approx(value, abs=3 * result.parameters[name].sd)

    result.save(tmp_path)
    times = np.array([0, 100, 300.0])
    found = calib.load(tmp_path).predict({"time": times, "inflow": [2e-3] * 3})
    k, area, first = (result.parameters[name].value for name in ("k", "area", "initial_depth"))
    assert list(found.level) == approx(2e-3 / k + (first - 2e-3 / k) * np.exp(-k * times / area))


@pytest.mark.xdist_group("tank")
def test_equations_in_python():
    model = calib.equations(
        rates=lambda depth, inflow, k, area: {"depth": (inflow - k * depth) / area},
        outputs=lambda depth: {"level": depth},
    )
    found = quick_fit(tank_spec(model=model)).parameters["area"]
    assert found.value == approx(0.5, abs=3 * found.sd)


def tanks_test_error(reference_data, **sections):
    table = pd.read_csv(reference_data / "measured" / "cascaded-tanks.csv")
    runs = {
        run: pd.DataFrame(
            {"time [s]": 4.0 * table.index, "u": table[f"u{run}"], "y": table[f"y{run}"]}
        )
        for run in ("Est", "Val")
    }
    firsts = {f"initial_{tank}": {"start": 5, "range": [0, 10]} for tank in TANKS["rates"]}
    free = {name: {"start": 0.05, "range": [0, 0.5]} for name in ("pump", "k1", "k2", "k3")}
    free |= {name: {"start": 0, "range": [-0.1, 0.1]} for name in ("c1", "c2", "c3")}
    free |= {name: {"start": 0, "range": [-3, 3]} for name in ("dead", "offset")}
    free["spilt"] = {"start": 0.5, "range": [0, 5]}
    spec = {"model": TANKS, "data": [{"file": runs["Est"]}], "parameters": free | firsts}
    fitted = quick_fit(spec | sections)

    # As the benchmark allows, only the first state is taken from the test run's first 50 rows.
    spec["parameters"] = {name: fitted.parameters[name].value for name in free} | firsts
    spec |= {"data": [{"file": runs["Val"][:50]}], "process": {"noise": False}}
    begun = quick_fit(spec | {"noise": {"y": {"lag": False, "tones": False}}})
    error = begun.predict(runs["Val"].drop(columns="y")).y - runs["Val"].y
    return np.sqrt(np.mean(error**2)), fitted


@pytest.mark.long
def test_the_cascaded_tanks(reference_data, unprofiled):
    error, fitted = tanks_test_error(reference_data)
    assert error <= 0.30
    assert fitted.validation.reasons == []


@pytest.mark.long
def test_the_lynx_and_hare_posterior(reference_data):
    result = quick_fit(lynx_and_hare(reference_data), "mcmc")
    reference = pd.read_csv(reference_data / "lynx-hare" / "reference_summary.csv")
    draws = pd.DataFrame(result.draws)
    assert result.sampling.converged
    assert (np.abs(draws.mean().to_numpy() - reference["mean"]) / reference.sd).max() < 0.15
    assert list(draws.std()) == approx(reference.sd.tolist(), rel=0.15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": {"depth": "inflw / area"}}, r"(?s)rates.depth: at character 1.*'inflow'"),
        ({"rates": {"depth": "inflow - k * depth"}}, "gives m³/s, where m/s is needed"),
        ({"rates": {"height": "inflow / area"}, "outputs": {"level": "height"}}, "initial_height"),
        ({"outputs": {"level": "depth * area"}}, "outputs.level.*gives m³, where m is needed"),
        ({"limits": {"area": [0, 1]}}, "not a state"),
        ({"output": {}}, "Did you mean 'outputs'"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(tank_spec(model=TANK | change))


def test_a_heading_does_not_stand_for_g():
    record = pd.DataFrame({"t2 [s^2]": [1.0, 2, 3], "g [kg]": 50.0, "fall [m]": [4.9, 9.81, 14.71]})
    spec = {"model": {"outputs": {"fall": "c * g * t2"}}, "parameters": {"c": "fit"}}
    assert quick_fit(spec | {"data": [{"file": record}]}).parameters["c"].value == approx(0.5, 1e-3)


def weir_spec(heading="head [m]", **parameters):
    head = np.linspace(0.05, 0.15, 6)
    flow = 0.5 * head**1.5 + np.random.default_rng(0).normal(0, 1e-4, 6)
    return {
        "model": {"outputs": {"flow": "cd * width * sqrt(2 * g) * (head - crest)**1.5"}},
        "data": [{"file": pd.DataFrame({heading: head, "flow [m^3/s]": flow})}],
        "parameters": {"cd": "fit", "width": "0.3 m", "crest": "1 mm"} | parameters,
    }


def test_a_bare_coefficient_does_not_hide_a_wrong_unit():
    assert read_study(weir_spec()).problem.model.remarks == ()
    warnings = quick_fit(weir_spec(width="0.3 kg")).validation.warnings
    assert "only if one of cd has a unit" in " ".join(warnings)
    with pytest.raises(calib.InputError, match="where m³/s is needed"):
        quick_fit(weir_spec(width="0.3 kg", cd={"start": "40 %"}))
    with pytest.raises(calib.InputError, match="joins a pure number and m"):
        quick_fit(weir_spec(heading="head"))
