"""The pump and the whole system as linear models, for stability analysis with other tools.

Small departures from the steady state, in SI, obey

    p' − R1·G1' − R2·G2' = −B1/ρ·(G1 − G2 + G_d)          p1 = p + tau_K·p'
    p2 = p1 + k·(p − b·G1) − J_pump·G2'                    V = (p − b·G1)/B1
    p_tank = p1 + r1·G1 + J1·G1'                           p2 = p_sink + r2·G2 + J2·G2'

Here R2 = B1·T_K/ρ and R1 = B2 + b − R2, with b the `breakdown_slope`. Each line's r is twice its
resistance times the steady flow, and k = (∂rise/∂V)/B1. The first two rows are the pump alone.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calib.arrays import Array
from calib.devices.feed.experiments import RestingPumps
from calib.devices.feed.model import FEED_SYSTEM
from calib.devices.feed.quantities import liquid_density
from calib.devices.feed.tables import cavity_at_rest, is_choked_at_rest
from calib.errors import InputError, listing, located, suggestion
from calib.files import write_files
from calib.formats.parameter_set import StoredSet
from calib.model.base import batch_size, circle_area
from calib.present.csv_file import as_csv
from calib.present.summary import marks
from calib.results.bands import band
from calib.results.cases import LabelledSet, atmosphere_of, cases, require_model
from calib.results.stored_model import model_of
from calib.units import si_value
from calib.uses.prediction import run_case

STATES, INPUTS = ("p", "G1", "G2"), ("p_tank", "p_sink", "G_d")
OUTPUTS = ("p1", "p2", "G1", "G2", "V")
ENTRIES = {"p2_p1": "1", "p2_G1": "Pa*s/kg", "G2_p1": "kg/s/Pa", "G2_G1": "1"}  # row by row
DRAWS, MOST_FREQUENCIES = 400, 2000


@dataclass(frozen=True)
class LinearModel:
    """Small departures from one steady state, in SI.

    x' = A·x + B·u and y = C·x + D·u, with x = (p, G1, G2), u = (p_tank, p_sink, G_d) and
    y = (p1, p2, G1, G2, V). For the pump alone, (p2, G2) = T·(p1, G1) with time as exp(2πi·f·t).
    """

    A: Array
    B: Array
    C: Array
    D: Array
    frequency: Array
    """In Hz."""
    T: Array
    """Complex, of shape (2, 2, frequencies)."""
    draws: dict[str, Array]
    """A, B, C, D and T for each draw of the coefficients, along a further, last axis."""
    about: str
    """The operating point, and any marks of the set."""

    def table(self) -> pd.DataFrame:
        """Each entry of T: its real and imaginary parts, gain and phase, with 95 % bands."""
        columns = {"frequency [Hz]": self.frequency}
        for (name, unit), at in zip(ENTRIES.items(), np.ndindex(2, 2), strict=True):
            best = self.T[at]
            sets = np.vstack([best, self.draws["T"][at].T])
            # Each draw's phase is taken beside the best set's, so that no band spans a jump.
            phase = np.degrees(np.unwrap(np.angle(best)) + np.angle(sets * best.conj()))
            parts = {"real": sets.real, "imag": sets.imag, "gain": np.abs(sets), "phase": phase}
            for part, values in parts.items():
                ends = band(values[1:] if len(values) > 1 else values)
                for end, column in zip(("", "_low", "_high"), (values[0], *ends), strict=True):
                    columns[f"{name}_{part}{end} [{'deg' if part == 'phase' else unit}]"] = column
        return pd.DataFrame(columns)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write transfer-matrix.csv, A.csv to D.csv, and all of it as linear-model.mat."""
        from scipy.io import savemat

        matrices = {"A": self.A, "B": self.B, "C": self.C, "D": self.D}
        names = {"states": STATES, "inputs": INPUTS, "outputs": OUTPUTS}
        savemat(
            workspace := io.BytesIO(),
            {**matrices, "frequency": self.frequency, "T": self.T, "about": self.about}
            | {key: np.array(each, dtype=object) for key, each in names.items()}
            | {f"{key}_draws": draws for key, draws in self.draws.items()},
        )
        files = {
            f"{key}.csv": "".join(",".join(map(repr, row)) + "\n" for row in x.tolist()).encode()
            for key, x in matrices.items()
        }
        files["transfer-matrix.csv"] = as_csv(self.table())
        write_files(Path(folder), files | {"linear-model.mat": workspace.getvalue()})

    def __repr__(self) -> str:
        roots = sorted(np.linalg.eigvals(self.A).astype(complex), key=lambda root: -root.real)
        worded = [
            f"{x.real:.4g}" + f" ± {x.imag:.5g}i" * bool(x.imag) for x in roots if x.imag >= 0
        ]
        return f"{self.about}\nEigenvalues: {' and '.join(worded)} 1/s."


