"""Feed systems on benches that are not ideal. All records but the water hammer are synthetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal

import calib
from calib.dynamics.signals import Periods
from calib.setup.study import read_study
from tests import rough
from tests.benches import HARD, PUMP, ROOT
from tests.helpers import quick_fit, shipped_spec

NAMES = ("B1", "B2", "T_K")


def assert_recovered(result, truth=HARD, most=(0.01, 0.02, 0.03), sds=3):
    assert result.validation.reasons == []
    for name, share in zip(NAMES, most, strict=True):
        found = result.parameters[name]
        assert found.value == approx(truth[name], abs=sds * found.sd), name
        assert found.sd < share * abs(truth[name]), name


@cache
def run(has_process_noise):
    """The reference bench for 1.1 s: its inlet pressure and flow, every 20 µs."""
    shaking = {} if has_process_noise else {"shed": 0.0, "tank": 0.0}
    return rough.shaken_run(HARD, 1.1, np.random.default_rng(0), **shaking)[:2]


def spec_of(has_process_noise, seed=0, **instrument):
    read = rough.as_read(run(has_process_noise)[0], np.random.default_rng(seed), **instrument)
    return rough.fit_file(rough.table(*read))


@pytest.mark.long
def test_a_pulse_that_process_noise_hides_withholds_the_verdict(unprofiled):
    random = np.random.default_rng(0)
    pressure = rough.shaken_run(HARD | {"pulse1_peak": 0.0}, 1.1, random)[0]
    spec = rough.fit_file(rough.table(*rough.as_read(pressure, random)))
    spec["parameters"] |= {"pulse1_peak": 1e-3, "pulse1_length": 0.1, "pulse1_rise": 0.5}
    validation = quick_fit(spec).validation
    assert validation.verdict == "unchecked"
    assert [(f.code, f.subjects) for f in validation.findings if f.severity == "doubt"] == [
        ("unplaced", ["pulse1_start"])
    ]


@pytest.mark.long
def test_the_shipped_rough_record(shipped, saved, unprofiled):
    result = shipped("feed-rough")
    assert_recovered(result)
    assert result.validation.verdict == "validated"
    assert {"lag", "tones", "process noise"} <= set(result.description.terms)
    truth = {
        "inlet_pressure.sigma": 1e3,
        "inlet_pressure.lag": 5e-4,
        "inlet_pressure.tone1_frequency": 333.3,
        "inlet_pressure.tone2_frequency": 50,
        "process.shed_flow": 0.013,
        "process.tank_pressure": 300,
    }
    for name, value in truth.items():
        assert result.noise[name].value == approx(value, abs=3 * result.noise[name].sd), name
    assert "Described by a filter with process noise" in str(result)

    folder = saved("feed-rough", "lsq")
    figures = " ".join(path.name for path in (folder / "figures").iterdir())
    for part in ("running-free", "innovations-of", "spectrum-of-the-innovations", "the-cycle-of"):
        assert part in figures
    stored = calib.load(folder)
    assert stored.description == result.description
    assert stored.predict({"time": [0.1, 0.2]}).inlet_pressure.between(25e3, 60e3).all()


@pytest.mark.long
def test_unknown_laws(unprofiled):
    spec = shipped_spec("feed-rough-laws")
    assert_recovered(quick_fit(spec), most=(0.03, 0.1, 0.1))


@pytest.mark.long
def test_wrong_laws_do_not_hide_behind_the_process_noise():
    spec = shipped_spec("feed-rough") | {"data": shipped_spec("feed-rough-laws")["data"]}
    result = quick_fit(spec | {"process": {"noise": True}, "validation": {"hold_out": False}})
    assert result.validation.verdict == "failed"


@pytest.mark.long
def test_a_larger_bench_that_opens_in_the_large_cycle():
    truth, spec = rough.rough_bench(200, "large")
    result = quick_fit(spec, "mcmc")
    assert_recovered(result, truth, (0.05, 0.1, 0.1))
    assert result.sampling.converged
    start = result.parameters["start_time"].value
    around = result.predict({"time": [start - 0.01, start]}).inlet_pressure
    assert np.isnan(around[0]) and around[1] > 2 * truth["reference_pressure"]


@pytest.mark.parametrize("opens_at", [0.113, 0.83])
@pytest.mark.long
def test_a_clean_record_may_open_anywhere(opens_at):
    spec = spec_of(False, sigma=300)
    spec["data"][0]["window"] = [opens_at, 1.1]
    for name in (*rough.OFFSETS, *rough.PULSE_NAMES * (opens_at > 0.6)):
        del spec["parameters"][name]
    result = quick_fit(spec)
    assert_recovered(result, most=(0.01, 0.03, 0.05))
    assert "process noise" not in result.description.terms


@pytest.mark.parametrize("noise", [{}, {"inlet_pressure": {"correlated": True}}])
@pytest.mark.long
def test_a_lag_alone_is_found(noise):
    result = quick_fit(spec_of(False, lag=1e-3) | {"noise": noise})
    assert_recovered(result, most=(0.002, 0.005, 0.01))
    assert set(result.description.terms) - {"correlation"} == {"lag"}
    assert result.noise["inlet_pressure.lag"].value == approx(1e-3, rel=0.05)


@pytest.mark.long
def test_what_is_stated_stays_and_what_is_off_is_left_out(unprofiled):
    spec = spec_of(True, lag=5e-4, tones=[(333.3, 2e3), (50, 500)])
    spec["noise"] = {"inlet_pressure": {"lag": "0.5 ms", "tones": ["20000 rpm", "50.2 Hz"]}}
    spec["process"] = {"noise": {"tank_pressure": "0.3 kPa"}}
    result = quick_fit(spec)
    assert_recovered(result, most=(0.01, 0.03, 0.04))
    stated = [result.noise[name] for name in ("inlet_pressure.lag", "process.tank_pressure")]
    assert [(term.value, term.status) for term in stated] == [(5e-4, "fixed"), (300, "fixed")]
    assert result.noise["inlet_pressure.tone1_frequency"].value == approx(333.3, abs=0.05)

    spec["noise"] = {"inlet_pressure": {"lag": False, "tones": False}}
    result = quick_fit(spec)
    assert not {"lag", "tones"} & set(result.description.terms)
    errors = [abs(p.value - HARD[n]) / p.sd for n in NAMES for p in [result.parameters[n]]]
    assert result.validation.verdict == "failed" or max(errors) < 4.5


@pytest.mark.long
def test_two_channels_with_a_filter_a_delay_and_clipping(unprofiled):
    (pressure, flow), random = run(True), np.random.default_rng(1)
    low_pass = signal.butter(4, 150, fs=1 / rough.STEP, output="sos")
    times, read = rough.as_read(
        pressure[0] + signal.sosfilt(low_pass, pressure - pressure[0]), random
    )
    late = np.interp(times - 1.2e-3, np.arange(len(flow)) * rough.STEP, flow)
    record = rough.table(times, read.clip(max=120e3))
    record["inlet_flow [kg/s]"] = late + random.normal(0, 0.02, len(times))
    spec = rough.fit_file(record)
    spec["noise"] = {
        "inlet_pressure": {"anti_alias": {"cutoff": "150 Hz", "order": 4}, "lag": False},
        "inlet_flow": {"delay": "fit", "lag": False},
    }
    result = quick_fit(spec)
    assert_recovered(result, most=(0.01, 0.03, 0.04))
    assert result.noise["inlet_flow.delay"].value == approx(1.2e-3, abs=5e-5)
    assert any("taken as clipped" in note for note in result.description.notes)


@pytest.mark.long
def test_a_logger_at_50_khz(unprofiled):
    result = quick_fit(spec_of(True, lag=3e-4, tones=[(300, 2e3)], sigma=3e3, every=1))
    assert_recovered(result, most=(0.01, 0.03, 0.04))
    assert result.likelihood.readings < 6000
    assert any("averaged" in note for note in result.description.notes)


@pytest.mark.long
def test_two_shaken_runs_share_the_pump(unprofiled):
    spec, other = spec_of(True, tones=[(300, 2e3)]), HARD | {"pulse1_start": 0.3}
    pressure = rough.shaken_run(other, 0.7, random := np.random.default_rng(5))[0]
    record = rough.table(*rough.as_read(pressure, random, tones=[(400, 1e3)]))
    spec["data"].append({"file": record.sample(frac=0.7, random_state=0).sort_index(), "name": "b"})
    for name in ("pulse1_start", *rough.OFFSETS):
        spec["parameters"][name] = {"per": "record"}
    result = quick_fit(spec)
    assert_recovered(result)
    assert result.noise["inlet_pressure.tone1_frequency[b]"].value == approx(400, abs=0.1)


@pytest.mark.long
def test_a_tone_that_is_louder_than_the_cycle(unprofiled):
    result = quick_fit(spec_of(True, tones=[(333.3, 15e3)]))
    assert_recovered(result, most=(0.01, 0.03, 0.04))
    assert result.noise["inlet_pressure.tone1_frequency"].value == approx(333.3, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_a_wandering_level_does_not_pass_for_a_cycle_beneath_a_tone(seed):
    times, random = np.arange(20_000) / 1000, np.random.default_rng(seed)
    level = rough.wander(random, len(times), 1e-3, 1.0, 0.3)
    assert Periods.of(times, np.sin(50 * np.pi * times) + level).dominant == approx(0.04, rel=0.01)


@pytest.mark.long
def test_a_tone_in_a_long_record_leaves_no_sidebands(unprofiled):
    pressure = rough.shaken_run(HARD, 8.0, random := np.random.default_rng(0))[0]
    spec = rough.fit_file(rough.table(*rough.as_read(pressure, random, tones=[(333.3, 4e3)])))
    noise = quick_fit(spec | {"validation": {"hold_out": False}}).noise
    found = [term.value for name, term in noise.items() if name.endswith("_frequency")]
    assert found == approx([333.3], abs=0.01)


def test_an_early_pulse_in_a_long_record_is_where_the_search_starts():
    times = np.arange(20_001) / 1000
    pressure = calib.simulate("feed-system", HARD | {"time": times})["inlet_pressure"]
    record = rough.table(times, np.random.default_rng(0).normal(pressure, 1e3))
    spec = rough.fit_file(record, free=(*rough.PULSE_NAMES, "steady_pressure"))
    starts = {u.name: u.start for u in read_study(spec).problem.unknowns}
    assert starts["pulse1_start"] == approx(HARD["pulse1_start"], abs=0.05)
    assert starts["steady_pressure"] == approx(HARD["reference_pressure"], rel=0.02)


@pytest.mark.long
def test_a_sawtooth_fails():
    record = rough.table(*rough.wrong_record("a sawtooth", 0.75))
    assert quick_fit(rough.fit_file(record)).validation.verdict == "failed"


@pytest.mark.long
def test_a_dead_transducer_ends_early_and_is_the_only_reason_given():
    record = rough.table(*rough.wrong_record("a dead transducer", 0.25))
    unreachable = {"validation": {"tolerance": {"inlet_pressure": "0.1 %"}}}
    result = calib.fit(rough.fit_file(record) | unreachable, jobs=1)
    (reason,) = result.validation.reasons
    assert "no better than a constant" in reason
    assert (result.validation.verdict, result.sampling.steps) == ("failed", 4)


@pytest.mark.long
def test_the_measured_water_hammer_fails(reference_data):
    hammer = pd.read_csv(reference_data / "measured" / "water-hammer.csv", comment="#")
    record = rough.table(hammer.t_s, 1e3 * hammer.p_gauge_kPa + 101325)
    assert quick_fit(rough.fit_file(record, PUMP)).validation.verdict == "failed"


@pytest.mark.long
def test_a_bench_at_another_pressure_needs_no_start():
    result = calib.fit(ROOT / "tests/cases/time/feed-start-at-100-kpa/fit.toml", "lsq", jobs=1)
    for name, value in {"initial_pressure_offset": 3e3, "steady_pressure": 100e3}.items():
        assert result.parameters[name].value == approx(value, abs=3 * result.parameters[name].sd)
    # The swing has died away before the run's end, which would test nothing.
    assert (result.validation.verdict, result.description.terms) == ("validated", [])
    assert "the motion in each run" in result.validation.hold_out


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"process": {"noise": {"tank": "1 kPa"}}}, "Did you mean|Choose from: shed_flow"),
        ({"process": {"noise": {"tank_pressure": "1 m"}}}, "process.noise.*wrong dimension"),
        ({"noise": {"inlet_pressure": {"lag": "-1 ms"}}}, "lag.*at least 0"),
        ({"noise": {"inlet_pressure": {"tones": ["314 rad/s"]}}}, "angular speed"),
        ({"noise": {"inlet_pressure": {"log": True}}, "process": {"noise": True}}, "Use relative"),
    ],
)
def test_bad_statements(section, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(shipped_spec("feed-rough") | section)
