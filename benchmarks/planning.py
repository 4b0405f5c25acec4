"""Whether planned test points beat random ones, on a synthetic regulator."""

import numpy as np
import pandas as pd

import calib
from calib.devices.regulator.model import REGULATOR
from calib.inference.curvature import Linearisation
from calib.inference.least_squares import refine
from calib.results.cases import LabelledSet
from calib.setup.study import read_study
from calib.uses.next_points import next_points
from tests.benches import FLUME
from tests.helpers import quick_fit, shipped_spec


def planning_trial(seed):
    """The posterior's volume after five planned points and after five random ones.

    Then the shrinkage of one interval, over what the plan promised.
    """
    random = np.random.default_rng(seed)
    spec = shipped_spec("regulator") | {"validation": {"hold_out": False}}
    limits = {"upstream_level": (0.8, 1.2), "well_level": (0.5, 0.6)}

    def at_random(count):
        return pd.DataFrame({name: random.uniform(*span, count) for name, span in limits.items()})

    def measured(points):
        levels = {name: points[name].to_numpy() for name in limits} | {"downstream_level": 0.6}
        flows = calib.simulate("regulator", FLUME | levels)
        record = pd.DataFrame({f"{name} [m]": level for name, level in levels.items()})
        record["motive_flow [m3/s]"] = flows["motive_flow"] * random.normal(1, 0.01, len(record))
        record["injected_flow [m3/s]"] = flows["injected_flow"] + random.normal(
            0, 4e-5, len(record)
        )
        return record

    def with_records(*records):
        return spec | {"data": [{"file": pd.concat(records), "kind": "synthetic"}]}

    def covariance_after(points):
        problem = read_study(with_records(first, measured(points))).problem
        u = refine(problem, problem.coordinates.start).u
        scale = problem.coordinates.derivatives(u)
        return Linearisation(problem, u).curvature().covariance * np.outer(scale, scale)

    before = quick_fit(with_records(first := measured(at_random(10))))
    chosen = next_points(LabelledSet(before, {}), REGULATOR, limits, 5)
    planned, unplanned = covariance_after(chosen.points), covariance_after(at_random(5))
    shrinkage = planned[1, 1] ** 0.5 / before.parameters["zeta_port"].sd
    return *map(np.linalg.det, (planned, unplanned)), shrinkage / chosen.shrinkage["zeta_port"]


def main():
    planned, unplanned, as_promised = np.array([planning_trial(seed) for seed in range(20)]).T
    print(f"Planned points win in {(planned < unplanned).sum()} of 20 trials.")
    print(f"The interval ends {np.median(as_promised):.2f} times as wide as promised (median).")


if __name__ == "__main__":
    main()
