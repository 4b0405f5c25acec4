import re

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import calib
from benchmarks.planning import planning_trial
from calib.formats.parameter_set import Parameter
from calib.results.cases import LabelledSet
from calib.uses.compare import compare
from calib.uses.size_injector import injector_delivery
from calib.uses.size_regulator import regulator_site
from calib.uses.sobol import sobol
from tests.benches import HARD
from tests.helpers import calib_command, line_spec, noisy_line, quick_fit


def test_criteria_come_from_the_true_likelihood():
    x, y = noisy_line()
    errors = y - np.polyval(np.polyfit(x, y, 1), x)
    sets = {
        "estimated": quick_fit(line_spec(x, y)),
        "stated": quick_fit(line_spec(x, y, noise={"y": {"sigma": 1}})),
    }
    estimated, stated = compare(sets)
    assert estimated.aic == approx(6 - 2 * stats.norm(0, errors.std()).logpdf(errors).sum())
    assert stated.bic == approx(2 * np.log(30) - 2 * stats.norm.logpdf(errors).sum())


def test_sets_of_different_data_are_not_compared(saved):
    done = calib_command("compare", saved("regulator"), saved("jet-pump", "lsq"))
    assert (done.returncode, "different data" in done.stderr) == (2, True)


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(x):
        return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])

    total = sobol(ishigami, [np.linspace(-np.pi, np.pi, 100)] * 3, 2**13)
    assert total == approx([0.5576, 0.4424, 0.2437], abs=0.005)


@pytest.mark.long
def test_planned_points_beat_random_ones():
    planned, unplanned, as_promised = np.array([planning_trial(seed) for seed in range(5)]).T
    assert (planned < unplanned).all()
    assert np.median(as_promised) == approx(1, abs=0.15)


def test_the_plan_command_keeps_to_its_limits(saved):
    done = calib_command(
        "plan", saved("regulator"), "--points", 3, "--limit", "upstream_level=80..90 cm"
    )
    upstream = [float(line.split()[0]) for line in done.stdout.splitlines() if line[:1].isdigit()]
    assert len(upstream) == 3
    assert all(0.8 <= level <= 0.9 for level in upstream)
    assert "Sobol" in done.stdout


def test_sizing_an_injector(saved, shipped):
    options = {
        "area": "2 ha",
        "dose": "30 kg/ha",
        "strength": "100 g/L",
        "time": "4 h",
        "inlet": "3 bar",
        "outlet": "1.8 bar",
    }
    done = calib_command(
        "size", "injector", saved("injector"), *(f"--{k}={v}" for k, v in options.items())
    )
    assert f"({30 * 2 / (3.6 * 100 * 0.8 * 4):.4g} L/s)" in done.stdout
    assert re.search(r"0.75in .*< 1 %.*never.*\n.*1in .* 9[89] %", done.stdout)

    result, needed = shipped("injector", "mcmc"), 200 / 3.6e6
    case, inlet = LabelledSet(result, {"size": "1in"}), {"inlet_pressure": 3e5}
    found = injector_delivery(case, needed, inlet | {"outlet_pressure": 1e5})
    at_limit = inlet | {"outlet_pressure": found.highest_outlet}
    assert result.predict(at_limit | {"size": "1in"}).suction_flow[0] == approx(needed, rel=0.01)
    assert injector_delivery(case, needed, at_limit).probability == approx(0.5, abs=0.06)
    assert found.surest_outlet < found.highest_outlet


def test_sizing_a_regulator(saved, shipped):
    case = LabelledSet(shipped("regulator", "mcmc"), {})
    # The flume passes 13.503 + 4.447 L/s under 0.4 m, and 15.906 L/s once shut off.
    flume = regulator_site(case, 0.4, 17.95e-3, {})
    assert flume.scale == approx(1, abs=0.003)
    assert flume.figures["flow when injection stops"].value == approx(15.906e-3, rel=0.005)

    site = regulator_site(case, 1.2, 0.8, {})
    fall = site.figures["fall of the well that stops injection"].value
    levels = {
        "upstream_level": 1.2,
        "downstream_level": 0,
        "well_level": [0, -0.995 * fall, -1.005 * fall],
    }
    values = {name: p.value for name, p in case.stored.parameters.items()}
    flows = calib.simulate("regulator", values | site.geometry | levels)
    assert flows["motive_flow"][0] + flows["injected_flow"][0] == approx(0.8)
    assert flows["shut_off"].tolist() == [False, False, True]
    done = calib_command(
        "size", "regulator", saved("regulator"), "--head", "1.2 m", "--flow", "0.8 m3/s"
    )
    assert "outside the tested Reynolds numbers" in done.stderr


def reference_set(**changes):
    entries = {
        name: Parameter(value=value, unit="1", status="fixed")
        for name, value in (HARD | changes).items()
    }
    return calib.ParameterSet(
        format="calib-parameters", version=1, model="feed-system", parameters=entries
    )


def test_stability_of_the_reference_bench():
    found = reference_set().stability()
    figures = {name: figure.value for name, figure in found.figures.items()}
    assert (figures["frequency"], figures["growth rate"]) == approx(
        (162.81 / (2 * np.pi), 2.254), abs=1e-3
    )
    assert (figures["unstable from"], figures["unstable up to"]) == approx(
        (39.22e3, 279.9e3), rel=2e-4
    )

    # No phase is triggered by less, and some phase by a little more.
    peaks = figures["smallest triggering pulse"] * np.array([0.97, 1.03])
    pulses = {
        "pulse1_peak": np.repeat(peaks, 80),
        "pulse1_start": np.tile(np.linspace(2, 2.04, 80), 2),
    }
    choked = calib.simulate("feed-system", HARD | pulses | {"time": np.linspace(3.8, 4, 50)})[
        "choked"
    ]
    assert choked.reshape(2, -1).any(axis=1).tolist() == [False, True]

    # Just below the unstable range the large cycle lives on, but does not arise.
    below = np.searchsorted(found.sweep.pressures, 38e3) - 1
    assert found.sweep.down[below] > 50e3
    assert found.sweep.up[below] < 1e3


def test_a_long_line_is_stable_at_the_reference_point(tmp_path):
    reference_set(feed_length=8.55).save(tmp_path)
    done = calib_command("stability", tmp_path)
    assert re.search(r"growth rate +-3.48", done.stdout)
    assert (tmp_path / "stability-map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "command", [["stability"], ["size", "regulator", "--head=1 m", "--flow=1 m3/s"]]
)
def test_a_set_of_another_model_is_refused(saved, command):
    done = calib_command(*command, saved("jet-pump", "lsq"))
    assert (done.returncode, "of the model jet-pump" in done.stderr) == (2, True)
