"""Lanes: their functions against NumPy, and that no set feels its batch."""

import numpy as np
import pytest
from numba import njit
from pytest import approx

import calib
from calib.dynamics.cores import batch_cores
from calib.dynamics.lanes import WIDTH
from calib.dynamics.operations import cos, exp, log, power, sin
from calib.dynamics.packs import as_lanes, packed, zeros
from calib.runs import workers
from calib.setup.study import read_study
from tests.benches import HARD
from tests.rough import table
from tests.tank import tank_spec


@njit(error_model="numpy")
def every_function(xs, ys, found):
    for k in range(len(xs)):
        x, y, row = as_lanes(xs)[k], as_lanes(ys)[k], as_lanes(found)[k]
        row[0], row[1], row[2], row[3], row[4] = exp(x), log(x), sin(x), cos(x), power(x, y)


def test_elementary_functions():
    sizes = np.geomspace(1e-9, 600, 200)
    x, y = np.meshgrid([*sizes, *-sizes, 0, 1e3, -1e3, np.nan], [-3, -0.4, 0, 1, 1.5, 2, 7])
    x, y = x.ravel(), y.ravel()
    found = zeros(-(-len(x) // WIDTH), 5)
    every_function(packed(x), packed(y), found)
    ours = found.transpose(1, 0, 2).reshape(5, -1)[:, : len(x)]
    with np.errstate(all="ignore"):
        assert ours[0] == approx(np.exp(x), rel=1e-13, abs=0, nan_ok=True)
        assert ours[1] == approx(np.log(x), abs=1e-14, nan_ok=True)
        assert ours[2:4] == approx(np.array([np.sin(x), np.cos(x)]), abs=2e-13, nan_ok=True)
        assert ours[4] == approx(np.power(x, y) + 0 * x, rel=1e-13, abs=0, nan_ok=True)


def assert_no_set_feels_its_batch(simulate, varied):
    """Bit for bit: alone, in another lane among other neighbours, and on more threads."""

    def run(which, cores=1):
        token = batch_cores.set(cores)
        found = simulate({name: x[which] for name, x in varied.items()})
        batch_cores.reset(token)
        return np.stack([np.atleast_2d(x) for x in found], axis=1)

    count = len(next(iter(varied.values())))
    order = np.random.default_rng(1).permutation(count)
    together = run(np.arange(count))
    assert np.isnan(together[:, 0, -1]).sum() in range(1, count // 2)
    np.testing.assert_array_equal(run(order, cores=2), together[order])
    np.testing.assert_array_equal([run([k])[0] for k in range(count)], together)


@pytest.mark.parametrize("shape", ["triangle", "half-sine"])
def test_a_feed_solve_does_not_depend_on_its_batch(shape):
    """Some sets choke, some start choked or late, some lag, and one is invalid."""
    random, count = np.random.default_rng(0), 2 * WIDTH + 3
    varied = {n: HARD[n] * random.uniform(0.9, 1.1, count) for n in ("B1", "B2", "pulse1_start")}
    varied |= {
        "pulse1_peak": random.uniform(0, 1.5, count),
        "tau_K": random.choice([0, 2e-4], count),
        "start_time": random.choice([0, 0.1], count),
        "initial_pressure_offset": random.choice([0, 0, -15e3], count),
    }
    varied["B2"][5], varied["initial_pressure_offset"][5], varied["tau_K"][5] = -1e9, 0, 0
    fixed = HARD | {"time": np.linspace(0, 1, 300), "pulse1_shape": shape}
    fixed |= {"pulse2_start": 0.52, "pulse2_length": 0.2, "pulse2_peak": 0.2, "pulse2_shape": shape}

    def simulate(values):
        found = calib.simulate("feed-system", fixed | values)
        return [found[name] for name in ("inlet_pressure", "outlet_pressure", "choked")]

    assert_no_set_feels_its_batch(simulate, varied)


@pytest.mark.xdist_group("tank")
@pytest.mark.long
def test_a_solve_of_equations_does_not_depend_on_its_batch():
    problem, count = read_study(tank_spec()).problem, WIDTH + 3
    (block,) = problem.blocks.values()
    varied = {"k": np.geomspace(1e-3, 3, count), "area": np.append(np.nan, np.ones(count - 1))}

    def simulate(values):
        sets = {name: x[:, None] for name, x in values.items()}
        return [problem.model.run(block.known | sets | {"initial_depth": 0.2})["level"]]

    assert_no_set_feels_its_batch(simulate, varied)


@pytest.mark.long
def test_threads_give_the_numbers_of_one_worker(monkeypatch):
    monkeypatch.setattr(workers, "CORES", 2)
    times = np.linspace(0, 0.3, 400)
    pressure = calib.simulate("feed-system", HARD | {"time": times})["inlet_pressure"]
    record = table(times, pressure + np.random.default_rng(0).normal(0, 100, len(times)))
    spec = {"model": "feed-system", "data": [{"file": record}], "process": {"noise": False}}
    spec |= {"parameters": HARD | {"B1": {"start": HARD["B1"]}}, "sampling": {"ess": 100}}
    alone, shared = (calib.fit(spec, jobs=jobs) for jobs in (1, 2))
    assert alone.draws == shared.draws
