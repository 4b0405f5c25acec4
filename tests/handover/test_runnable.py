"""Each export against `predict`, an oracle or a closed form. All records are synthetic."""

import runpy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.devices import DEVICES
from calib.handover.modelica import unit_of
from calib.uses.grid import every_label
from tests.benches import DATASETS, FEED_CASES, FLUME, HOSTILE, VENTURI
from tests.handover import consumers
from tests.helpers import calib_command, line_spec, noisy_line, output_of, quick_fit, tool
from tests.tank import SUMP, sump_level

QUICK = [consumers.in_python, consumers.in_c, consumers.in_fmpy]
SLOW = [consumers.in_octave, consumers.in_modelica]
IN_TIME = [*QUICK, *(pytest.param(each, marks=pytest.mark.long) for each in SLOW)]
EVERY = [*IN_TIME, pytest.param(consumers.in_libreoffice, marks=pytest.mark.long)]
LEVELS = {
    "upstream_level": [1.0, 0.9, 1.0],
    "downstream_level": [0.6] * 3,
    "well_level": [0.58, 0.5, 0.1],
}
PRESSURES = {"inlet_pressure": [3e5, 3e5, 2e5, 3e5], "outlet_pressure": [1e4, 2e5, 1e5, 2.9e5]}
PIPE = {"diameter": 0.04, "length": 2.0, "roughness": 5e-5}
JET = {"nozzle_diameter": 0.01, "chamber_diameter": 0.03}


def fitted(model, truth, free, inputs, outputs, **sections):
    """To a record of the model's own, with 0.5 % of noise."""
    found, random = calib.simulate(model, truth | inputs), np.random.default_rng(0)
    table = pd.DataFrame(
        inputs | {n: found[n] * random.normal(1, 0.005, len(found[n])) for n in outputs}
    )
    units = {q.name: q.unit for q in DEVICES[model].quantities().values()}
    table = table.rename(columns=lambda name: f"{name} [{units[name]}]").assign(
        **sections.pop("labels", {})
    )
    return quick_fit({"model": model, "data": [{"file": table}], "parameters": truth | free})


def regulator(free, **sections):
    inputs = {"upstream_level": np.tile([0.8, 1.0], 8), "downstream_level": np.full(16, 0.6)}
    inputs["well_level"] = np.linspace(0.52, 0.6, 16)
    return fitted("regulator", FLUME, free, inputs, ["motive_flow", "injected_flow"], **sections)


def injector(**options):
    inputs = {
        "inlet_pressure": np.tile([2e5, 3e5], 8),
        "outlet_pressure": np.linspace(0, 1.4e5, 16),
    }
    return fitted(
        "injector",
        VENTURI | options,
        {"limit_area": "fit"},
        inputs,
        ["motive_flow", "suction_flow"],
    )


def colebrook():
    reynolds = np.geomspace(1e4, 1e6, 12)
    factor = 0.25 / np.log10(1e-3 / 3.7 + 5.74 / reynolds**0.9) ** 2  # Swamee and Jain's
    equation = {
        "zero": "1 / sqrt(f) + 2 * log10(k / 3.7 + 2.51 / (re * sqrt(f)))",
        "between": [0.005, 0.2],
    }
    return quick_fit(
        {
            "model": {"solve": {"f": equation}, "outputs": {"friction": "f"}},
            "data": [{"file": pd.DataFrame({"re": reynolds, "friction": factor})}],
            "parameters": {"k": {"start": 2e-3}},
            "derived": {"fanning": "friction / 4"},
        }
    )


# `a` and `K` are steps of the regulator's own equations too.
TIED = {
    "zeta_nozzle": {"equals": "K + a / sqrt(nozzle_reynolds)"},
    "a": 30.0,
    "K": {"start": 0.02, "per": "build"},
    "zeta_port": "fit",
}
STEADY = {
    "pipe": (
        lambda: fitted(
            "pipe", PIPE, {"zeta": "fit"}, {"flow": np.linspace(1e-3, 3e-3, 8)}, ["head_loss"]
        ),
        {"flow": [0.0, 1e-5, 1e-4, 2e-3]},
    ),
    "jet pump": (
        lambda: fitted(
            "jet-pump",
            JET,
            {"zeta_mixing": "fit"},
            {"motive_flow": np.full(8, 1e-3), "suction_flow": np.linspace(1e-4, 1e-3, 8)},
            ["head_rise"],
        ),
        {"motive_flow": [1e-3, 2e-3], "suction_flow": [5e-4, 1e-4]},
    ),
    "regulator": (lambda: regulator({"zeta_port": "fit"}), LEVELS),
    "injector": (injector, PRESSURES),
    "static injector": (
        lambda: injector(pressures="static", bore=0.025, suction_bore=0.008),
        PRESSURES,
    ),
    "groups and a tie": (
        lambda: regulator(TIED, labels={"build": np.repeat(["A", "B"], 8)}),
        LEVELS,
    ),
    "implicit": (colebrook, {"re": [5e3, 1e5, 1e7]}),
}


