"""How often 95 % intervals hold the truth, over synthetic campaigns under four kinds of noise."""

import sys
import time

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from benchmarks import feed_recovery
from tests.benches import FLUME, VENTURI
from tests.helpers import quick_fit, shipped_spec

CASES = ("plain", "outliers", "input errors", "AR(1)")


def regulator(random):
    truth = FLUME | dict(
        zip(
            ("zeta_nozzle", "zeta_port", "zeta_chamber"),
            random.uniform([0.05, 0.3, 0.03], [0.15, 0.7, 0.12]),
            strict=True,
        )
    )
    upstream = np.repeat([0.75, 0.85, 1.0], 16)
    well = 0.6 - (upstream - 0.6) * np.tile(np.linspace(0.02, 0.4, 16), 3)
    inputs = {"upstream_level": upstream, "downstream_level": 0.6 + 0 * well, "well_level": well}
    noise = {"motive_flow": ("relative", 0.01), "injected_flow": ("sigma", 4e-5)}
    return truth, inputs, noise, 1.5e-3, shipped_spec("regulator")["parameters"]


def injector(random):
    free = shipped_spec("injector")["parameters"]
    truth = {
        n: x * random.uniform(0.9, 1.1) if isinstance(free[n], dict) else x
        for n, x in VENTURI.items()
    }
    free = {n: e | {"per": None} if isinstance(e, dict) else e for n, e in free.items()}
    inlet = np.repeat([0.7e5, 1.5e5, 2.5e5, 4e5], 12)
    inputs = {
        "inlet_pressure": inlet,
        "outlet_pressure": inlet * np.tile(np.linspace(0.1, 0.76, 12), 4),
    }
    return (
        truth,
        inputs,
        {"motive_flow": ("relative", 0.01), "suction_flow": ("sigma", 1.2e-6)},
        800.0,
        free,
    )


def feed_system(random):
    truth = feed_recovery.other_bench(random.integers(10**6, 10**9), needs_large_cycle=True)[0]
    times, free = np.arange(1201) / 1000, shipped_spec("feed-system")["parameters"]
    return (
        truth | {"initial_pressure_offset": 0.0},
        {"time": times},
        {"inlet_pressure": ("sigma", 1e3)},
        None,
        free,
    )


DEVICES = {"regulator": regulator, "injector": injector, "feed-system": feed_system}


def errors(case, count, random):
    z = random.normal(size=count)
    if case == "outliers":
        z += (
            (random.random(count) < 0.05)
            * random.choice([-1, 1], count)
            * random.uniform(6, 20, count)
        )
    if case == "AR(1)":
        for k in range(1, count):
            z[k] = 0.6 * z[k - 1] + 0.8 * z[k]
    return z


def fitted(device, case, seed, method):
    """The result and the truth. The outputs' noise is estimated."""
    random = np.random.default_rng([seed, CASES.index(case), list(DEVICES).index(device)])
    truth, inputs, levels, input_sd, parameters = DEVICES[device](random)
    exact = calib.simulate(device, truth | inputs)
    record, noise = {}, {}
    for name, (kind, level) in levels.items():
        sd = level * exact[name] if kind == "relative" else level
        record[name] = exact[name] + sd * errors(case, len(exact[name]), random)
        noise[name] = {kind: "fit", "correlated": case == "AR(1)"}
        noise[name]["tails"] = "heavy" if case == "outliers" else "normal"
    if case == "input errors":
        inputs = {name: x + random.normal(0, input_sd, len(x)) for name, x in inputs.items()}
        noise |= {name: {"sigma": input_sd} for name in inputs}
    si = {"level": "m", "flow": "m^3/s", "pressure": "Pa", "time": "s"}
    table = pd.DataFrame({f"{n} [{si[n.split('_')[-1]]}]": x for n, x in (inputs | record).items()})
    data = [{"file": table, "kind": "synthetic"}]
    result = quick_fit(
        {"model": device, "data": data, "parameters": parameters, "noise": noise}, method, seed
    )
    return result, truth


def campaign(device, case, seed, method):
    """Whether each identified parameter's interval holds its truth, and whether the fit failed."""
    result, truth = fitted(device, case, seed, method)
    hits = [
        p.interval[0] <= truth[name] <= p.interval[1]
        for name, p in result.parameters.items()
        if p.status == "identified" and not name.startswith("initial_")  # a run may start later
    ]
    return hits, result.validation.verdict == "failed"


def main(*chosen):
    """Name devices, methods and a first seed, in any order."""
    first = next((int(word) for word in chosen if word.isdigit()), 0)
    with ProcessPoolExecutor() as pool:
        for device in [name for name in DEVICES if name in chosen] or DEVICES:
            cases, each = (
                (CASES, 50) if device != "feed-system" else (("plain", "outliers", "AR(1)"), 17)
            )
            for method in [name for name in ("lsq", "mcmc") if name in chosen] or ("lsq", "mcmc"):
                began, hits, failed = time.perf_counter(), {}, 0
                for case in cases:
                    seeds = range(first, first + each)
                    runs = [pool.submit(campaign, device, case, seed, method) for seed in seeds]
                    hits[case] = [hit for run in runs for hit in run.result()[0]]
                    failed += sum(run.result()[1] for run in runs)
                pooled = np.concatenate([*hits.values()])
                by_case = ", ".join(f"{case} {np.mean(h):.1%}" for case, h in hits.items())
                print(
                    f"{device}, {method}: {pooled.mean():.1%} of {len(pooled)} intervals in "
                    f"{each * len(cases)} campaigns ({by_case}); {failed} failed; "
                    f"{time.perf_counter() - began:.0f} s"
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
