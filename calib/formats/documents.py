"""Parsing a TOML or JSON document into a schema, with errors in a user's words."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from calib.errors import InputError, suggestion
from calib.files import read_bytes

Schema = TypeVar("Schema", bound=BaseModel)
DEEPEST = 20
_PATH_KEYS = ("file", "table", "model", "from")
_ESCAPES = str.maketrans(dict(zip("\b\t\n\f\r\x1b", (f"\\{x}" for x in "btnfre"), strict=True)))


def read_document(path: Path, parse: Callable[[str], Any], language: str, limit: int) -> Any:
    content = read_bytes(path, limit)
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        raise InputError("this is not UTF-8 text. Save it with the encoding UTF-8.") from None
    too_deep = InputError(
        f"it is nested more than {DEEPEST} deep. Check that it is the right file."
    )
    if language == "TOML" and re.search(rf"(?m)^[^=#\n.]*(\.[^=#\n.]*){{{10 * DEEPEST}}}", text):
        raise too_deep  # a dotted key this long takes the parser minutes
    try:
        document = parse(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        if language == "TOML":
            _refuse_unknown_escape(text, str(error))
        cure = "Mend that line."
        if re.search("Expected newline|Invalid value|Unclosed", str(error)) and language == "TOML":
            cure += ' Words, and values with units, need quotes, as in "40 mm".'
        raise InputError(f"this is not valid {language}: {error}. {cure}") from None
    level = [document]
    for _ in range(DEEPEST + 1):
        containers = (
            x.values() if isinstance(x, dict) else x for x in level if isinstance(x, dict | list)
        )
        level = [inner for container in containers for inner in container]
    if level:
        raise too_deep
    if language == "TOML":
        _refuse_escaped_paths(document)
    return document


def _refuse_unknown_escape(text: str, error: str) -> None:
    if found := re.search(r"at line (\d+)", error):
        number = int(found[1])
    else:
        number = text.rstrip().count("\n") + 1
    line = "".join(text.split("\n")[number - 1 : number])
    is_of_a_string = re.search(r"(?i)hex value|escape|illegal character|unterminated", error)
    if is_of_a_string and (quoted := re.search(r'"([^"\\]*\\[^"]*)"', line)):
        raise InputError(f"line {number}: {_backslashes(quoted[1])}") from None


def _refuse_escaped_paths(value: object, key: str = "") -> None:
    """Refuse a Windows path that TOML took for an escape, as it does the line end
    in data\\new.csv.
    """
    if isinstance(value, dict):
        for name, inner in value.items():
            _refuse_escaped_paths(inner, name)
    elif isinstance(value, list):
        for inner in value:
            _refuse_escaped_paths(inner, key)
    elif isinstance(value, str) and key in _PATH_KEYS and value.translate(_ESCAPES) != value:
        raise InputError(f"{key}: {_backslashes(value.translate(_ESCAPES))}")


def _backslashes(written: str) -> str:
    forward = re.sub(r"(?<=[^\\])\\\\", "/", written).replace("\\", "/")
    return (
        f'"{written}" has backslashes, which between double quotes start escapes such as \\n. '
        f"Write forward slashes, as in \"{forward}\", or single quotes, as in '{written}'."
    )


def validate(schema: type[Schema], document: object) -> Schema:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and is the better clue.
        fault = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
        raise InputError(_explain(schema, dict(fault))) from None


def _explain(schema: type[BaseModel], fault: dict[str, Any]) -> str:
    # Pydantic's path also names the branches of unions, which the user did not write.
    branch = re.compile(r"<.*>|(str|int|float|bool|constrained-\w+)|[\w-]+\[.*\]")
    keys = [key for key in fault["loc"] if not branch.fullmatch(str(key))]
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).strip(
        "."
    )
    if fault["type"] == "extra_forbidden":
        return f"{place}: unknown key. {suggestion(str(keys[-1]), _keys_beside(schema, keys))}"
    if fault["type"] == "missing":
        return f"{place} is missing. Add it."
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    message = re.sub(r"a valid dictionary.*", "a table", message)
    return f"{place or 'the document'}: {message}; found {str(fault['input'])[:60]!r}."


def _keys_beside(schema: type[BaseModel], path: list[Any]) -> list[str]:
    def schemas(annotation: object) -> Iterator[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield annotation
        for inner in get_args(annotation):
            yield from schemas(inner)

    for key in path[:-1]:
        if key in schema.model_fields:
            schema = next(schemas(schema.model_fields[key].annotation), schema)
    return [field.alias or name for name, field in schema.model_fields.items()]