@cache
def steady(name):
    return STEADY[name][0]()


@pytest.mark.parametrize("consumer", EVERY)
@pytest.mark.parametrize("name", STEADY)
def test_a_steady_model_equals_predict(name, consumer, tmp_path):
    stored, given = steady(name), STEADY[name][1]
    group = len(every_label(stored)) - 1
    expected = stored.predict(given | every_label(stored)[group])
    wanted = [*stored.noise_laws, *stored.derived_formulas, "outside_range"]
    found = consumer(stored, tmp_path, given, wanted, group)
    for result in wanted:
        assert found[result] == approx(expected[result].to_numpy(float), rel=1e-6, abs=1e-14), (
            result
        )
    assert 0 < expected.outside_range.sum() < len(expected)
    flags = " ".join(expected["flags"])
    assert ("shut off" in flags) == ("injected_flow" in wanted or "injector" in name)
    assert ("cavitating" in flags) == ("injector" in name)


def pump(values, end):
    """A set that holds these values exactly."""
    units = {q.name: q.unit for q in DEVICES["feed-system"].arguments(values).values()}
    return calib.ParameterSet(
        format="calib-parameters",
        version=1,
        model="feed-system",
        parameters={
            n: {"value": x, "unit": units[n], "status": "fixed"} for n, x in values.items()
        },
        ranges=[{"name": "time", "unit": "s", "low": 0, "high": end}],
    )


@pytest.mark.parametrize("consumer", IN_TIME)
@pytest.mark.parametrize("case", ["hard", pytest.param("quench", marks=pytest.mark.long)])
def test_the_pump_follows_its_oracle_through_choking(case, consumer, tmp_path):
    time, p1, _, G1, choked = pd.read_csv(DATASETS / f"feed-oracle-{case}.csv").to_numpy()[::7].T
    found = consumer(
        pump(FEED_CASES[case], 1.0),
        tmp_path,
        {},
        ["inlet_pressure", "inlet_flow"],
        0,
        time.tolist(),
    )
    assert choked.any()
    assert found["inlet_pressure"] == approx(p1, abs=0.01 * p1.max())
    assert found["inlet_flow"] == approx(G1, abs=0.01 * G1.max())


@pytest.mark.long
def test_the_pump_alone_between_lines_of_ones_own(tmp_path):
    v = FEED_CASES["hard"]
    pump(v, 1.0).export("modelica", runnable=True, out=tmp_path / "handed.mo")
    rest = {
        n: x[0]
        for n, x in calib.simulate(
            "feed-system", v | {"time": [0.0], "initial_flow_offset": 0}
        ).items()
    }
    text = f"""model Bench
      Calibrated.Pump pump(piston_flow = max(0, 1 - abs(time - 0.55) / 0.05));
      Line feed(far=45e3, a=200, J={0.91 / (np.pi / 4 * 0.055**2)});
      Line discharge(far={rest["outlet_pressure"] - 1.25e5 * 25}, a=1.25e5, J=15000);
    initial equation
      pump.inlet.m_flow = 5.1; pump.outlet.m_flow = -5;
    equation
      connect(pump.inlet, feed.port); connect(pump.outlet, discharge.port);
    end Bench;"""
    line = """model Line
      parameter Real far, a, J;
      Calibrated.Port port;
    equation
      port.p = far + a * port.m_flow * abs(port.m_flow) + J * der(port.m_flow);
    end Line;"""
    time, p1, *_ = pd.read_csv(DATASETS / "feed-oracle-hard.csv").to_numpy().T
    table = consumers.simulated(tmp_path, f"{line}\n{text}", "Bench", time[-1], 4 * (len(time) - 1))
    assert np.interp(time, table.time, table["pump.inlet.p"]) == approx(p1, abs=0.01 * p1.max())
    consumers.simulated(tmp_path, "", "Calibrated.SelfTest")


