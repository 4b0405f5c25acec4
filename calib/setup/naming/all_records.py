"""All the records of a fit file against the model: on their clocks, and with their drivers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from calib.errors import Caution, InputError, located
from calib.formats.fit_file import FitFile
from calib.formats.parameter_set import RecordSource
from calib.model.base import Model
from calib.setup.naming.one_record import bind
from calib.setup.naming.plateaus import Unsteady, bind_plateaus
from calib.setup.naming.tied_values import computed_anew
from calib.setup.reading.table import Table
from calib.setup.rows.binding import NO_ROW, Binding
from calib.setup.rows.drivers import Driver, check_targets, inputs_lacking, with_implied_drivers
from calib.setup.rows.fitted_once import beside_only_once, told_of_shared_cells
from calib.setup.rows.shared_clocks import on_their_clocks, stamps_of

KEYS_OF_TIME = ("score_from", "clock", "repeats", "inputs_for")


@dataclass(frozen=True)
class Records:
    """Both by the record's name, in the order of the fit file."""

    tables: Mapping[str, Table]
    sources: Mapping[str, RecordSource]
    # The outputs of each table, where tables stand beside runs in time.
    landmarks: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def model_of(self, name: str, model: Model) -> Model:
        return model.tabulating(self.landmarks[name]) if name in self.landmarks else model

    def place(self, name: str) -> str:
        file = self.sources[name].file
        return file if name in file else f"{file} ({name})"

    def drivers_of(self, name: str) -> dict[str, Driver]:
        return {
            other: Driver(self.place(other), table)
            for other, table in self.tables.items()
            if table.data.inputs_for == name
        }


def bind_records(
    model: Model, spec: FitFile, records: Records, needs_outputs: bool
) -> tuple[list[Binding], list[RecordSource]]:
    """A binding for each record but the drivers, and a source for every file."""
    records = _arranged(model, spec, records)
    bindings, unsteady, used = [], [], dict[str, Binding | Unsteady]()
    for name in _driven(records):
        used[name] = binding = _bind(model, spec, records, name, needs_outputs)
        if isinstance(binding, Unsteady):
            unsteady.append(binding.at(records.place(name)))
        else:
            used |= zip(records.drivers_of(name), binding.drivers, strict=True)
            bindings.append(binding)
    if not bindings:
        raise InputError(unsteady[0])
    bindings[0] = bindings[0].warned(*(Caution(f"Left out {x.seen}", x.cure) for x in unsteady))
    if needs_outputs:
        bindings = told_of_shared_cells(bindings, records.tables, records.sources)

    def source(name: str) -> RecordSource:
        if isinstance(binding := used[name], Unsteady):
            return records.sources[name]
        stamps = stamps_of(records.tables[name]) if model.is_time_series else None
        found = {
            "rows": int((binding.rows != NO_ROW).sum()),
            "rows_left_out": binding.left_out,
            "unused_columns": [column.name for column in records.tables[name].unused()],
            "clock_zero": str(stamps.zero) if stamps else None,
        }
        return records.sources[name].model_copy(update=found)

    return bindings, [source(name) for name in records.sources]


def bind_for_trial(model: Model, spec: FitFile, records: Records) -> Binding:
    """The first record that has all its inputs, for a function whose outputs are not yet known."""
    records = _arranged(model, spec, records)
    names: Sequence[str] = _driven(records)
    if model.is_time_series:
        names = [n for n in names if not inputs_lacking(model, spec, n, records.tables)] or names
    for name in names:
        if isinstance(binding := _bind(model, spec, records, name, needs_outputs=False), Binding):
            return binding
    raise InputError(f"{records.place(name)}: {binding}")


def _driven(records: Records) -> list[str]:
    """The runs come first, since they give the starts."""
    names = [name for name, table in records.tables.items() if table.data.inputs_for is None]
    return sorted(names, key=lambda name: name in records.landmarks)


def _bind(
    model: Model, spec: FitFile, records: Records, name: str, needs_outputs: bool
) -> Binding | Unsteady:
    drivers = list(records.drivers_of(name).values())
    with located(records.place(name)):
        table, model = records.tables[name], records.model_of(name, model)
        if table.data.steady:
            return bind_plateaus(model, spec, table, name, needs_outputs)
        binding = bind(model, spec, table, name, needs_outputs, drivers)
        binding = replace(binding, landmarks=tuple(records.landmarks.get(name, ())))
        return beside_only_once(binding, table) if table.data.matrix else binding


def _arranged(model: Model, spec: FitFile, records: Records) -> Records:
    names = frozenset({*model.arguments(spec.parameters), *(q.name for q in model.outputs)})
    tables = {name: replace(table, names=names) for name, table in records.tables.items()}
    for name, table in tables.items():
        with located(records.place(name)):
            if records.model_of(name, model).is_time_series:
                # A heading that is wrong or ambiguous is told of with its file.
                for quantity in (*model.inputs, *model.outputs):
                    table.find(quantity.name)
            elif keys := [key for key in KEYS_OF_TIME if getattr(table.data, key) is not None]:
                raise InputError(
                    f"{keys[0]} is for time records, and this model has no input named time. "
                    "Remove it."
                )
    if not model.is_time_series:
        return records
    check_targets(tables)
    runs = {name: table for name, table in tables.items() if name not in records.landmarks}
    tables |= (runs := with_implied_drivers(model, spec, runs))
    for name, moved in on_their_clocks(runs).items():
        if moved is not tables[name]:
            with located(records.place(name)):
                tables[name] = computed_anew(moved, spec, model)
    return replace(records, tables=tables)
