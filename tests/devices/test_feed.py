import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.devices.feed.linear import eigenvalues
from calib.devices.feed.model import FEED_SYSTEM
from tests import plain_feed
from tests.benches import DATASETS, FEED_CASES, HARD, PUMP

LATE = np.arange(5, 6, 1e-4)


def run(values, times):
    return calib.simulate("feed-system", values | {"time": times})


def cycle(values):
    """The lowest and highest pressure in kPa, the frequency, and the share of the time choked."""
    found = run(values, LATE)
    p = found["inlet_pressure"] / 1e3
    rising = np.flatnonzero((p[:-1] < p.mean()) & (p[1:] >= p.mean()))
    whole = slice(rising[0], rising[-1])
    frequency = (len(rising) - 1) / np.ptp(LATE[rising])
    return p.min(), p.max(), frequency, found["choked"][whole].mean()


@pytest.mark.parametrize("case", FEED_CASES)
def test_agrees_with_the_oracle(case):
    time, p1, p2, G1, choked = pd.read_csv(DATASETS / f"feed-oracle-{case}.csv").to_numpy().T
    found = run(FEED_CASES[case], time)
    assert np.abs(found["inlet_pressure"] - p1).max() < 100
    assert np.abs(found["outlet_pressure"] - p2).max() < 100
    assert np.abs(found["inlet_flow"] - G1).max() < 1e-3
    assert (found["choked"] == choked).all()


@pytest.mark.parametrize(
    "values",
    [PUMP, FEED_CASES["quench"], HARD | {"choke_pressure": 2.5e3}],
    ids=["undisturbed", "quenched at 2.27 s", "without choking"],
)
def test_the_small_cycle(values):
    assert cycle(values) == approx((30.9, 52.3, 25.27, 0), abs=0.06)


def test_hard_excitation():
    *extremes, frequency, choked = cycle(HARD)
    assert extremes == approx([18.8, 155.1], abs=0.06)
    assert [frequency, choked] == approx([14.10, 0.72], abs=0.006)


@pytest.mark.parametrize(
    ("start", "threshold", "within"), [(0.5, 0.377, 0.001), (0.51, 0.2, 0.03), (0.53, 1.2, 0.1)]
)
def test_the_pulse_that_first_triggers_the_large_cycle(start, threshold, within):
    peaks = np.arange(0.1, 1.4, within / 2)
    peaks = peaks[peaks < threshold + 0.1]
    found = run(HARD | {"pulse1_start": start, "pulse1_peak": peaks}, np.linspace(2.8, 3, 40))
    assert peaks[found["choked"].any(axis=1).argmax()] == approx(threshold, abs=within)


@pytest.mark.parametrize(
    ("length", "pair", "real"), [(0.91, 2.254 + 162.81j, -72.55), (8.55, -3.486 + 54.27j, -69.24)]
)
def test_eigenvalues(length, pair, real):
    values = PUMP | {"feed_length": length, "time": np.zeros(1)}
    roots = np.sort_complex(eigenvalues(FEED_SYSTEM.with_defaults(values))[0])
    assert roots == approx([real, pair.conjugate(), pair], abs=0.006)
    derived = calib.simulate("feed-system", values)
    assert derived["growth_rate"] == approx(pair.real, abs=1e-3)
    assert derived["frequency"] == approx(pair.imag / (2 * np.pi), abs=1e-3)
    assert [derived["compliance"], derived["flow_gain"]] == approx([1e-7, 5.55e-3])


def test_the_unstable_range():
    found = run(PUMP | {"steady_pressure": [39.21e3, 39.23e3, 279.8e3, 280.0e3]}, [0.0])
    assert (found["growth_rate"].ravel() > 0).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("shape", "piston"),
    [
        ({"pulse1_shape": "half-sine"}, lambda t: np.sin(np.pi * np.clip((t - 0.5) / 0.1, 0, 1))),
        (
            {"pulse1_shape": "trapezoid", "pulse1_hold": 0.4},
            lambda t: np.interp(t, [0.5, 0.53, 0.57, 0.6], [0, 1, 1, 0]),
        ),
    ],
)
def test_other_shapes_agree_with_solve_ivp(shape, piston):
    times = np.linspace(0, 0.8, 400)
    expected = plain_feed.inlet_pressure(HARD, times, 1e-10, "DOP853", piston)
    assert np.abs(run(HARD | shape, times)["inlet_pressure"] - expected).max() < 5


def test_a_start_below_the_curve_begins_choked_on_it():
    found = run(PUMP | {"initial_pressure_offset": -20e3, "initial_flow_offset": -0.2}, [0.0, 1e-3])
    assert found["inlet_pressure"][0] == approx(29e3 * (4.8 / 5) ** 2)
    assert found["choked"].all()


def test_grazing_the_choking_curve_does_not_chatter():
    """Soft cavities press p against the curve while they shrink, so nothing is gathered."""
    start = {"initial_pressure_offset": -1e4, "initial_flow_offset": -0.5}
    values = PUMP | start | {"B1": -1e9, "choke_pressure": 36e3, "initial_outlet_flow_offset": -0.7}
    found = run(values, np.arange(0, 0.2, 1e-5))
    above_curve = found["inlet_pressure"] - 36e3 * (found["inlet_flow"] / 5) ** 2
    margin = found["inlet_pressure"] - 2e3
    gathered = found["cavity_volume"] - margin / (0.5e9 * (margin / 38e3) ** 1.5)
    assert found["choked"].mean() > 0.3
    assert 0 < np.diff(found["choked"]).sum() <= 4
    assert np.abs(above_curve[found["choked"]]).max() < 0.01
    assert above_curve.min() > -0.01
    assert np.abs(gathered).max() < 1e-13


def test_an_invalid_set_fails_alone():
    times = np.linspace(0, 1, 50)
    batch = run(
        HARD | {"B2": [-55.5e3, -1e9, -55.5e3, -55.5e3], "T_K": [5e-3, 5e-3, 50.0, 5e-3]}, times
    )
    assert batch["no_solution"][:, -1].tolist() == [False, True, True, False]
    assert (batch["inlet_pressure"][[0, 3]] == run(HARD, times)["inlet_pressure"]).all()


def test_times_may_be_uneven_and_unordered():
    times = np.random.default_rng(0).permutation(1500)[:200] / 1000
    oracle = pd.read_csv(DATASETS / "feed-oracle-hard.csv").to_numpy()[:, 1]
    found = run(HARD, times)["inlet_pressure"]
    assert found == approx(oracle[np.rint(times * 1000).astype(int)], abs=5)