def tank(times, inflow, delay=0.0):
    """h' = (q − h)/20 s from h = 0, with q held from row to row: a sum of steps."""
    since = (times[:, None] - times - np.append(0, np.full(len(times) - 1, delay))).clip(0)
    return (1 - np.exp(-since / 20)) @ np.diff(inflow, prepend=0)


@cache
def fitted_tank(delay):
    times = np.arange(0.0, 100, 2)
    inflow = 1.0 + (times > 30) - 2 * (times > 60)
    level = tank(times, inflow, delay) + np.random.default_rng(0).normal(0, 1e-6, len(times))
    rate = "(delayed(inflow, dead_time) - h) / tau" if delay else "(inflow - h) / tau"
    return quick_fit(
        {
            "model": {"rates": {"h": rate}, "outputs": {"level": "h"}, "limits": {"h": [0, 10]}},
            "data": [
                {
                    "file": pd.DataFrame({"time [s]": times, "inflow": inflow, "level": level}),
                    "between_rows": {"inflow": "hold"},
                }
            ],
            "parameters": {"tau": {"start": "15 s"}, "initial_h": 0}
            | ({"dead_time": f"{delay} s"} if delay else {}),
        }
    )


@pytest.mark.parametrize("consumer", IN_TIME)
@pytest.mark.parametrize("delay", [0.0, pytest.param(3.3, marks=pytest.mark.long)])
def test_a_tank_with_a_logged_input_follows_its_closed_form(delay, consumer, tmp_path):
    times = np.arange(0.0, 80, 4)
    inflow = np.where((times >= 12) & (times < 16), 3.0, 0.5) * (times < 50)
    found = consumer(
        fitted_tank(delay), tmp_path, {"inflow": inflow.tolist()}, ["level"], 0, times.tolist()
    )
    assert found["level"] == approx(tank(times, inflow, delay), abs=1e-4)


def exact_set(rates, first, end, rows, limits=()):
    """Equations with no coefficient, as if a record of so many rows had confirmed them."""
    record = {"name": "run", "file": "synthetic.csv", "sha256": "", "rows": rows}
    record |= {"kind": "synthetic", "synthetic": True}
    return calib.ParameterSet(
        format="calib-parameters",
        version=1,
        model="formulas",
        formulas={"rates": rates, "outputs": {"level": "h"}, "limits": dict(limits)},
        units={"time": "s", "level": "1"},
        parameters={
            f"initial_{n}": {"value": x, "unit": "1", "status": "fixed"} for n, x in first.items()
        },
        ranges=[{"name": "time", "unit": "s", "low": 0, "high": end}],
        provenance={"records": [record]},
    )


