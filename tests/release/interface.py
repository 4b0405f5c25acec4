"""The public interface as plain data, so that two versions of it can be compared."""

import inspect

import pydantic
import typer.main

import calib
import calib.model
from calib.cli import app
from calib.devices.feed.transfer import linearise


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name and each member of a public class, with its signature if it has one."""
    public = {name: getattr(calib, name) for name in calib.__all__}
    public |= {f"model.{name}": getattr(calib.model, name) for name in calib.model.__all__}
    found = {}
    for name, thing in (public | {"linearise": linearise}).items():
        found[name] = signature(thing) if inspect.isfunction(thing) else None
        if inspect.isclass(thing) and thing.__module__.startswith("calib"):
            fields = [
                *getattr(thing, "model_fields", ()),
                *getattr(thing, "__dataclass_fields__", ()),
            ]
            inherited = {*dir(pydantic.BaseModel), *dir(ValueError)}
            for member in sorted({*dir(thing), *fields} - inherited):
                if not member.startswith("_"):
                    value = inspect.getattr_static(thing, member, None)
                    is_method = inspect.isfunction(value)
                    found[f"{name}.{member}"] = signature(value) if is_method else None
    return found


def commands(command=None, path="calib"):
    """Each command's arguments in order, and its flags with their defaults."""
    command = command or typer.main.get_command(app)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    found = {
        path: {
            "arguments": [{"required": p.required, "many": p.nargs == -1} for p in arguments],
            "flags": {
                flag: "required" if p.required else str(getattr(p.default, "value", p.default))
                for p in command.params
                if p not in arguments
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found
