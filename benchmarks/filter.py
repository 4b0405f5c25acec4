"""A pass of the filter over a synthetic rough record, on one core, beside scalar code and peers.

The scalar filter is calib's own source, compiled with one lane in place of eight. The peers filter
the same six states by one Runge–Kutta step a reading, and are spared locating the switch.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import calib
from benchmarks.measuring import best_time
from calib.devices.feed.model import FEED_SYSTEM
from calib.dynamics.cores import batch_cores
from calib.dynamics.modes import Modes
from calib.dynamics.system import Channel, Clock, OrnsteinUhlenbeck, System
from tests.benches import HARD
from tests.plain_feed import bench_constants
from tests.rough import as_read, shaken_run

BATCH = 32  # the walkers of one ensemble
LAG, NOISE, STEP = 5e-4, 1e3, 5e-4
WANDERS = np.array([[0.013, 1e-3], [300.0, 0.3]])  # the sd and time of the shed flow and the tank
SCALES = np.array([1e3, 1, 1, 1, 1e3, 1e3])  # of the peers' states, which are in kPa

_random = np.random.default_rng(0)
TIMES, READINGS = as_read(shaken_run(HARD, 2.0, _random)[0], _random, LAG, sigma=NOISE)
B1S = HARD["B1"] * np.append(1, _random.normal(1, 0.004, BATCH - 1))  # as in a posterior


def ours():
    """As for each peer: a function that gives the first set's log likelihood, and the sets."""
    dynamics, one = FEED_SYSTEM.dynamics, np.ones(BATCH)
    v = FEED_SYSTEM.with_defaults(HARD | {"time": TIMES, "B1": B1S[:, None]})
    clock = Clock(0.0, TIMES, np.zeros(len(TIMES), int), STEP)

    def run():
        sensor = Channel(0, Modes.of(np.full((BATCH, 1), -1 / LAG + 0j), np.empty((BATCH, 0))))
        wanders = [OrnsteinUhlenbeck(sd * one, time * one) for sd, time in WANDERS]
        parts = dynamics.constants(v), dynamics.drive(v, clock.ticks), wanders, [sensor]
        read, used = np.outer(one, READINGS), np.ones(len(TIMES), bool)
        system = System(dynamics.kernel(v), dynamics.states(v), *parts)
        mean, variance = system.forecast(clock, read, np.full(read.shape, NOISE**2), used)
        return -((read - mean) ** 2 / variance + np.log(2 * np.pi * variance)).sum(axis=1)[0] / 2

    return run, BATCH


def transition(xp):
    """A step of (s, G1, G2, shed flow, tank, sensor), in the mathematics of `xp`."""
    c = bench_constants(HARD)
    keep = np.exp(-STEP / np.append(WANDERS[:, 1], LAG)).tolist()
    newest = 1 - LAG / STEP * (1 - keep[2])
    stiffness = -c.B1 * ((c.choke_pressure - c.breakdown_pressure) / c.x_ref) ** c.B1_exponent

    def pressure(s, G1):
        return c.curve * G1**2 + xp.maximum(s, 0.0)

    def rates(s, G1, G2, G_d, tank, B1):
        p = pressure(s, G1)
        z = xp.maximum(p - c.breakdown_pressure, 1.0) / c.x_ref
        power = z**c.B1_exponent
        R2 = B1 * power * c.T_K * z**-c.T_K_exponent / c.density
        R1 = c.B2 * z**c.B2_exponent * xp.exp(-c.B2_fade * (z - 1)) - R2
        volume = c.V_ref * z / power + xp.maximum(-s, 0.0) / stiffness
        rise = c.pump_rise * (1 - c.head_drop * (volume / c.V_br) ** 2)
        dG1 = (c.tank + tank - p - c.feed_resistance * G1 * abs(G1)) / c.J1
        dG2 = (p + rise - c.sink - c.discharge_resistance * G2 * abs(G2)) / c.J2
        alpha = R2 * (c.B1_exponent - c.T_K_exponent) / (z * c.x_ref) * (G1 - G2)
        inflow = (G1 - G2 + G_d) / c.density
        dp = (-B1 * power * inflow + R1 * dG1 + R2 * dG2) / (1 + alpha)
        return xp.where(s > 0, dp - 2 * c.curve * G1 * dG1, stiffness * inflow), dG1, dG2

    def step(x, piston, B1):
        *y, shed, tank, sensor = (x[k] * SCALES[k] for k in range(6))
        trial, end = y, y
        for node, weight in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6)):
            slope = rates(*trial, piston + shed, tank, B1)
            trial = [a + node * STEP * b for a, b in zip(y, slope, strict=True)]
            end = [a + weight * STEP * b for a, b in zip(end, slope, strict=True)]
        taken = (1 - keep[2] - newest) * pressure(*y[:2]) + newest * pressure(*end[:2])
        return xp.array([*end, keep[0] * shed, keep[1] * tank, keep[2] * sensor + taken]) / SCALES

    G1 = c.reference_flow + c.initial_flow_offset
    p = c.reference_pressure
    first = np.array([p - c.curve * G1**2, G1, c.reference_flow, 0, 0, p]) / SCALES
    variance = np.array([0, 0, 0, *WANDERS[:, 0] ** 2, 0]) / SCALES**2
    renewal = variance * (1 - np.array([0, 0, 0, *keep]) ** 2)
    pistons = np.interp(TIMES + STEP / 2, c.corners, [0, c.pulse1_peak, 0])
    return step, first, np.diag(variance + 1e-12), np.diag(renewal + 1e-12), pistons


