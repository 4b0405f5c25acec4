"""Long lines, forced tests and other speeds, against check values and the ladder of sections."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.devices.feed.equations import equations_in
from calib.devices.feed.linear import eigenvalues
from calib.devices.feed.model import FEED_SYSTEM
from calib.devices.feed.transfer import linearise
from calib.setup.study import read_study
from tests import long_line, plain_feed, rough
from tests.benches import DATASETS, HARD, PUMP
from tests.helpers import calib_command, quick_fit

LONG = PUMP | {"feed_length": 8.55, "wave_speed": 1200.0, "initial_flow_offset": 0.0}
PULSE = {"pulse1_start": 0.2, "pulse1_length": 0.1, "pulse1_rise": 0.5}
STATED = {"backflow_inertance": 0.0, "tap_distance": 0.0}
COEFFICIENTS = ("B1", "B2", "T_K")


def exact_set(values):
    units = {q.name: q.unit for q in FEED_SYSTEM.arguments(values).values()}
    entries = {n: {"value": x, "unit": units[n], "status": "fixed"} for n, x in values.items()}
    return calib.ParameterSet(
        format="calib-parameters", version=1, model="feed-system", parameters=entries
    )


def largest_error(result, truth, names=COEFFICIENTS):
    """In sds."""
    return max(abs(result.parameters[n].value - truth[n]) / result.parameters[n].sd for n in names)


@pytest.mark.long
@pytest.mark.parametrize(("column", "peak", "within"), [(1, 0.07, 10), (2, 1.0, 300)])
def test_a_long_line_follows_its_oracle(column, peak, within):
    oracle, values = pd.read_csv(DATASETS / "feed-oracle-long-line.csv").to_numpy().T, LONG | PULSE
    found = calib.simulate("feed-system", values | {"pulse1_peak": peak, "time": oracle[0]})
    assert found["inlet_pressure"] == approx(oracle[column], abs=within)
    ladder = long_line.pressures(values | {"pulse1_peak": peak}, oracle[0, -1])[0]
    assert ladder[np.rint(oracle[0] / rough.STEP).astype(int)] == approx(
        oracle[column], abs=3 * within
    )


@pytest.mark.long
@pytest.mark.parametrize("length", [2.0, 8.55])
@pytest.mark.parametrize("damping", [0.0055, 0.01, 0.05])
def test_the_chosen_modes_follow_a_hard_pulse_as_the_most_do(length, damping):
    values = LONG | PULSE | {"pulse1_peak": 1.0, "feed_length": length, "line_damping": damping}
    chosen, most = (
        calib.simulate("feed-system", values | {"time": np.arange(2001) / 1e3} | modes)
        for modes in ({}, {"line_modes": 8})
    )
    assert chosen["inlet_pressure"] == approx(most["inlet_pressure"], abs=300)


@pytest.mark.parametrize(
    ("changes", "root"),
    [
        ({}, -3.414 + 52.968j),
        ({"steady_pressure": 6e4}, 4.19 + 452.9j),
        ({"feed_length": 0.91}, 2.191 + 162.41j),
    ],
)
def test_eigenvalues_of_a_compressible_line(changes, root):
    roots = eigenvalues(FEED_SYSTEM.with_defaults(LONG | changes))[0]
    nearest = roots[np.abs(roots - root).argmin()]
    assert (nearest.real, nearest.imag) == (
        approx(root.real, abs=6e-3),
        approx(root.imag, rel=2e-4),
    )


def test_responses_and_the_stability_boundary():
    stored = exact_set(LONG)
    found = stored.predict(over={"drive_frequency": [5, 8.4, 20, 70]}, landmarks=True)
    assert found.response_gain.tolist() == approx([170_876, 1_445_590, 93_337, 19_478], rel=1e-3)
    assert np.degrees(found.response_phase).tolist() == approx([81.1, 2.9, -87.7, -52.2], abs=0.06)
    edge = stored.predict(solve="steady_pressure=45..70 kPa", wanted={"growth_rate": 0})
    assert edge.steady_pressure.tolist() == approx([55.56e3], abs=10)


@pytest.mark.long
@pytest.mark.parametrize("start", np.arange(0.1, 0.35, 0.02).round(2))
@pytest.mark.parametrize("peak", [0.07, 1.0])
def test_a_pulse_on_a_pump_at_rest_is_not_taken_for_its_cycle(start, peak):
    values = LONG | PULSE | {"pulse1_start": start, "pulse1_peak": peak}
    times, inlet = rough.as_read(long_line.pressures(values, 2.0)[0], np.random.default_rng(0))
    found = FEED_SYSTEM.guess(values | {"time": times}, {"inlet_pressure": inlet})
    assert 1 / 4 < found["B1"].start / values["B1"] < 4  # the period is within a factor of 2


@pytest.mark.long
@pytest.mark.parametrize("seed", [21004, 21010, 21019, 21021, 21032])
def test_a_pulse_is_found_though_the_record_never_repeats_itself(seed):
    truth, spec = long_line.bench(seed, is_at_rest=True)
    starts = {unknown.name: unknown.start for unknown in read_study(spec).problem.unknowns}
    assert starts["pulse1_start"] == approx(truth["pulse1_start"], abs=truth["pulse1_length"] / 2)


def test_a_tap_reads_the_line_between_the_pump_and_the_tank():
    times = np.linspace(0, 0.8, 200)
    at_pump, at_tap = (
        calib.simulate("feed-system", HARD | {"time": times, "tap_distance": d})["inlet_pressure"]
        for d in (0, 0.091)
    )
    assert at_tap == approx(0.9 * at_pump + 0.1 * 45e3, abs=0.01)


def test_logged_forcing_is_the_same_as_a_pulse_and_a_ramp():
    times = np.linspace(0, 0.8, 161)
    stated = FEED_SYSTEM.run(FEED_SYSTEM.with_defaults(HARD | {"time": times, "tank_ramp": 2e3}))
    logs = {
        "piston_flow": np.interp(times, [0.5, 0.55, 0.6], [0, 1, 0]),
        "tank_pressure": 45e3 + 2e3 * times,
    }
    logs |= {f"{name}.between_rows": "linear" for name in logs}
    logged = FEED_SYSTEM.run(FEED_SYSTEM.with_defaults(PUMP | {"time": times} | logs))
    assert logged["inlet_pressure"] == approx(stated["inlet_pressure"], abs=5)
    assert (
        np.abs(
            stated["inlet_pressure"]
            - calib.simulate("feed-system", HARD | {"time": times})["inlet_pressure"]
        ).max()
        > 1e3
    )


def test_another_speed_and_liquid_is_the_pump_with_scaled_values():
    m, r, vapour = 1.2, 0.8, 2339.2
    other = {
        "shaft_speed": 2400.0,
        "reference_speed": 2000.0,
        "density": 800.0,
        "reference_density": 1e3,
    }
    factors = {
        "reference_flow": r * m,
        "B1": r * m * m,
        "pump_rise": r * m * m,
        "B2": m,
        "T_K": 1 / m,
    }
    by_hand = {name: PUMP[name] * factor for name, factor in factors.items()} | {"density": 800.0}
    by_hand |= {
        n: vapour + (PUMP[n] - vapour) * r * m * m
        for n in ("reference_pressure", "breakdown_pressure", "choke_pressure")
    }
    similar, scaled = (exact_set(PUMP | each).predict(landmarks=True) for each in (other, by_hand))
    for name in (*COEFFICIENTS, "frequency", "growth_rate"):
        assert similar[name][0] == approx(scaled[name][0], rel=1e-4)
    own = exact_set(PUMP | {"shaft_speed": 2000.0}).predict(landmarks=True)
    tip, annulus = 2000 * 0.047 / 2, np.pi / 4 * (0.047**2 - 0.013**2)
    numbers = {
        "cavitation_number": (40e3 - vapour) / (500 * tip**2),
        "flow_coefficient": 5 / (1e3 * annulus * tip),
        "compliance_number": 1e3 * tip**2 / (2e10 * annulus * 0.047 / 2),
        "gain_number": 2000 * 5.55e-3,
    }
    for found in (own, similar):
        assert {name: found[name][0] for name in numbers} == approx(numbers, rel=1e-4)


def test_a_law_of_the_flow_has_its_term_in_R1():
    """R1 holds −∂R2/∂G1·(G1 − G2), and here R2 = B1·T_K/ρ goes with G1²."""
    from calib.formulas.equations import Solver

    laws = {"laws": "T_K = T_K * (G1 / reference_flow)**2"}
    state = PUMP | {"p": 40e3, "G1": 5.5, "G2": 5.0, "breakdown_slope": 0.0, "temperature": 293.15}
    R2 = -1e10 * 5e-3 * 1.1**2 / 1e3
    found = Solver(equations_in(laws), state, ["R1"])(state)["R1"]
    assert found == approx(-55.5e3 - R2 - 2 * R2 / 5.5 * 0.5)


@pytest.mark.parametrize(
    ("swing", "tone", "is_named"), [(0, 50.0, False), (20e3, 50.0, True), (20e3, 72.1, False)]
)
def test_a_sound_of_the_line_is_told_from_noise_and_tones(swing, tone, is_named):
    times = np.arange(4000) / 2000
    read = np.random.default_rng(0).normal(40e3 + swing * np.sin(2 * np.pi * 72 * times), 1e3)
    sign = FEED_SYSTEM.neglected[0].sign(
        {"time": times, "feed_length": 8.55, "inlet_pressure.tone1_frequency": tone},
        {"inlet_pressure": read},
    )
    assert bool(sign) == is_named


def table_fit(table, values, **changes):
    parameters = values | STATED | {"B1": "fit", "B2": "fit", "T_K": "fit"} | changes
    parameters = {name: x for name, x in parameters.items() if x is not None}
    return quick_fit({"model": "feed-system", "data": [{"file": table}], "parameters": parameters})


def test_a_transfer_matrix_with_noise_fits_back_to_its_coefficients():
    table = linearise(exact_set(PUMP), np.geomspace(2, 80, 25)).table()
    random = np.random.default_rng(0)
    for name in table.columns[1:]:
        table[name] += random.normal(0, 0.01 * np.abs(table[name]).max(), len(table))
    result = table_fit(table, PUMP, wave_speed="rigid")
    assert largest_error(result, PUMP) < 3
    assert result.parameters["B1"].sd < 0.02e10


@pytest.mark.long
@pytest.mark.parametrize(("damping", "is_noted"), [(0.0055, True), (0.02, False)])
def test_a_line_that_is_less_damped_than_its_start_asks_for_more_modes(damping, is_noted):
    truth, random = LONG | {"line_damping": damping}, np.random.default_rng(0)
    table = linearise(exact_set(truth), np.geomspace(2, 25, 25)).table()
    for name in table.columns[1:]:
        table[name] += random.normal(0, 0.01 * np.abs(table[name]).max(), len(table))
    free = {"start": 0.01, "prior": {"normal": [damping, 1e-4]}}
    warnings = table_fit(table, LONG, line_damping=free).validation.warnings
    assert ("Fit again with line_modes = 4" in "".join(warnings)) == is_noted


def test_a_line_that_is_left_out_is_the_first_warning():
    pressures, random = np.linspace(32e3, 52e3, 9), np.random.default_rng(0)
    found = exact_set(LONG).predict(over={"steady_pressure": pressures}, landmarks=True)
    table = pd.DataFrame({
        "steady_pressure [Pa]": pressures,
        "frequency [Hz]": random.normal(found.frequency, 0.01),
        "growth_rate [1/s]": random.normal(found.growth_rate, 0.05),
    })  # fmt: skip
    silent, rigid, stated = (
        table_fit(table, LONG, T_K=5e-3, wave_speed=x) for x in (None, "rigid", 1200.0)
    )
    assert largest_error(stated, LONG, ["B1", "B2"]) < 3 < largest_error(silent, LONG, ["B1"])
    shift = float(
        silent.validation.warnings[0].partition("(wave_speed) would move B1 by ")[2].split()[0]
    )
    found = 100 * (1 - silent.parameters["B1"].value / LONG["B1"])
    assert shift == approx(found * (1200 / 900) ** 2, rel=0.25)
    assert "wave_speed" not in "".join([*rigid.validation.warnings, *stated.validation.warnings])


def test_phases_wrap_and_a_complex_result_is_read_by_its_parts():
    def line(f, fn, z):
        return {"h": 1 / (1 - (f / fn) ** 2 + 2j * z * f / fn)}

    f = np.geomspace(0.5, 40, 20)
    phase = np.angle(line(f, 3.0, 0.05)["h"], deg=True) + np.random.default_rng(1).normal(0, 1, 20)
    assert (phase < -180).any()
    table = pd.DataFrame({"f": f, "h_phase [deg]": (phase + 180) % 360 - 180})
    result = quick_fit(
        {
            "model": line,
            "data": [{"file": table}],
            "parameters": {"fn": {"start": 2.5}, "z": {"start": 0.1}},
        }
    )
    assert largest_error(result, {"fn": 3.0, "z": 0.05}, ["fn", "z"]) < 3
    assert result.parameters["fn"].sd < 0.03


@pytest.mark.long
def test_stability_finds_the_acoustic_mode_and_the_window_that_quenches(tmp_path):
    exact_set(HARD | {"wave_speed": 1200.0}).save(tmp_path / "long")
    at = ["--at", "feed_length=8.55 m", "--at", "steady_pressure=60 kPa"]
    assert "UNSTABLE" in calib_command("stability", tmp_path / "long", *at).stdout
    figures = pd.read_csv(tmp_path / "long" / "stability.csv", index_col="figure").value
    assert figures["acoustic frequency"] == approx(452.9 / (2 * np.pi), rel=1e-3)
    assert figures["unstable from"] == approx(55.56e3, abs=10)

    # The oracle's second pulse, of 1 kg/s from 2.27 s, quenches.
    from calib.uses.pump.experiments import RestingPumps, quenching

    times = np.arange(2.27 - 1 / 14.1, 2.27, 1e-4)
    crest = times[calib.simulate("feed-system", HARD | {"time": times})["inlet_pressure"].argmax()]
    found = quenching(RestingPumps.of(FEED_SYSTEM.with_defaults(HARD)))
    works = found.works[0, np.abs(found.peaks - 1).argmin()]
    assert works[np.abs(found.phases - 360 * 14.1 * (2.27 - crest)).argmin()]
    for is_quenched in (True, False):  # in the middle of each, by an independent integration
        depth = sum(np.roll(works == is_quenched, k) for k in range(-5, 6))
        start = crest + found.phases[depth.argmax()] / 360 / 14.1

        def piston(t, start=start):
            return np.interp(t, [0.5, 0.55, 0.6, start, start + 0.05, start + 0.1], [0, 1, 0] * 2)

        times = np.linspace(0, 4, 2001)
        late = plain_feed.inlet_pressure(HARD, times, 1e-8, "DOP853", piston)[-200:]
        assert (late.max() < 100e3) == is_quenched
