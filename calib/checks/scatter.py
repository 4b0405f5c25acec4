"""Scatter that grows with the reading, where one sigma was assumed for want of a stated law.

Under sd ∝ reading^p, the slope of ln|residual| against ln|reading| estimates p. A
residual is taken over √(1 − leverage), since an unweighted fit passes through its largest readings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.checks.finding import Finding
from calib.inference.curvature import linearised
from calib.problem.problem import Problem

LEVEL = 0.005  # one-sided, for the slope
LEAST_GROWTH = 3.0  # of the scatter over the readings; less costs an unweighted fit little
FEWEST = 8
# Our choices. Past either, the advice is a relative noise alone.
WIDE, NEARLY_PROPORTIONAL = 100.0, 0.75  # the readings' span, and p


class Growth(NamedTuple):
    finding: Finding
    at: Array  # which readings
    weights: Array  # that would suit them


def growing_scatter(problem: Problem, u: Array) -> Iterator[Growth]:
    from scipy.special import stdtr

    readings = problem.readings
    if problem.model.is_time_series or "sigma" not in readings.free:
        return
    is_plain = (readings.free["sigma"] != "") & ~readings.log & (readings.censored == 0)
    is_plain &= (readings.fixed.get("relative", 0.0) == 0) & (
        readings.free.get("relative", "") == ""
    )
    line = linearised(problem, u)
    leverage = line.design.along(line.axes).squares[: len(readings)].clip(0, 1 - 1e-9)
    errors, sizes = np.abs(line.errors[0]) / np.sqrt(1 - leverage), np.abs(readings.value)
    for sigma in dict.fromkeys(readings.free["sigma"][is_plain]):
        at = is_plain & (readings.free["sigma"] == sigma) & (errors > 0) & (sizes > 0)
        if at.sum() < FEWEST or (span := sizes[at].max() / sizes[at].min()) < LEAST_GROWTH:
            continue
        x, y = np.log(sizes[at]), np.log(errors[at])
        (power, _), covariance = np.polyfit(x, y, 1, cov=True)
        chance = stdtr(len(x) - 2, -power / np.sqrt(covariance[0, 0]))
        if chance < LEVEL and power * np.log(span) > np.log(LEAST_GROWTH):
            output = readings.output[at][0]
            law = (
                'relative = "fit"'
                if span > WIDE or power > NEARLY_PROPORTIONAL
                else 'sigma = "fit", relative = "fit"'
            )
            other = ", or { log = true }" * bool(span > WIDE and (readings.value[at] > 0).all())
            finding = Finding(
                "growing-scatter",
                f"The scatter of {output} grows with the reading, which spans a factor of "
                f"{float(f'{span:.2g}'):g}, so one sigma weighs the readings wrongly.",
                f"Write {output} = {{ {law} }}{other} under [noise].",
                decisive=True,
            )
            yield Growth(finding, at, np.exp(-(1.0 if span > WIDE else power) * (x - x.mean())))
