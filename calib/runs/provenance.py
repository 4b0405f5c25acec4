"""Everything that a result depends on."""

import json
import platform
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np

from calib.errors import InputError
from calib.formats.fit_file import Formulas
from calib.formats.parameter_set import Provenance
from calib.setup.study import Study
from calib.version import __version__

LIBRARIES = ("numpy", "scipy", "lmfit", "emcee", "numba")


@dataclass(frozen=True)
class Settings:
    method: Literal["lsq", "mcmc"] = "mcmc"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in ("lsq", "mcmc"):
            raise InputError(f"there is no method '{self.method}'. Choose lsq or mcmc.")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"the seed is {self.seed!r}. Give a whole number from 0 up.")


def provenance(study: Study, settings: Settings) -> Provenance:
    spec = study.spec.model_dump(
        by_alias=True,
        exclude_defaults=True,
        exclude={"model": True, "laws": True, "data": {"__all__": {"file"}}},
    )
    earlier = study.earlier.values()
    stated = Provenance(
        fit_file=study.name,
        settings=_plain(spec),
        records=study.records,
        synthetic=any(r.synthetic for r in study.records)
        or any(s.provenance.synthetic for s in earlier),
        method=settings.method,
        seed=settings.seed,
        versions=_versions(),
        code_sha256=study.model_digest,
    )
    model, written = study.problem.model, study.spec.model
    formulas = written.model_dump_json() if isinstance(written, Formulas) else ""
    parts = [
        stated.model_dump_json(),
        model.name,
        formulas,
        repr(model.laws),
        *(s.to_json() for s in earlier),
    ]
    digest = sha256(json.dumps(parts).encode() + study.model_code + _own_code())
    return stated.model_copy(update={"fingerprint": digest.hexdigest()})


def _plain(value: object) -> Any:
    """The value in a form that JSON can hold."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in LIBRARIES}
    return {"hydrocalib": __version__, "python": platform.python_version(), **libraries}


@cache
def _own_code() -> bytes:
    """The package may be edited in place, and its version would not show it."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return sha256(b"".join(file.read_bytes() for file in files)).digest()
