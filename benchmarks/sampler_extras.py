"""What the sampler's Gaussianisation, mixture and transport map each save, on hard posteriors.

Each is switched off singly, and then all together. The measure is the steps to convergence, which
does not depend on the machine. Name cases on the command line to run only those.
"""

import sys
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd

from calib.formats.fit_file import SamplingSettings
from calib.inference.mcmc import beginning, proposal, sampling
from calib.inference.mcmc.gaussianisation import Gaussianisation
from calib.inference.mcmc.transport_map import TransportMap
from calib.inference.search.starts import search
from calib.inference.solution import PointEstimate
from calib.inference.tasks import in_turn
from calib.problem.parts import separate_parts
from calib.setup.study import read_study
from tests.benches import FITS

SEEDS = range(3)
BUDGET = SamplingSettings(max_steps=1000)
SWITCHES = {
    "Gaussianisation": (Gaussianisation, "of", lambda _: Gaussianisation.none()),
    "mixture": (proposal, "MOST_COMPONENTS", 1),
    "transport map": (beginning, "transport_map", lambda *_: TransportMap.none()),
}
TRIALS = {"All on": (), **{f"No {name}": (name,) for name in SWITCHES}, "All off": (*SWITCHES,)}


def spec(model, x, y, parameters, sigma):
    data = [{"file": pd.DataFrame({"x": x, "y": y})}]
    noise = {"y": {"sigma": sigma}}
    return {"model": model, "data": data, "parameters": parameters, "noise": noise}


def banana():
    """Two thin parabolic valleys in six dimensions."""

    def model(x, a, b, c, d, e, f):
        return {"y": np.array([a, (b - a**2) / 0.02, c, (d - a * c) / 0.02, e, f])}

    return spec(model, range(6), np.zeros(6), {name: {"start": 0.3} for name in "abcdef"}, 1)


def thermistor():
    """The model of NIST's MGH10: a thin valley whose bend is no parabola."""

    def model(x, a, b, c):
        return {"y": a * np.exp(b / (x + c))}

    x = np.linspace(50, 125, 16)
    y = model(x, 0.0056, 6181, 345)["y"] + np.random.default_rng(0).normal(0, 20, len(x))
    starts = {"a": {"start": 0.0056}, "b": {"start": 6181}, "c": {"start": 345}}
    return spec(model, x, y, starts, "fit")


def bounded():
    """Eight losses that cannot be negative, and that the readings put near zero."""

    def model(x, **losses):
        return {"y": np.cumsum([*losses.values()])}

    losses = {name: {"start": 0.5, "range": [0, 20]} for name in "abcdefgh"}
    return spec(model, range(8), np.zeros(8), losses, 1)


def saturation():
    """Michaelis and Menten's curve, stopped short of its plateau: a long skewed tail."""

    def model(x, top, half, base):
        return {"y": base + top * x / (half + x)}

    x = np.linspace(0.1, 1, 10)
    y = model(x, 3, 2, 0)["y"] + np.random.default_rng(0).normal(0, 0.05, len(x))
    ranged = {"start": 2, "range": [0, 30]}
    return spec(model, x, y, {"top": ranged, "half": ranged, "base": {"start": 0.1}}, "fit")


def two_modes():
    """A slope that enters as its square."""

    def model(x, a, b, c):
        return {"y": a + b**2 * x + c * x**2}

    x = np.linspace(-1, 1, 20)
    y = model(x, 1, 1.4, 0.5)["y"] + np.random.default_rng(0).normal(0, 0.1, len(x))
    return spec(model, x, y, {name: {"start": 1, "range": [-3, 3]} for name in "abc"}, "fit")


def injector():
    """The shipped fit. Its three sizes are separate problems, and their steps are added."""
    return FITS / "injector.toml"


CASES = (banana, thermistor, bounded, saturation, two_modes, injector)


def steps(estimates, off, seed):
    """With a + behind them where the budget ended first."""
    with ExitStack() as stack:
        for name in off:
            stack.enter_context(mock.patch.object(*SWITCHES[name]))
        found = sampling.sample([estimate.start for estimate in estimates], BUDGET, seed, in_turn)
    return f"{sum(p.steps for p in found)}{'' if all(p.converged for p in found) else '+'}"


def main():
    print("| Posterior |", " | ".join(TRIALS), "|")
    for case in (case for case in CASES if case.__name__ in sys.argv[1:] or not sys.argv[1:]):
        problems = separate_parts(read_study(case()).problem)
        estimates = [*map(PointEstimate.of, problems, search(problems, 0, in_turn))]
        cells = (
            ", ".join(steps(estimates, off, seed) for seed in SEEDS) for off in TRIALS.values()
        )
        print(f"| {case.__name__} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
