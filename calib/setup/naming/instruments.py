"""What a fit file says of a time record's instruments, and of the bench's process noise."""

from collections.abc import Iterator
from typing import Any

from calib.errors import InputError, located, suggestion
from calib.formats.fit_file import FitFile, Noise
from calib.model.base import NON_NEGATIVE, POSITIVE, Model, Quantity
from calib.noise.instrument import Instrument, low_pass_poles
from calib.setup.rows.binding import Binding
from calib.units import si_value, split_value

TIME_KEYS = ("lag", "delay", "tones", "anti_alias")


def instruments(model: Model, spec: FitFile) -> dict[str, Instrument]:
    sensors = [quantity.name for quantity in model.outputs] if model.is_time_series else []
    for name, law in spec.noise.items():
        for key in (key for key in TIME_KEYS if getattr(law, key) and name not in sensors):
            raise InputError(f"noise.{name}.{key}: only an output in time can have it. Remove it.")
    return {name: _instrument(model, name, spec.noise.get(name, Noise())) for name in sensors}


def _instrument(model: Model, name: str, law: Noise) -> Instrument:
    poles: tuple[complex, ...] = ()
    if low_pass := law.anti_alias:
        with located(f"noise.{name}.anti_alias.cutoff"):
            poles = low_pass_poles(low_pass.kind, low_pass.order, _frequency(low_pass.cutoff))
    with located(f"noise.{name}.tones"):
        tones = tuple(map(_frequency, law.tones)) if isinstance(law.tones, list) else ()
    # A plain function's misfit could pass for any of these, so there they must be asked for.
    is_open = {
        "lag": model.dynamics and law.lag is None,
        "tones": law.tones == "fit" or (model.dynamics and law.tones is None),
        "correlation": model.dynamics and "correlated" not in law.model_fields_set,
    }
    return Instrument(poles, tones, frozenset(term for term, seeks in is_open.items() if seeks))


def _frequency(amount: float | str) -> float:
    """A frequency in cycles a second, also where it is written as a shaft's speed."""
    unit = split_value(amount)[1]
    if unit and "rad" in unit.lower():
        raise InputError(f"'{amount}' is an angular speed. Give the frequency, in Hz or rpm.")
    frequency = si_value(amount, "Hz")
    if frequency <= 0:
        raise InputError(f"'{amount}' is not a frequency. It must be positive, as in \"50 Hz\".")
    return frequency


def has_process_noise(
    model: Model, spec: FitFile, has_knots_of_drift: bool, bindings: list[Binding]
) -> bool | None:
    """Whether to allow for process noise. None leaves it to the record."""
    stated = spec.process.noise
    in_logs = [name for name, law in spec.noise.items() if law.log]
    if stated and not model.dynamics:
        raise InputError(
            "process.noise: this model has no differential equations whose state could be "
            "followed. Remove it; the intervals then allow for the misfit."
        )
    if stated and in_logs:
        raise InputError(
            f"noise.{in_logs[0]}.log: it does not go with process noise. Use relative in its place."
        )
    computed = [name for b in bindings for name in b.outputs if name in b.chain.ties]
    if stated and computed:
        raise InputError(
            f"compute.{computed[0]}: an uncertain constant in it does not go with process noise. "
            f"Give plain values, and state the accuracy of {computed[0]} under [noise]."
        )
    if stated is None:
        return None if model.dynamics and not (in_logs or computed or has_knots_of_drift) else False
    return stated is not False


def process_entries(model: Model, spec: FitFile) -> Iterator[tuple[Quantity, Any]]:
    """Each stated sd or correlation time as a quantity, named as in process.tank_pressure."""
    stated = spec.process.noise
    if not (isinstance(stated, dict) and model.dynamics):
        return
    terms = {}
    for d in model.dynamics.disturbances:
        terms[d.name] = Quantity(f"process.{d.name}", d.unit, d.meaning, NON_NEGATIVE)
        terms[f"{d.name}_time"] = Quantity(f"process.{d.name}_time", "s", "", POSITIVE)
    for name, entry in stated.items():
        if name not in terms:
            raise InputError(f"process.noise.{name}: unknown name. {suggestion(name, terms)}")
        if entry != "fit":
            yield terms[name], entry
