"""The feed solve in compiled peers. Each gives functions from a tolerance to inlet pressures."""

import importlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.plain_feed import bench_constants

BUILD = """
import CyRK, numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

flags = ["-O3", "-march=native", "-std=c++20"]
folders = [numpy.get_include(), *CyRK.get_include()]
module = Extension("cyrk_feed", ["cyrk_feed.pyx"], include_dirs=folders, extra_compile_args=flags)
setup(ext_modules=cythonize(module), script_args=["build_ext", "--inplace"])
"""


def start_state(c):
    return [c.reference_pressure, c.reference_flow + c.initial_flow_offset, c.reference_flow, 0.0]


def cyrk(values, times):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("cyrk_feed.pyx"), folder)
        built = subprocess.run(
            [sys.executable, "-c", BUILD], cwd=folder, capture_output=True, text=True
        )
        assert built.returncode == 0, built.stderr
        sys.path.insert(0, folder)
        module = importlib.import_module("cyrk_feed")
    module.prepare(c := bench_constants(values))
    return {
        f"CyRK {name}, all in Cython": lambda rtol, name=name: module.inlet_pressure(
            times, start_state(c), rtol, name == "DOP853"
        )
        for name in ("RK45", "DOP853")
    }


def diffrax(values, times):
    import diffrax
    import jax
    import jax.numpy as jnp
    import optimistix

    jax.config.update("jax_enable_x64", True)
    c, times = bench_constants(values), jnp.asarray(times)

    def rates(t, y, is_choked):
        p, G1, G2, W = y
        z = jnp.maximum(p - c.breakdown_pressure, 1.0) / c.x_ref
        piston = jnp.interp(t, jnp.array(c.corners), jnp.array([0, c.pulse1_peak, 0]))
        B1 = c.B1 * z**c.B1_exponent
        R2 = B1 * c.T_K * z**-c.T_K_exponent / c.density
        R1 = c.B2 * z**c.B2_exponent * jnp.exp(-c.B2_fade * (z - 1)) - R2
        rise = c.pump_rise * (1 - c.head_drop * ((c.V_ref * z * c.B1 / B1 + W) / c.V_br) ** 2)
        dG1 = (c.tank - p - c.feed_resistance * G1 * abs(G1)) / c.J1
        dG2 = (p + rise - c.sink - c.discharge_resistance * G2 * abs(G2)) / c.J2
        alpha = R2 * (c.B1_exponent - c.T_K_exponent) / (z * c.x_ref) * (G1 - G2)
        free = (-B1 / c.density * (G1 - G2 + piston) + R1 * dG1 + R2 * dG2) / (1 + alpha)
        dp = jnp.where(is_choked, 2 * c.curve * G1 * dG1, free)
        return jnp.array([dp, dG1, dG2, is_choked * (G2 - G1 - piston) / c.density])

    def guard(t, y, args, **_):
        return jnp.where(args, 1e9 * y[3], y[0] - c.curve * y[1] ** 2)

    def whole_run(solver, rtol):
        def leg(state):
            t, y, is_choked, pressure = state
            wanted = jax.lax.dynamic_slice(padded, (first := jnp.searchsorted(times, t),), (128,))
            until = jnp.minimum(wanted[-1], times[-1])
            saved = [diffrax.SubSaveAt(ts=jnp.minimum(wanted, until)), diffrax.SubSaveAt(t1=True)]
            atol = rtol * jnp.array([1e4, 1, 1, 1e-5])
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(rates), solver, t, until, 1e-3, y, is_choked,
                saveat=diffrax.SaveAt(subs=saved), adjoint=diffrax.ForwardMode(), throw=False,
                stepsize_controller=diffrax.PIDController(rtol, atol, jump_ts=jnp.array(c.corners)),
                event=diffrax.Event(guard, optimistix.Newton(1e-10, 1e-6), direction=False),
            )  # fmt: skip
            t, y, switched = solution.ts[1][0], solution.ys[1][0], solution.event_mask
            y = jnp.where(switched, jnp.array([c.curve * y[1] ** 2 + 1e-6, y[1], y[2], 1e-18]), y)
            return (
                t,
                y,
                is_choked ^ switched,
                jax.lax.dynamic_update_slice(pressure, solution.ys[0][:, 0], (first,)),
            )

        padded = jnp.append(times, jnp.full(128, times[-1]))
        start = times[0], jnp.array(start_state(c)), False, padded
        return jax.lax.while_loop(lambda state: state[0] < times[-1], leg, start)[3][: len(times)]

    compiled = jax.jit(whole_run, static_argnums=0)
    return {
        f"diffrax {type(solver).__name__}, one jit": lambda rtol, solver=solver: np.asarray(
            compiled(solver, rtol)
        )
        for solver in (diffrax.Tsit5(), diffrax.Dopri8())
    }
