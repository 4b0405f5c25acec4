"""The feed system as a model."""

import operator

import numpy as np

from calib.arrays import Array
from calib.devices.feed.charts import charts
from calib.devices.feed.dynamics import DYNAMICS, solve
from calib.devices.feed.equations import LAWS, equations_in
from calib.devices.feed.forcing import as_formulas, knots, pulse_quantities
from calib.devices.feed.guess import CHANNELS, guess
from calib.devices.feed.line import is_rigid, quarter_wave
from calib.devices.feed.linear import at_rest, leading_mode, line_modes, with_line_modes
from calib.devices.feed.quantities import INPUTS, OUTPUTS, PARAMETERS
from calib.devices.feed.tables import DERIVED, LANDMARKS, at_the_operating_point, tables
from calib.dynamics.signals import ABOVE_NOISE, motion_in, spectrum
from calib.formulas.equations import Equations
from calib.model.base import Model, Neglected, Rule, Values, circle_area
from calib.noise.instrument import tone_names

SLOW_WAVE_SPEED = 900.0  # the low end of water in a metal pipe, where compressibility matters most


def equations(v: Values) -> Equations:
    return equations_in(with_line_modes(v)) | Equations.read(as_formulas(v))


def implied(v: Values) -> dict[str, float]:
    # Near the threshold of the large cycle a run magnifies the solver's error a thousandfold.
    # In a derivative that would pass for information, and make the error bars too small.
    return {"start_time": float(np.min(v["time"])), "accuracy": 1e-12}


def _springiness(v: Values) -> float:
    """Below its first resonance, a compressible line is a rigid one with θ²/3 more inertance.

    Here θ = ω·L/c. A cycle with harmonics has ω² = var(dp/dt)/var(p), which exceeds its own.
    """
    pace = np.nanmedian(leading_mode(v).imag)
    if np.unique(v.get("time", 0)).size > 2:
        times, first = np.unique(v["time"], return_index=True)
        pressure = solve(v)["inlet_pressure"][0, first]
        with np.errstate(all="ignore"):
            pace = np.fmax(pace, np.std(np.gradient(pressure, times)) / np.std(pressure))
    theta = pace * v["feed_length"] / SLOW_WAVE_SPEED
    return float(np.nanmedian(at_rest(v, "J1")[0] * theta**2 / 3))


def _acoustic_oscillation(v: Values, readings: Values) -> tuple[str, str] | None:
    """A motion that is too fast for the cavities, and was not fitted as a tone."""
    if not (read := [name for name in CHANNELS if name in readings]):
        return None
    frequencies, amplitudes = spectrum(*motion_in(v["time"], readings[read[0]]))
    frequency = frequencies[amplitudes.argmax()]
    if frequency < quarter_wave(v) or amplitudes.max() <= ABOVE_NOISE * np.median(amplitudes):
        return None
    tones = [v[f"{tone}_frequency"] for tone in tone_names(read[0], v)]
    if any(np.abs(tone - frequency).max() < frequencies[0] for tone in tones):
        return None
    return (
        f"The record oscillates at {frequency:.3g} Hz, above the feed line's quarter wave of about "
        f"{quarter_wave(v):.3g} Hz. That is the line's own sound, and the model misses it.",
        "State wave_speed under [parameters]."
        if is_rigid(v)
        else "Free line_damping and raise line_modes, or leave that part out with window.",
    )


NEGLECTED = (
    Neglected(
        "wave_speed",
        f"a feed line whose waves run as slowly as {SLOW_WAVE_SPEED:g} m/s",
        _springiness,
        '"rigid"',
        "backflow_inertance",
        _acoustic_oscillation,
    ),
    Neglected(
        "backflow_inertance",
        "a backflow with the inertance of two bores of line",
        lambda v: float(np.median(2 * v["feed_bore"] / circle_area(v["feed_bore"]))),
        '"0 1/m"',
    ),
    Neglected(
        "tap_distance",
        "a tap one bore upstream",
        lambda v: float(np.median(v["feed_bore"])),
        '"0 m"',
    ),
)


def settle(v: Values) -> dict[str, float]:
    found = {} if is_rigid(v) else {"line_modes": line_modes(v)}
    return found | (
        {"reference_speed": float(np.ravel(v["shaft_speed"])[0])} if "shaft_speed" in v else {}
    )


def derive(v: Values) -> dict[str, Array]:
    """A run has one operating point, so its first row serves for all."""
    first = {name: x[..., :1] for name, x in v.items() if getattr(x, "ndim", 0)}
    found = at_the_operating_point({**v, **first})
    return {quantity.name: found[quantity.name] for quantity in DERIVED if quantity.name in found}


FEED_SYSTEM = Model(
    name="feed-system",
    summary="A cavitating pump between two lines, in self-oscillation",
    inputs=INPUTS,
    parameters=PARAMETERS,
    outputs=OUTPUTS,
    evaluate=solve,
    equations=equations,
    assumptions=(
        "The lumped equations of a paper on the hard excitation of cavitation self-oscillations "
        "in a rocket engine's feed system. The laws of B1, B2 and T_K, the choking and the "
        "compressible line are calib's, but for any law that is listed as assumed.",
        "Pressures are absolute. The feed line is rigid unless wave_speed is given. A pulse is "
        "a flow that a piston pushes in at the inlet; pulse1_peak = 0 removes it. A fitted "
        "drift is replayed as it was, and tank_drift = 0 removes that.",
        "The run's operating point is steady_pressure and steady_flow. Change those, and not "
        "reference_pressure and reference_flow, which say where B1, B2 and T_K hold. With no pulse "
        "and no initial offset the pump stays at rest, even if it is unstable.",
    ),
    flags={"choked": "choked"},
    rules=(
        Rule(
            ("hub_diameter", "inducer_diameter"),
            operator.lt,
            "hub_diameter must be less than inducer_diameter",
        ),
        *(
            Rule(
                ("breakdown_pressure", name), operator.lt, f"{name} must exceed breakdown_pressure"
            )
            for name in ("reference_pressure", "steady_pressure")
        ),
    ),
    derived=DERIVED,
    of_run=("initial_", "pulse", "start_time", "steady_", "tank_"),
    operating_point=(
        "reference_pressure",
        "reference_flow",
        "reference_speed",
        "steady_pressure",
        "steady_flow",
    ),
    settings=("tank_drift", "tank_drift_step", "line_modes"),
    landmarks=LANDMARKS,
    tables=tables,
    derive=derive,
    charts=charts,
    is_cheap=False,
    step=1e-3,
    guess=guess,
    knots=knots,
    replaceable=LAWS,
    of_laws=frozenset(
        {
            "B1",
            "B2",
            "T_K",
            "B1_exponent",
            "B2_exponent",
            "T_K_exponent",
            "B2_fade",
            "choke_pressure",
        }
    ),
    dynamics=DYNAMICS,
    repeated=pulse_quantities,
    repeated_example=("pulse1_start",),
    implied=implied,
    settle=settle,
    neglected=NEGLECTED,
    rough={"accuracy": 1e-8},
)
