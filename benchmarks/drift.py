"""The synthetic drifting record: filtered, as one trajectory, in segments, and with its drift."""

import numpy as np

import calib
from calib.devices.feed.model import FEED_SYSTEM
from calib.inference.least_squares import refine
from calib.setup.study import read_study
from tests.benches import HARD, ROOT
from tests.helpers import shipped_spec

NAMES = ("B1", "B2", "T_K")


def in_segments(drifting):
    """Each starts at a crest, from the state that the fit with the drift found there.

    That is a better start than a user could give, so it favours the segments.
    """
    spec, times = shipped_spec("feed-system"), np.arange(4001) / 2000
    values = {name: p.value for name, p in drifting.parameters.items()} | {"time": times}
    run = {name: x[0] for name, x in FEED_SYSTEM.run(values | {"pulse1_shape": "triangle"}).items()}
    crests = [k + run["inlet_pressure"][k : k + 150].argmax() for k in range(1400, 3700, 420)]
    file = shipped_spec("feed-system-drift")["data"][0]
    spec["data"] = [file | {"window": [0, times[crests[0] - 1]]}]
    for first, after in zip(crests, [*crests[1:], len(times)], strict=True):
        own = {
            "initial_pressure_offset": run["inlet_pressure"][first] - 40e3,
            "initial_flow_offset": run["inlet_flow"][first] - 5,
            "initial_outlet_flow_offset": run["outlet_flow"][first] - 5,
        }
        own = {
            name: {"start": x, "range": sorted([x - 0.2 * abs(x) - 0.1, x + 0.2 * abs(x) + 0.1])}
            for name, x in own.items()
        }
        own |= {name: HARD[name] for name in HARD if name.startswith("pulse1")}
        spec["data"].append(file | {"window": [times[first], times[after - 1]], "set": own})
    spec["parameters"] |= {
        name: spec["parameters"][name] | {"start": values[name]} for name in NAMES
    }
    return spec | {
        "noise": {"inlet_pressure": {"correlated": True}},
        "validation": {"hold_out": False},
    }


def report(title, result):
    found = {name: result.parameters[name] for name in NAMES}
    errors = ", ".join(
        f"{name} {p.value / HARD[name] - 1:+.2%} ± {abs(p.sd / HARD[name]):.2%}"
        for name, p in found.items()
    )
    residual, verdict = result.validation.errors[0].fit, result.validation.verdict
    print(f"{title}: residual {residual:.0f} Pa; {errors}; {verdict}")


def main():
    drifting = calib.load(ROOT / "reports" / "feed-system-drift.json")
    report("Drift fitted, by make reports", drifting)
    plain = shipped_spec("feed-system") | {"data": shipped_spec("feed-system-drift")["data"]}
    report("Followed by the filter", calib.fit(plain, "lsq"))
    nothing = {"inlet_pressure": {"lag": False, "tones": False}}
    report("One trajectory", calib.fit(plain | {"process": {"noise": False}, "noise": nothing}))

    problem = read_study(in_segments(drifting)).problem
    u = refine(problem, problem.coordinates.start).u
    values = dict(zip(problem.index, problem.coordinates.values(u), strict=True))
    residual = np.std(problem.readings.value - problem.predict(u[None]).mean)
    errors = ", ".join(f"{name} {values[name] / HARD[name] - 1:+.2%}" for name in NAMES)
    print(f"{len(problem.blocks)} segments: residual {residual:.0f} Pa; {errors}")


if __name__ == "__main__":
    main()
