"""Measured rigs that no model fits exactly, with their fit files as they were first written."""

import tomllib
from itertools import pairwise

import pytest
from pytest import approx

import calib

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("unprofiled")]


def fitted(path, **data):
    spec = tomllib.loads(path.read_text(encoding="utf-8"))
    for record in spec["data"]:
        record |= data
        record["file"] = path.parent / record["file"]
    return calib.fit(spec, "lsq", jobs=1)


def test_six_stretches_of_one_pendulum_agree(reference_data):
    path = reference_data / "oscillations" / "pendulum.toml"
    results = [fitted(path, file=f"pendulum-{k}.csv") for k in range(1, 7)]
    assert {result.validation.verdict for result in results} == {"validated"}
    found = [result.parameters["w2"] for result in results]
    assert max(w2.sd / w2.value for w2 in found) < 0.001
    overlap = [
        max(a.interval[0], b.interval[0]) < min(a.interval[1], b.interval[1])
        for a, b in pairwise(found)
    ]
    assert sum(overlap) >= 4


def test_the_cycle_of_a_rijke_tube_is_no_tone(reference_data):
    result = fitted(reference_data / "oscillations" / "rijke-cycle.toml")
    assert result.validation.verdict == "validated"
    assert result.parameters["f"].value == approx(163.9, abs=0.3)
    for name, term in result.noise.items():
        if name.endswith("_frequency"):
            assert min(abs(term.value - order * 163.9) for order in range(1, 7)) > 10
    assert "effective values for the tested range" in " ".join(result.validation.warnings)


def test_the_growth_rate_at_the_onset_of_a_rijke_tube(reference_data):
    result = fitted(reference_data / "oscillations" / "rijke-onset.toml")
    low, high = result.parameters["nu"].interval
    assert low < 6.8 < high  # the slope of the envelope's logarithm
    assert result.validation.verdict != "failed"


def test_a_short_record_gets_no_terms_that_it_cannot_carry(reference_data):
    result = fitted(reference_data / "petab" / "crauste.toml")
    assert -result.likelihood.log_likelihood < 190.97  # the published optimum is 190.96
    assert result.description.terms == []
