import numpy as np
import pytest
from fluids.friction import Colebrook
from pytest import approx

import calib
from calib.formulas.parser import parse
from calib.formulas.values import evaluate
from calib.formulas.water import water
from tests.benches import FLUME, VENTURI


def friction_factor(reynolds, roughness):
    return evaluate(parse("friction_factor(a, b)").root, {"a": reynolds, "b": roughness})


LEVELS = {"upstream_level": 1.0, "downstream_level": 0.6}


@pytest.mark.parametrize(
    ("changes", "motive", "injected"),
    [
        ({"well_level": 0.6}, 13.503, 4.447),
        ({"well_level": 0.5}, 14.341, 2.606),
        ({"well_level": 0.4}, 15.408, 0.750),
        ({"well_level": 0.3}, 15.906, 0),
        ({"well_level": 0.4, "outlet_area": 0.02, "zeta_diffuser": 0.15}, 15.954, 3.777),
    ],
)
def test_regulator_check_values(changes, motive, injected):
    flows = calib.simulate("regulator", FLUME | LEVELS | changes)
    assert flows["motive_flow"] * 1e3 == approx(motive, rel=5e-4)
    assert flows["injected_flow"] * 1e3 == approx(injected, rel=5e-4, abs=5e-4)
    assert flows["shut_off"] == (injected == 0)
    assert flows["relative_head"] == approx((0.6 - changes["well_level"]) / 0.4)


def test_a_regulator_without_a_nozzle_draws():
    build = {"nozzle_area": 0.01, "chamber_area": 0.02, "outlet_area": 0.04, "well_level": 0.58}
    assert calib.simulate("regulator", FLUME | LEVELS | build)["injected_flow"] > 0


def test_regulator_flags():
    rows = {"well_level": [0.55, 0.45, 0.55, 0.55], "downstream_level": [0.6, 0.6, 0.56, 1.1]}
    edges = {"port_top": 0.5, "outlet_top": 0.58}
    found = calib.simulate("regulator", FLUME | LEVELS | rows | edges)
    assert found["air_drawn_in"].tolist() == [False, True, False, False]
    assert found["free_outlet"].tolist() == [False, False, True, False]
    assert found["no_solution"].tolist() == [False, False, False, True]
    assert np.isnan(found["motive_flow"][3])


@pytest.mark.parametrize(
    ("changes", "motive", "suction"),
    [
        ({"outlet_pressure": 0}, 3966.5, 314.23),
        ({"outlet_pressure": 200e3}, 3896.6, 235.46),
        ({"outlet_pressure": 240e3}, 3813.4, 69.86),
        ({"outlet_pressure": 280e3}, 2417.9, 0),
        (
            {"outlet_pressure": 200e3, "suction_pressure": -10e3, "density_ratio": 1.2},
            3952.1,
            207.69,
        ),
    ],
)
def test_injector_check_values(changes, motive, suction):
    flows = calib.simulate("injector", VENTURI | {"inlet_pressure": 300e3} | changes)
    assert flows["motive_flow"] * 3.6e6 == approx(motive, rel=5e-4)
    assert flows["suction_flow"] * 3.6e6 == approx(suction, rel=5e-4)


def test_injector_ratios_follow_their_definitions():
    pressures = {"inlet_pressure": 300e3, "outlet_pressure": 200e3, "bore": 0.0254}
    found = calib.simulate("injector", VENTURI | pressures)
    q, ideal_flow = 235.46 / 3896.6, np.pi / 4 * 0.0254**2 * np.sqrt(2 * 300e3 / 998.2)
    assert found["flow_ratio"] == approx(q, rel=1e-3)
    assert found["relative_head"] == approx(2 / 3)
    assert found["efficiency"] == approx(2 * q, rel=1e-3)
    assert found["discharge_coefficient"] == approx(3896.6 / 3.6e6 / ideal_flow, rel=1e-3)


def test_static_readings_get_their_velocity_heads():
    Q1, Q0, bore, tube = 3896.6 / 3.6e6, 235.46 / 3.6e6, 0.02, 0.008

    def head(flow, diameter):
        return 998.2 / 2 * (flow / (np.pi / 4 * diameter**2)) ** 2

    static = {
        "inlet_pressure": 300e3 - head(Q1, bore),
        "outlet_pressure": 200e3 - head(Q1 + Q0, bore),
        "suction_pressure": -head(Q0, tube),
    }
    options = {"pressures": "static", "bore": bore, "suction_bore": tube}
    found = calib.simulate("injector", VENTURI | static | options)
    assert [found["motive_flow"], found["suction_flow"]] == approx([Q1, Q0], rel=5e-4)
    with pytest.raises(calib.InputError, match="bore"):
        calib.simulate("injector", VENTURI | static | {"pressures": "static"})


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:fluids")
def test_friction_is_colebrooks_and_laminar_with_a_smooth_join():
    for reynolds in np.geomspace(4000, 1e8, 12):
        for roughness in (0, 1e-5, 1e-3, 0.05):
            assert friction_factor(reynolds, roughness) == approx(Colebrook(reynolds, roughness))
    assert friction_factor(1000.0, 1e-3) == approx(0.064)
    joined = friction_factor(np.linspace(1900, 4100, 2201), 1e-3)
    assert np.abs(np.diff(joined, 2)).max() < 1e-7


def test_a_laminar_pipe_follows_hagen_and_poiseuille():
    pipe = {"diameter": 0.004, "length": 2.0, "roughness": 0.0, "flow": [0, 2e-6]}
    expected = 128 * 1.0034e-6 * 2.0 * 2e-6 / (np.pi * 9.80665 * 0.004**4)
    assert calib.simulate("pipe", pipe)["head_loss"] == approx([0, expected], rel=1e-3)


def test_water_at_20_degrees():
    assert water(293.15) == approx((998.21, 1.0034e-6, 2339.3), rel=2e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zeta_prot": 1.0}, "Did you mean 'zeta_port'"),
        ({"nozzle_area": 0.01}, "nozzle_area must be smaller than chamber_area"),
        ({"pipe_area": -1.0}, "pipe_area.*must be positive"),
        ({"temperature": 15.0}, "temperature.*273.15"),
        ({"well_level": [1, 2], "upstream_level": [1, 2, 3]}, "do not match"),
    ],
)
def test_simulate_refuses_bad_values(changes, message):
    with pytest.raises(calib.InputError, match=message):
        calib.simulate("regulator", FLUME | LEVELS | {"well_level": 0.5} | changes)