# Each has its set, one late time, and the level then.
BRIEF_EVENTS = {
    "a smooth dose": (
        exact_set({"h": "exp(-((time - 700) / 0.3)**2)"}, {"h": 1}, 1000, 21),
        1000.0,
        1 + 0.3 * np.pi**0.5,
    ),
    "a gate that opens on each tide": (
        exact_set({"h": "max(sin(time) - 0.9, 0)"}, {"h": 1}, 20 * np.pi, 301),
        20 * np.pi,
        1 + 20 * (0.19**0.5 - 0.9 * np.arccos(0.9)),
    ),
    "a relay": (
        exact_set(SUMP, {"h": 0.8, "on": 0}, 1000, 21, {"on": (0, 1)}),
        1000.0,
        sump_level(1000.0),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("consumer", [consumers.in_python, consumers.in_c, consumers.in_octave])
@pytest.mark.parametrize("name", BRIEF_EVENTS)
def test_one_late_time_misses_no_brief_event(name, consumer, tmp_path):
    stored, time, level = BRIEF_EVENTS[name]
    assert stored.predict({"time": [time]}).level[0] == approx(level, abs=1e-4)
    assert consumer(stored, tmp_path, {}, ["level"], 0, [time])["level"] == approx(level, abs=1e-4)


def test_the_draws_give_the_band_of_predict(tmp_path):
    stored = steady("groups and a tie")
    stored.export("python", runnable=True, out=tmp_path / "handed.py")
    handed = runpy.run_path(tmp_path / "handed.py")
    draws = [
        handed["predict"](draw=k, build="B", **LEVELS)["motive_flow"]
        for k in range(handed["DRAW_COUNT"])
    ]
    expected = stored.predict(LEVELS | {"build": "B"})[["motive_flow_low", "motive_flow_high"]]
    assert approx(expected.to_numpy(), rel=1e-8) == np.quantile(draws, [0.025, 0.975], axis=0).T

    stored.export("c", runnable=True, out=tmp_path / "handed.c")
    (tmp_path / "main.f90").write_text(FORTRAN, encoding="utf-8")
    output_of(tool("gfortran"), "main.f90", "handed.c", cwd=tmp_path)
    assert float(output_of(tmp_path / "a.out")) == approx(draws[7][0], rel=1e-9)
    stored.export("matlab", runnable=True, out=tmp_path / "handed.m")
    call = "r = handed('draw', 8, 'build', 'B', 'upstream_level', 1, 'well_level', 0.58);"
    call += "fprintf('%.17g', r.motive_flow)"
    assert float(output_of(tool("octave"), "-q", "--eval", call, cwd=tmp_path)) == approx(
        draws[7][0], rel=1e-9
    )


FORTRAN = """
use iso_c_binding
interface
  integer(c_int) function model_defaults(v, group, draw) bind(C)
    import; real(c_double) :: v(*); integer(c_int), value :: group, draw
  end function
  subroutine model_predict(v, r) bind(C)
    import; real(c_double) :: v(*), r(*)
  end subroutine
end interface
real(c_double) :: v(99), r(99)
if (model_defaults(v, 1, 7) /= 0) stop 1
v(1:3) = [1.0d0, 0.6d0, 0.58d0]
call model_predict(v, r)
print *, r(1)
end
"""


def test_a_self_test_notices_a_changed_equation(tmp_path):
    stored = steady("pipe")
    for form, file in (("python", "handed.py"), ("c", "handed.c")):
        text = stored.export(form, runnable=True)
        assert text.count("2.51 /") == 1
        (tmp_path / file).write_text(text.replace("2.51 /", "2.52 /"), encoding="utf-8")
    with pytest.raises(AssertionError, match="head_loss"):
        runpy.run_path(tmp_path / "handed.py")["self_test"]()
    output_of(tool("gcc"), "-DCALIB_SELF_TEST", "handed.c", "-lm", cwd=tmp_path)
    with pytest.raises(AssertionError):
        output_of(tmp_path / "a.out")


@pytest.mark.parametrize("consumer", EVERY)
def test_names_and_labels_that_mean_something_in_a_language_stay_text(consumer, tmp_path):
    x = np.tile(np.linspace(1, 2, 5), len(HOSTILE))
    y = 2 * x + np.random.default_rng(0).normal(1, 0.01, len(x))
    stored = quick_fit(
        {
            "model": {
                "let": {"double": "lambda * x", "end": "double + len"},
                "outputs": {"y": "end + np * time_ + g"},
            },
            "data": [{"file": pd.DataFrame({"kind": np.repeat(HOSTILE, 5), "x": x, "y": y})}],
            "parameters": {
                "lambda": {"start": 1, "per": "kind"},
                "len": {"start": 1},
                "np": 0.5,
                "time_": 2.0,
                "g": 3.0,
            },
        }
    )
    expected = stored.predict({"x": [1.5], **every_label(stored)[0]}).y
    assert consumer(stored, tmp_path, {"x": [1.5]}, ["y"])["y"] == approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("si", "written"),
    [
        ("m^1.5/s", "m(3/2)/s"),
        ("kg/s/Pa", "kg/(s.Pa)"),
        ("Pa*s^2/kg^2", "Pa.s2/kg2"),
        ("1/m", "1/m"),
    ],
)
def test_units_as_modelica_writes_them(si, written):
    assert unit_of(si) == written


def test_what_cannot_run_elsewhere_says_how_to_write_it(tmp_path):
    quick_fit(line_spec(*noisy_line())).save(tmp_path)
    done = calib_command("export", tmp_path, "--format", "c", "--runnable")
    assert (done.returncode, "formulas under [model]" in done.stderr) == (2, True)
    with pytest.raises(calib.InputError, match="steady models alone"):
        fitted_tank(0.0).export("xlsx")
