"""The pump and the whole system as linear models, for stability analysis with other tools."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calib.arrays import Array
from calib.devices.feed.linear import (
    ENTRIES,
    INPUTS,
    OUTPUTS,
    is_choked_at_rest,
    responses,
    state_names,
    state_space,
    with_line_modes,
)
from calib.devices.feed.model import FEED_SYSTEM
from calib.errors import InputError, listing
from calib.files import write_files
from calib.formats.parameter_set import StoredSet
from calib.model.base import Values
from calib.model.batches import batch_size
from calib.present.sheets.csv_file import as_csv
from calib.present.summary import marks
from calib.results.bands import band
from calib.results.cases import cases, require_model
from calib.uses.pump.experiments import resting_pumps

DRAWS, MOST_FREQUENCIES, FREQUENCIES_AT_ONCE = 400, 2000, 50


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
    states: tuple[str, ...] = ("p", "G1", "G2")
    """A compressible line adds the pressure and the flow of each of its modes."""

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
        names = {"states": self.states, "inputs": INPUTS, "outputs": OUTPUTS}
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
    bench = resting_pumps(case, at or {})
    sets = batch_size(bench.values)
    valid = np.isfinite(bench.mode()) & ~np.ravel(is_choked_at_rest(bench.values))
    valid = np.broadcast_to(valid, sets)
    pressure, flow = bench.best("steady_pressure"), bench.best("steady_flow")
    if not valid[0]:
        raise InputError(
            f"at {pressure / 1e3:.4g} kPa and {flow:.4g} kg/s the pump is choked or has no valid "
            "steady state, so it has no linear model. Choose a higher inlet pressure."
        )
    hertz = _checked(
        np.geomspace(1 / 30, 30, 200) / bench.period() if frequencies is None else frequencies
    )
    values: Values = {n: x for n, x in bench.take(valid).values.items() if n != "line_modes"}
    values = with_line_modes(
        {**values} | {"drive_frequency": hertz if frequencies is not None else 0.0}
    )
    A, B, C, D = (x[:, 0] for x in state_space(values))
    found = {"A": A, "B": B, "C": C[:, :-1], "D": D[:, :-1]}
    pieces = np.array_split(hertz, len(hertz) // FREQUENCIES_AT_ONCE + 1)
    T = np.concatenate([responses(values, some)[1] for some in pieces], axis=1)
    found["T"] = np.moveaxis(T, 1, -1)
    found = {
        key: np.moveaxis(np.broadcast_to(x, (valid.sum(), *x.shape[1:])), 0, -1)
        for key, x in found.items()
    }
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
        states=tuple(state_names(values)),
    )


def _checked(frequencies: ArrayLike) -> Array:
    try:
        hertz = np.asarray(frequencies, dtype=float).ravel()
    except (TypeError, ValueError):
        hertz = np.zeros(0)
    if not (0 < len(hertz) <= MOST_FREQUENCIES and (np.isfinite(hertz) & (hertz >= 0)).all()):
        raise InputError(f"give from 1 to {MOST_FREQUENCIES} frequencies in Hz, none negative.")
    return hertz
