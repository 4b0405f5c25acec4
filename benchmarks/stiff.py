"""Two stiff problems of the PEtab collection, beside a SciPy script with LSODA.

    CALIB_REFERENCE_DATA=… python -m benchmarks.stiff

Both begin at the fit file's starts. calib is timed once it has compiled: its search alone, which
is all that the script does, and then the whole fit with its checks and intervals.
"""

import os
import tomllib
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from scipy.integrate import odeint
from scipy.optimize import least_squares

import calib
from calib.inference.curvature import Linearisation
from calib.inference.search.selection import select
from calib.inference.tasks import in_turn
from calib.setup.study import read_study

FOLDER = Path(os.environ["CALIB_REFERENCE_DATA"]) / "petab"
PUBLISHED = {"boehm": 138.22, "fujita": -53.08}  # −log likelihood


def script(name):
    """In the logarithms of the unknowns. An unknown sigma is its output's RMS error."""
    spec = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    record, model = pd.read_csv(FOLDER / f"{name}.csv"), spec["model"]
    free = {n: x for n, x in spec["parameters"].items() if isinstance(x, dict)}
    fixed = {n: x for n, x in spec["parameters"].items() if n not in free} | {"tu": 1.0}
    states, outputs = ", ".join(model["rates"]), [*model["outputs"]]
    rates, seen = (
        compile(f"lambda time, {states}: [{', '.join(model[part].values())}]", part, "eval")
        for part in ("rates", "outputs")
    )
    is_stated = f"{outputs[0]}_sigma" in record

    def errors(logs):
        found = []
        for _, run in record.groupby("condition", sort=False):
            names = {"exp": np.exp, "where": lambda test, yes, no: yes if test else no}
            names |= run.iloc[0].to_dict() | fixed | dict(zip(free, np.exp(logs), strict=True))
            f, times = eval(rates, names), run["time [s]"].to_numpy(float)
            first = [names[f"initial_{state}"] for state in model["rates"]]
            y = odeint(lambda y, t, f=f: f(t, *y), first, times, rtol=1e-8, atol=1e-10, mxstep=9999)
            found.append(np.transpose(eval(seen, names)(times, *y.T)) - run[outputs].to_numpy())
        return np.vstack(found)

    logs = np.log([entry["start"] for entry in free.values()])
    bounds = np.log([entry["range"] for entry in free.values()]).T
    sigma = record[[f"{n}_sigma" for n in outputs]].to_numpy() if is_stated else 1.0
    for _ in range(1 if is_stated else 4):
        logs = least_squares(
            lambda x, sigma=sigma: np.ravel(errors(x) / sigma),
            logs,
            bounds=bounds,
            diff_step=1e-5,
            ftol=1e-5,
        ).x
        sigma = sigma if is_stated else np.sqrt(np.mean(errors(logs) ** 2, axis=0))
    return np.sum((errors(logs) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)) / 2


def searched(name):
    problem = read_study(FOLDER / f"{name}.toml").problem
    with np.errstate(all="ignore"):
        ((_, found),) = select([problem], 0, in_turn)
        u = Linearisation(problem, found.best.u).best_noise(False) if len(problem.noise) else None
    return -problem.log_likelihood((found.best.u if u is None else u)[None])[0]


def fitted(name):
    return -calib.fit(FOLDER / f"{name}.toml", "lsq", jobs=1).likelihood.log_likelihood


if __name__ == "__main__":
    for name, published in PUBLISHED.items():
        problem = read_study(FOLDER / f"{name}.toml").problem
        problem.predict(problem.coordinates.start[None])  # compiles
        print(f"{name}: published {published}")
        for way in (script, searched, fitted):
            began, reached = process_time(), way(name)
            print(f"  {way.__name__}: {reached:.2f} in {process_time() - began:.1f} s", flush=True)
