"""The filter and its parts, against statsmodels, SciPy and NumPy."""

import numpy as np
import pytest
from numba import njit
from pytest import approx
from scipy import signal
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from calib.dynamics import compiling
from calib.dynamics.compiling import compiled
from calib.dynamics.filter import run_filter
from calib.dynamics.lanes import filled
from calib.dynamics.modes import Modes
from calib.dynamics.system import Channel, Clock, OrnsteinUhlenbeck, System, sigma_points
from calib.noise.instrument import Instrument, Sensor, low_pass_poles

STIFFNESS, DAMPING, FIRST = 9.0, 0.4, (1.0, -0.5)
SD, TIME, NOISE = 0.7, 0.3, np.array([0.05, 0.2])


# A mass on a spring under a random force. It has no switch, and both its states can be read.
@compiled
def begin(constants):
    return (constants[0], constants[1]), (constants[2], constants[3])


@compiled
def rates(y, drive, c, is_above):
    return y[1], drive[0] - c[0] * y[0] - c[1] * y[1]


@compiled
def guard(y, c):
    return filled(1.0)


@compiled
def observe(y, drive, c, output):
    return y[0] if output == 0 else y[1]


@compiled
def unpack(y, before, after, w):
    return (y[0], y[1]), (w[0],), (w[0],), (w[0],)


@njit(error_model="numpy")
def kernel(schedule, batch, scratch, out):
    run_filter(begin, rates, guard, observe, unpack, schedule, batch, scratch, out)


def our_likelihoods(clock, values, stiffnesses):
    sets, one = len(stiffnesses), np.ones(len(stiffnesses))
    constants = np.column_stack([stiffnesses, DAMPING * one, np.outer(one, FIRST)])
    plain = Modes.of(np.empty((sets, 0), complex), np.empty((sets, 0)))
    drive = np.zeros((sets, len(clock.ticks), 1))
    channels = [Channel(0, plain), Channel(1, plain)]
    system = System(
        kernel, 2, constants, drive, [OrnsteinUhlenbeck(SD * one, TIME * one)], channels
    )
    noise, used = np.outer(one, NOISE[clock.channel] ** 2), np.ones(len(values), bool)
    mean, variance = system.forecast(clock, np.outer(one, values), noise, used)
    return -((values - mean) ** 2 / variance + np.log(2 * np.pi * variance)).sum(axis=1) / 2


def exact_likelihood(ticks, table):
    """The force is held over each step, and then renewed."""
    steps = np.append(np.diff(ticks), 0)
    slopes = np.array([[0, 1, 0], [-STIFFNESS, -DAMPING, 1], [0, 0, 0]])
    transition = np.stack([expm(slopes * h) for h in steps], -1)
    renewal = np.zeros((3, 3, len(steps)))
    transition[2, 2] = np.exp(-steps / TIME)
    renewal[2, 2] = SD**2 * (1 - transition[2, 2] ** 2)
    peer = KalmanFilter(k_endog=2, k_states=3, tolerance=0)
    peer.bind(table)
    peer["design"], peer["obs_cov"], peer["selection"] = np.eye(2, 3), np.diag(NOISE**2), np.eye(3)
    peer["transition"], peer["state_cov"] = transition, renewal
    peer.initialize_known(np.array([*FIRST, 0]), np.diag([0, 0, SD**2]))
    return peer.loglike()


@pytest.fixture(scope="module")
def record():
    """Two channels at uneven times, which they share only in part."""
    random = np.random.default_rng(0)
    moments = np.append(0, np.sort(random.uniform(0, 4, 150)))
    times, channel = np.concatenate([moments[:120], moments[60:]]), np.repeat([0, 1], [120, 91])
    swing = np.where(channel, -3 * np.sin(3 * times), np.cos(3 * times)) * np.exp(-0.2 * times)
    return Clock(0.0, times, channel, 0.002), swing + random.normal(0, NOISE[channel])


@pytest.mark.xdist_group("filter")
def test_a_linear_model_has_the_exact_likelihood(record):
    clock, values = record
    table = np.full((len(clock.ticks), 2), np.nan)
    table[np.searchsorted(clock.ticks, clock.times), clock.channel] = values
    ours = our_likelihoods(clock, values, [STIFFNESS])[0]
    assert ours == approx(exact_likelihood(clock.ticks, table), abs=1e-6)


@pytest.mark.xdist_group("filter")
def test_a_set_does_not_depend_on_its_batch(record):
    stiffnesses = np.append(np.linspace(5, 12, 20), [np.nan, 7.0])
    together = our_likelihoods(*record, stiffnesses)
    assert np.isnan(together[20])
    assert [our_likelihoods(*record, stiffnesses[[k]])[0] for k in (3, 21)] == [*together[[3, 21]]]


@pytest.mark.parametrize("sizes", [(1, 0), (3, 2), (2, 2), (6, 1)])
def test_sigma_points_have_unit_covariance(sizes):
    points = sigma_points(*sizes)
    assert points.mean(axis=0) == approx(0, abs=1e-14)
    assert points.T @ points / len(points) == approx(np.eye(sum(sizes)), abs=1e-14)


@pytest.mark.parametrize("is_delay_fitted", [False, True])
@pytest.mark.parametrize(("kind", "order"), [("butterworth", 3), ("bessel", 4)])
def test_a_sensor_has_its_frequency_response(kind, order, is_delay_fitted):
    times = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 0.5, 4000)))
    omega, lag, delay = 2 * np.pi * 40, 1e-3, 8e-4
    design = {
        "butterworth": signal.butter,
        "bessel": lambda *a, **k: signal.bessel(*a, **k, norm="mag"),
    }
    gain = signal.freqs(*design[kind](order, 2 * np.pi * 60, analog=True), [omega])[1][0]
    gain *= np.exp(-1j * omega * delay) / (1 + 1j * omega * lag)

    values = {
        "time": times,
        "p.lag": lag,
        "p.delay": np.array([[delay]]) if is_delay_fitted else delay,
    }
    sensor = Sensor("p", Instrument(low_pass_poles(kind, order, 60)), values, 1)
    read = sensor.reading(times, np.cos(omega * times)[None])[0]
    settled = times > 0.1
    assert read[settled] == approx((gain * np.exp(1j * omega * times)).real[settled], abs=1e-3)


@pytest.mark.parametrize("is_edited", [False, True])
def test_code_is_not_cached_once_its_source_was_edited(monkeypatch, is_edited):
    """Else the old code would be stored under the new source's name."""
    monkeypatch.setattr(compiling, "REVISION", compiling.REVISION + is_edited)
    assert (compiling.entry_point(exact_likelihood).stats.cache_path is None) == is_edited
