"""Whether each name in a fit file's tables means something."""

from collections.abc import Iterable

from calib.errors import InputError, suggestion
from calib.formats.fit_file import FitFile
from calib.model.base import Model
from calib.noise.terms import SPREADS
from calib.setup.naming.ties import names_in_formulas


def check_names(spec: FitFile, model: Model, further_outputs: Iterable[str]) -> None:
    arguments, outputs = model.arguments(spec.parameters), [q.name for q in model.outputs]
    outputs += further_outputs
    taken = names_in_formulas(spec)
    given = [name for data in spec.data for name in (*data.columns, *data.compute)]
    others = [each.quantity.name for each in model.stand_ins if each.formula]
    raws = [name for name in (*sorted(taken), *others, *given) if name not in spec.parameters]
    sensors = [*outputs, *(name for name in arguments if name != "time"), *raws]
    if model.is_time_series:
        inputs = [quantity.name for quantity in model.inputs if quantity.name != "time"]
        sensors = [*outputs, *inputs, *raws]
        _refuse_scatter(spec, [name for name in (*inputs, *raws) if name not in outputs])
    for section, names, known in (
        ("parameters", spec.parameters, [*arguments, *others, *sorted(taken)]),
        ("noise", spec.noise, sensors),
        ("validation.tolerance", spec.validation.tolerance, outputs),
    ):
        for name in names:
            if name not in known:
                own = ' A name of your own must stand in a formula, as in zeta = { equals = "…" }.'
                cure = suggestion(name, known) + own * (section == "parameters")
                raise InputError(f"{section}.{name}: unknown name. {cure}")


def _refuse_scatter(spec: FitFile, inputs: list[str]) -> None:
    for name in (name for name in inputs if name in spec.noise):
        for key in (key for key in SPREADS if getattr(spec.noise[name], key) is not None):
            raise InputError(
                f"noise.{name}.{key}: scatter on a logged input of a time series is not supported, "
                "since each error would carry into all later readings. Remove it, and the "
                "outputs' noise takes it up; accuracy, offset and gain may stay."
            )
