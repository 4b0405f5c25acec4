"""The JSON Schemas of the two file formats."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic import BaseModel

from calib.formats import fit_file, parameter_set

FORMATS: dict[str, type[BaseModel]] = {
    "fit-file": fit_file.FitFile,
    "parameter-set": parameter_set.StoredSet,
}


def json_schema(name: str) -> dict[str, Any]:
    """A format's JSON Schema, in which each field is described by the docstring under it.

    Pydantic can read those too, but does so as it loads, which would slow every command.
    """
    schema = FORMATS[name].model_json_schema()
    tables = schema["$defs"] | {FORMATS[name].__name__: schema}
    for table, key, text in _docstrings():
        if table in tables:
            tables[table]["properties"][key]["description"] = text
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


def _docstrings() -> Iterator[tuple[str, str, str]]:
    for module in (fit_file, parameter_set):
        for name, table in vars(module).items():
            if isinstance(table, type) and issubclass(table, BaseModel):
                for field, text in field_docstrings(table):
                    yield name, table.model_fields[field].alias or field, text


def field_docstrings(table: type) -> Iterator[tuple[str, str]]:
    """Each field that has a docstring, with that text. Inherited fields come first."""
    for owner in (each for each in table.__mro__[::-1] if each not in BaseModel.__mro__):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(field)), ast.Expr(ast.Constant(str(text))):
                    yield field, inspect.cleandoc(text)