def filterpy():
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

    plain = SimpleNamespace(
        maximum=max, exp=math.exp, array=np.array, where=lambda test, a, b: a if test else b
    )
    step, first, variance, renewal, pistons = transition(plain)

    def run():
        peer = UnscentedKalmanFilter(
            6, 1, STEP, lambda x: x[5:], lambda x, _, u: step(x, u, B1S[0]), JulierSigmaPoints(6)
        )
        peer.x, peer.P, peer.Q, peer.R, total = first, variance, renewal, np.eye(1), 0.0
        for piston, reading in zip(pistons, READINGS[1:] / NOISE, strict=False):
            peer.predict(u=piston)
            peer.update(reading)
            total -= (peer.y[0] ** 2 / peer.S[0, 0] + math.log(2 * math.pi * peer.S[0, 0])) / 2
        return total - len(TIMES) * math.log(NOISE)

    return run, 1


def dynamax():
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, unscented_kalman_filter

    step, first, variance, renewal, pistons = transition(jnp)

    def likelihood(B1):
        model = ParamsNLGSSM(
            *(jnp.array(first), jnp.array(variance), lambda x, u: step(x, u[0], B1)),
            *(jnp.array(renewal), lambda x, _: x[5:], jnp.eye(1)),
        )
        read, rule = jnp.array(READINGS[:, None] / NOISE), UKFHyperParams(1.0, 0.0, 0.0)
        found = unscented_kalman_filter(model, read, rule, jnp.array(pistons[:, None]), [])
        return found.marginal_loglik - len(TIMES) * math.log(NOISE)

    batch = jax.jit(jax.vmap(likelihood))
    return lambda: float(batch(B1S)[0]), BATCH


def measured(run, sets, repeats=10):
    return best_time(run, repeats) / sets, run()


def scalar():
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(Path(calib.__file__).parent, Path(folder) / "calib")
        source = (lanes := copy / "dynamics" / "lanes.py").read_text(encoding="utf-8")
        assert source.count("\nWIDTH = 8 ") == 1
        lanes.write_text(source.replace("\nWIDTH = 8 ", "\nWIDTH = 1 "), encoding="utf-8")
        path = {"PYTHONPATH": os.pathsep.join([folder, str(Path(__file__).parents[1])])}
        code = (
            "from benchmarks.filter import *; from calib.dynamics.lanes import WIDTH; "
            "assert WIDTH == 1; print(*measured(*ours()))"
        )
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=folder, env=os.environ | path
        )
    return tuple(map(float, printed.split()))


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    batch_cores.set(1)
    rows = {
        "the same filter in scalar compiled code": scalar(),
        f"calib, a batch of {BATCH}": (best := measured(*ours())),
        "filterpy's unscented filter": measured(*filterpy(), repeats=1),
        f"dynamax's, jit and vmap over {BATCH}": measured(*dynamax(), repeats=3),
    }
    print(f"A pass over {len(TIMES)} readings: its time, that over calib's, and the log likelihood")
    for name, (seconds, likelihood) in rows.items():
        print(f"{name:42} {1e3 * seconds:9.2f} ms {seconds / best[0]:7.1f} × {likelihood:10.1f}")


if __name__ == "__main__":
    main()
