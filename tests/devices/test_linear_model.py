import control
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.io import loadmat

import calib
from calib.devices.feed.transfer import linearise
from tests.benches import FEED_CASES, PUMP
from tests.helpers import calib_command, pump_set


def entries_of(table):
    def column(start):
        return table[next(name for name in table if name.startswith(f"{start} ["))].to_numpy()

    names = ("p2_p1", "p2_G1", "G2_p1", "G2_G1")
    return [column(f"{name}_real") + 1j * column(f"{name}_imag") for name in names]


@pytest.mark.parametrize(
    ("length", "roots"),
    [
        (PUMP["feed_length"], [-72.55, 2.254 - 162.81j, 2.254 + 162.81j]),
        (8.55, [-69.24, -3.486 - 54.27j, -3.486 + 54.27j]),
    ],
)
def test_the_files_give_the_reference_eigenvalues(tmp_path, length, roots):
    pump_set(PUMP | {"feed_length": length}).save(tmp_path)
    assert calib_command("linearise", tmp_path, "--frequencies", "1..60 Hz:40").returncode == 0
    table = pd.read_csv(tmp_path / "linear" / "transfer-matrix.csv")
    s, (T11, T12, T21, T22) = 2j * np.pi * table["frequency [Hz]"].to_numpy(), entries_of(table)

    # The lines impose p1 = −Z1·G1 and p2 = Z2·G2. Over T21, what is left is s⁻¹ times a cubic.
    flow, area = PUMP["reference_flow"], np.pi / 4 * PUMP["feed_bore"] ** 2
    Z1 = 2 * PUMP["feed_resistance"] * flow + s * length / area
    Z2 = 2 * PUMP["discharge_resistance"] * flow + s * PUMP["discharge_inertance"]
    mismatch = (T12 - T11 * Z1) - Z2 * (T22 - T21 * Z1)
    cubic = np.polyfit(s / 100, s * mismatch / T21, 3)
    assert np.sort_complex(np.round(100 * np.roots(cubic), 5)) == approx(roots, abs=0.006)

    workspace = loadmat(tmp_path / "linear" / "linear-model.mat")
    texts = [np.loadtxt(tmp_path / "linear" / f"{key}.csv", delimiter=",") for key in "ABCD"]
    for matrices in (texts, [workspace[key] for key in "ABCD"]):
        assert np.sort_complex(control.ss(*matrices).poles()) == approx(roots, abs=0.006)
    assert control.frd(workspace["T"], s.imag).eval(s.imag[3])[1, 0] == approx(T21[3])


def test_the_linear_model_follows_the_solver_with_every_term():
    values = {n: x for n, x in FEED_CASES["every-term"].items() if not n.startswith(("ini", "pul"))}
    found, times = linearise(pump_set(values), [3.0, 40.0]), np.linspace(0, 0.1, 2001)
    system = control.ss(found.A, found.B, found.C, found.D)

    pulse = {"pulse1_start": 0.01, "pulse1_peak": 1e-5, "pulse1_length": 0.04}
    run = calib.simulate("feed-system", values | pulse | {"time": times, "accuracy": 1e-12})
    pushed = np.interp(times, [0.01, 0.03, 0.05], [0, 1e-5, 0])
    linear = control.forced_response(system, times, [0 * times, 0 * times, pushed]).outputs
    names = ("inlet_pressure", "outlet_pressure", "inlet_flow", "outlet_flow", "cavity_volume")
    for name, expected in zip(names, np.asarray(linear), strict=True):
        assert run[name] - run[name][0] == approx(expected, abs=1e-3 * np.ptp(expected))

    # Shaken from either end, the pump's two sides are related by T.
    for k, hertz in enumerate(found.frequency):
        p1, p2, G1, G2, _ = system(2j * np.pi * hertz)[:, :2]
        assert found.T[..., k] @ [p1, G1] == approx(np.array([p2, G2]), rel=1e-8)


def test_bands_are_those_of_the_draws():
    B1 = PUMP["B1"] * np.random.default_rng(0).normal(1, 0.05, 300)
    table = linearise(pump_set(PUMP, draws={"B1": B1.tolist()}), [10.0]).table()
    omega, density = 20 * np.pi, PUMP.get("density", 998.2)
    gains = omega * density / np.abs(B1 * (1 + 1j * omega * PUMP["T_K"]))
    ends = table[["G2_p1_gain_low [kg/s/Pa]", "G2_p1_gain_high [kg/s/Pa]"]].iloc[0].tolist()
    assert ends == approx(np.quantile(gains, [0.025, 0.975]), rel=1e-3)


def test_another_operating_point():
    def growth(pressure):
        found = linearise(pump_set(PUMP), [1], at={"steady_pressure": pressure})
        return np.linalg.eigvals(found.A).real.max()

    assert growth("279 kPa") > 0 > growth("281 kPa")


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--at=steady_pressure=10 kPa", "choked"),
        ("--at=steady_presure=1", "steady_pressure"),
        ("--frequencies=0..5 Hz", "positive"),
        ("--frequencies=1..5 Hz:99999999", "2000"),
        ("--frequencies=1..5 m", "--frequencies"),
    ],
)
def test_bad_requests_are_refused(tmp_path, option, words):
    pump_set(PUMP).save(tmp_path)
    done = calib_command("linearise", tmp_path, option)
    assert (done.returncode, words in done.stderr) == (2, True)
