"""The model that a fit file asks for."""

from pathlib import Path

from calib.errors import InputError, located
from calib.formats.fit_file import FitFile, Formulas
from calib.formulas.tracing import traced
from calib.model.base import Model
from calib.model.built_in import built_in_model
from calib.model.own_laws import with_own_laws
from calib.setup.formula_model import formula_model, given_entries
from calib.setup.record_set import Records
from calib.setup.sources import is_users_model
from calib.setup.users_model import users_model
from calib.setup.written_units import entry_unit


def chosen_model(spec: FitFile, folder: Path, records: Records) -> Model:
    if isinstance(spec.model, Formulas):
        model = formula_model(spec.model, spec, folder, records)
    elif is_users_model(spec.model):
        model = users_model(spec, folder, records)
    else:
        model = built_in_model(str(spec.model))
    if not spec.laws:
        return model
    texts = {name: _as_text(name, law) for name, law in spec.laws.items()}
    entries, own = given_entries(spec), model.arguments(given_entries(spec))
    given = {n: entry_unit(n, e, folder) for n, e in entries.items() if n not in own}
    return with_own_laws(model, texts, given)


def _as_text(name: str, law: object) -> str:
    with located(f"laws.{name}"):
        text = traced(law) if callable(law) else law
        if not isinstance(text, str):
            raise InputError("it should be a formula in quotes, or a function that gives a value.")
    return text
