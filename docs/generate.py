"""Write the reference and the two schemas from the code: python -m docs.generate"""

import inspect
import json
from collections import Counter
from pathlib import Path

import typer.main

import calib
from calib.cli import app
from calib.formats.fit_file import Layout
from calib.formats.schemas import FORMATS, field_docstrings, json_schema

OPENING = """# Reference

Every key, field, flag and Python name. `make reference` writes this page from the code."""
TABLES = {
    "At the top": "FitFile",
    "`[[data]]`": "Data",
    "How a record is read": "Layout",
    "A free quantity": "Free",
    "`[noise]`, for each sensor": "Noise",
    "`[process]`": "Process",
    "`[validation]`": "ValidationSettings",
    "`[sampling]`": "SamplingSettings",
    "`[report]`": "ReportSettings",
    "`[model]`, as formulas": "Formulas",
}


def table(first, rows):
    lines = (f"| {name} | {' '.join(text.split())} |" for name, text in rows if text)
    return "\n".join([f"| {first} | Meaning |", "|---|---|", *lines])


def keys(properties):
    for key, entry in properties.items():
        default = entry.get("default")
        usual = (
            f" By default `{json.dumps(default)}`."
            if default and type(default) in (int, str)
            else ""
        )
        yield f"`{key}`", entry.get("description", "") + usual


def fit_file():
    schema = json_schema("fit-file")
    tables = {name: each["properties"] for name, each in schema["$defs"].items()}
    tables["Layout"] = {key: tables["Data"].pop(key) for key in Layout.model_fields}
    for title, name in TABLES.items():
        yield f"### {title}"
        yield table("Key", keys(tables.get(name, schema["properties"])))


def name_of(parameter):
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    return parameter.opts[0]


def leaves(command, path):
    inner = getattr(command, "commands", {})
    found = (leaf for name, each in inner.items() for leaf in leaves(each, f"{path} {name}"))
    return [*found] if inner else [(path, command)]


def commands():
    """What several commands share is explained once."""
    every = leaves(typer.main.get_command(app), "calib")
    rows = {
        path: [(f"`{name_of(p)}`", p.help) for p in c.params if not p.hidden] for path, c in every
    }
    uses = Counter(row for each in rows.values() for row in each)
    shared = [row for row, count in uses.items() if count > 2]
    yield table("In several", shared)
    for path, command in every:
        own = [row for row in rows[path] if row[1] and row not in shared]
        others = ", ".join(row[0] for row in rows[path] if row not in own)
        yield f"### `{path}`"
        yield " ".join(command.help.split()) + f" Takes {others}." * bool(others)
        if own:
            yield table("Argument", own)


def described(things):
    for name, thing in things:
        if inspect.isfunction(thing):
            names = [*inspect.signature(thing).parameters]
            name += f"({', '.join(x for x in names if x != 'self')})"
        yield f"`{name}`", inspect.getdoc(thing).partition("\n\n")[0]


def python():
    yield "Numbers are in SI, and any value may be text with a unit. `help()` has the details."
    names = (name for name in calib.__all__ if not name.startswith("_"))
    yield table("`calib`", described((name, getattr(calib, name)) for name in names))
    methods = (pair for pair in vars(calib.ParameterSet).items() if inspect.isfunction(pair[1]))
    yield table("`ParameterSet`", described(pair for pair in methods if pair[0][0] != "_"))
    for kind in (calib.Quantity, calib.Model):
        yield table(f"`{kind.__name__}`", ((f"`{n}`", x) for n, x in field_docstrings(kind)))


def pages():
    parts = [
        OPENING,
        *("## The fit file", *fit_file()),
        "## The parameter set",
        table("Field", keys(json_schema("parameter-set")["properties"])),
        *("## Commands", *commands()),
        *("## Python", *python()),
    ]
    schemas = {f"{name}.schema.json": json.dumps(json_schema(name), indent=2) for name in FORMATS}
    return {
        name: text + "\n" for name, text in (schemas | {"reference.md": "\n\n".join(parts)}).items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8", newline="\n")
