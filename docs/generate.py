"""Write the reference and the two schemas from the code: python -m docs.generate"""

import json
from pathlib import Path

import typer.main

from calib.cli import app
from calib.formats.fit_file import Layout
from calib.formats.schemas import FORMATS, json_schema

OPENING = """# Reference

Every key, field and flag. `make reference` writes this page from the code."""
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


def commands(command, path):
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")
    if not hasattr(command, "commands"):
        yield f"### `{path}`"
        yield " ".join(command.help.split())
        rows = [(f"`{name_of(p)}`", p.help) for p in command.params if not p.hidden]
        if any(text for _, text in rows):
            yield table("Argument", rows)


def pages():
    parts = [
        OPENING,
        *("## The fit file", *fit_file()),
        "## The parameter set",
        table("Field", keys(json_schema("parameter-set")["properties"])),
        *("## Commands", *commands(typer.main.get_command(app), "calib")),
    ]
    schemas = {f"{name}.schema.json": json.dumps(json_schema(name), indent=2) for name in FORMATS}
    return {
        name: text + "\n" for name, text in (schemas | {"reference.md": "\n\n".join(parts)}).items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8", newline="\n")