def linearise(
    stored: StoredSet,
    frequencies: ArrayLike | None = None,
    *,
    at: Mapping[str, float | str] | None = None,
    only: Mapping[str, str] | None = None,
) -> LinearModel:
    """The pump's transfer matrix and the system's state-space matrices, with their draws.

    `frequencies` are in Hz: by default 200, from a 30th to 30 times the system's own.
    `at` changes values, as in {"steady_pressure": "60 kPa"}. `only` picks one of several runs.
    """
    require_model(stored, FEED_SYSTEM)
    case, *others = cases(stored, DRAWS, only)
    if others:
        raise InputError(
            f"the set has several runs: {listing([c.name for c in (case, *others)])}. "
            f"Choose one, as in --only {'='.join(next(iter(case.labels.items())))}."
        )
    bench = _at_rest(case, at or {})
    with np.errstate(all="ignore"):
        terms = _terms(bench.values)
    valid = np.isfinite(bench.mode()) & np.isfinite(list(terms.values())).all(axis=0)
    pressure, flow = bench.best("steady_pressure"), bench.best("steady_flow")
    if not valid[0]:
        raise InputError(
            f"at {pressure / 1e3:.4g} kPa and {flow:.4g} kg/s the pump is choked or has no valid "
            "steady state, so it has no linear model. Choose a higher inlet pressure."
        )
    hertz = _checked(
        np.geomspace(1 / 30, 30, 200) / bench.period() if frequencies is None else frequencies
    )
    terms = {name: x[valid] for name, x in terms.items()}
    found = _state_space(terms) | {"T": _transfer(terms, 2j * np.pi * hertz)}
    about = [
        f"Linearised at {pressure / 1e3:.4g} kPa (inlet, absolute) and {flow:.4g} kg/s, in SI."
    ]
    about += [f"{mark}." for mark in marks(stored)]
    about += ["Away from the calibrated point it rests on the model's assumed laws."] * bool(at)
    about += [f"{(~valid).sum()} of {len(valid) - 1} draws have no such state."] * int(
        not valid.all()
    )
    return LinearModel(
        **{key: x[..., 0] for key, x in found.items()},
        frequency=hertz,
        draws={key: x[..., 1:] for key, x in found.items()},
        about=" ".join(about),
    )


def _checked(frequencies: ArrayLike) -> Array:
    try:
        hertz = np.asarray(frequencies, dtype=float).ravel()
    except (TypeError, ValueError):
        hertz = np.zeros(0)
    if not (0 < len(hertz) <= MOST_FREQUENCIES and (np.isfinite(hertz) & (hertz >= 0)).all()):
        raise InputError(f"give from 1 to {MOST_FREQUENCIES} frequencies in Hz, none negative.")
    return hertz


def _at_rest(case: LabelledSet, at: Mapping[str, float | str]) -> RestingPumps:
    model = model_of(case.stored)
    quantities = {n: q for n, q in model.arguments().items() if not q.choices and n != "time"}
    changes: dict[str, Any] = {"time": np.zeros(1)}
    for name, value in at.items():
        with located(name):
            if name not in quantities:
                raise InputError(f"unknown name. {suggestion(name, quantities)}")
            q = quantities[name]
            changes[name] = si_value(value, q.unit, q.datum, atmosphere_of(case.stored))
    return RestingPumps.of(run_case(case, model, changes)[0])


def _terms(v: Mapping[str, Any]) -> dict[str, Array]:
    """The constants of the equations above, with a value for each set. NaN if it is choked."""
    flow, b, (B1, B2, T_K) = v["steady_flow"], v["breakdown_slope"], cavity_at_rest(v)
    B1 = np.where(is_choked_at_rest(v), np.nan, B1)
    volume, density = FEED_SYSTEM.run(v)["cavity_volume"][:, :1], liquid_density(v)
    # As in laws.rise, whose slope this needs.
    full = 2.3 * v["inducer_pitch"] * (v["inducer_diameter"] ** 2 - v["hub_diameter"] ** 2) / 4
    terms = {
        "B1": B1,
        "stiffness": -B1 / density,
        "R1": B2 + b - B1 * T_K / density,
        "R2": B1 * T_K / density,
        "b": b,
        "k": -2 * v["pump_rise"] * v["head_drop"] * volume / (full**2 * B1),
        "tau": v["tau_K"],
        "r1": 2 * v["feed_resistance"] * flow,
        "r2": 2 * v["discharge_resistance"] * flow,
        "J1": v["feed_length"] / circle_area(v["feed_bore"]) + v["backflow_inertance"],
        "J2": v["discharge_inertance"],
        "J_pump": v["pump_inertance"],
    }
    return {name: np.broadcast_to(x, (batch_size(v), 1))[:, 0] for name, x in terms.items()}


def _transfer(t: Mapping[str, Array], s: Array) -> Array:
    """Of shape (2, 2, frequencies, sets)."""
    s = s[:, None]
    lag, cavity = 1 / (1 + t["tau"] * s), t["stiffness"] - t["R2"] * s
    flow = np.array([-s * lag / cavity, (t["stiffness"] + t["R1"] * s) / cavity])
    rise = np.array([1 + t["k"] * lag, -t["k"] * t["b"] + 0 * s])
    return np.array([rise - t["J_pump"] * s * flow, flow])


def _state_space(t: Mapping[str, Array]) -> dict[str, Array]:
    """Each with the sets along its last axis. A row here holds the factors of (x, u)."""
    p, G1, G2, tank, sink, G_d = np.eye(6)[:, None, :]
    t = {name: x[:, None] for name, x in t.items()}
    margin, zero = p - t["b"] * G1, 0 * t["b"]
    inertia = [
        [1 + zero, -t["R1"], -t["R2"]],
        [t["tau"], t["J1"], zero],
        [-t["tau"], zero, t["J2"] + t["J_pump"]],
    ]
    forces = [
        t["stiffness"] * (G1 - G2 + G_d),
        tank - p - t["r1"] * G1,
        p + t["k"] * margin - sink - t["r2"] * G2,
    ]
    rates = np.linalg.solve(np.moveaxis(np.array(inertia)[..., 0], -1, 0), np.stack(forces, 1))
    p1, p2 = p + t["tau"] * rates[:, 0], sink + t["r2"] * G2 + t["J2"] * rates[:, 2]
    outputs = np.stack([p1, p2, G1 + zero, G2 + zero, margin / t["B1"]], 1)
    top, bottom = np.moveaxis(rates, 0, -1), np.moveaxis(outputs, 0, -1)
    return {"A": top[:, :3], "B": top[:, 3:], "C": bottom[:, :3], "D": bottom[:, 3:]}
