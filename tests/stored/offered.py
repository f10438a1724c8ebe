"""All that a version offers to programs. Each release keeps these lines in `offered.txt`."""

import dataclasses
import inspect

import typer

import ekfpod
import ekfpod.diagnostics
from ekfpod.scenario.settings import Settings


def of_callable(name, value):
    parameters = inspect.signature(value).parameters.values()
    for place, own in enumerate(parameters):
        where = "" if own.kind == own.KEYWORD_ONLY else f" at {place}"
        yield f"{name}({own.name}){where}"
        if own.default is not own.empty:
            yield f"{name}({own.name}) is optional"


def of_module(module):
    for name in module.__all__:
        value, whole = getattr(module, name), f"{module.__name__}.{name}"
        yield whole
        if inspect.isfunction(value):
            yield from of_callable(whole, value)
        elif inspect.isclass(value) and not issubclass(value, Exception):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            members = {*dir(value), *(field.name for field in fields)}
            yield from (f"{whole}.{own}" for own in members if not own.startswith("_"))


def of_section(prefix, section):
    for key, field in section.model_fields.items():
        yield f"key {prefix}{key}"
        if hasattr(field.annotation, "model_fields"):
            yield from of_section(f"{prefix}{key}.", field.annotation)


def of_commands(app):
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"ekfpod {name} {flag}" for own in command.params for flag in own.opts)


def offered(app):
    modules = (line for module in (ekfpod, ekfpod.diagnostics) for line in of_module(module))
    return sorted({*modules, *of_section("", Settings), *of_commands(app)})
