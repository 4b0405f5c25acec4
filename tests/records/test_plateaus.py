"""Plateaus of synthetic logs."""

from collections import Counter

import numpy as np
import pytest
from scipy.signal import lfilter

from calib.records.steady import find_plateaus, standard_errors
from tests.logs import KINDS, LEVELS, score, staircase, synthetic_log


def noisy(truth, sd=0.05, seed=0):
    return truth + np.random.default_rng(seed).normal(0, sd, len(truth))


def means(*columns):
    plateaus, values = find_plateaus(list(columns))
    return np.array([np.nanmean(values[rows], axis=0) for rows in plateaus])


@pytest.mark.long
def test_plateaus_are_found_and_their_errors_cover():
    logs = (synthetic_log(5000 + k, **kind) for k, kind in enumerate([*KINDS.values()] * 2))
    tally = sum(map(score, logs), Counter())
    assert tally["found"] >= 0.95 * tally["plateaus"]
    assert tally["invented"] == 0
    assert 0.92 <= tally["covered"] / tally["means"] <= 0.98


def test_the_error_allows_for_correlation():
    phi, count = 0.8, 4000
    values = lfilter([1], [1, -phi], np.random.default_rng(1).normal(size=3 * count))
    errors = standard_errors(values, np.split(np.arange(3 * count), 3))
    assert errors == pytest.approx(1 / (1 - phi) / np.sqrt(count), rel=0.25)


def test_a_reading_that_never_flickers_keeps_its_rounding_error():
    values = np.round(staircase(10 * LEVELS + 0.3, ramp=80))
    errors = standard_errors(values, find_plateaus([values])[0])
    assert errors == pytest.approx([1 / np.sqrt(12)] * 6, rel=0.02)


@pytest.mark.parametrize(
    "truth",
    [
        np.linspace(1, 3, 2000),
        np.abs(np.arange(2000) % 500 - 250) / 20 + 1,
    ],
    ids=["slow ramp", "triangle"],
)
def test_a_log_that_never_rests_has_no_plateau(truth):
    assert not len(means(noisy(truth)))


def test_all_columns_must_be_steady():
    other = noisy(staircase(), seed=1)
    other[280:420] += np.linspace(0, 3, 140)
    assert means(noisy(staircase()), other)[:, 0] == pytest.approx(np.delete(LEVELS, 2), abs=0.03)


@pytest.mark.parametrize("ramp", [0, 20])
def test_a_flow_that_shuts_off_is_a_reading_and_a_drop_out_is_none(ramp):
    flows = np.array([9.0, 6, 0, 3, 0, 8])
    flow = staircase(flows, ramp=ramp)
    flow = np.where(flow > 0, noisy(flow, seed=1), 0)
    flow[40:85] = 0
    found = means(noisy(staircase(ramp=ramp)), flow)
    assert found == pytest.approx(np.c_[LEVELS, flows], abs=0.03)


def test_exact_set_points_have_no_error():
    points = staircase(np.arange(6.0), ramp=0)
    plateaus, values = find_plateaus([points, noisy(points + 1)])
    assert [set(points[rows]) for rows in plateaus] == [{k} for k in range(6)]
    assert not standard_errors(values[:, 0], plateaus).any()


@pytest.mark.parametrize("gap", [np.nan, "held"])
def test_a_slow_sensor(gap):
    truth = staircase(hold=400)
    slow = np.repeat(noisy(truth, seed=1)[::10], 10)
    if gap != "held":
        slow[np.arange(len(slow)) % 10 > 0] = gap
    assert means(noisy(truth), slow) == pytest.approx(np.c_[LEVELS, LEVELS], abs=0.04)


def test_a_drift_far_below_the_steps_is_steady_enough():
    truth = staircase(hold=300)
    drifting = truth + np.arange(len(truth)) * 5e-5
    assert means(noisy(drifting, 0.001))[:, 0] == pytest.approx(LEVELS, abs=0.1)


def test_a_drop_out_on_a_ramp_is_no_plateau():
    lost = noisy(staircase(ramp=100), seed=1)
    lost[240:300] = 0
    assert means(noisy(staircase(ramp=100)), lost)[:, 1] == pytest.approx(LEVELS, abs=0.03)


@pytest.mark.parametrize("kind", ["wander", "pulsation"])
def test_slow_noise_parts_no_plateau(kind):
    truth = noisy(staircase(hold=600), 0.01)
    wander = lfilter([0.003], [1, -0.99], np.random.default_rng(1).normal(size=len(truth)))
    extra = wander if kind == "wander" else 0.1 * np.sin(0.6 * np.arange(len(truth)))
    assert means(truth + extra)[:, 0] == pytest.approx(LEVELS, abs=0.06)
