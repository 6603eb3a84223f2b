"""Lists all that a release promises to keep, one promise a line.

    python -m scripts.promises > tests/released/VERSION.txt

A test fails when a line of a released list is no longer true. Additions make new lines and change no old one, unless
they would break a caller: a new required parameter, a parameter in an old one's place, or a tuple's new field.
"""

import dataclasses
import importlib
import inspect
from collections.abc import Callable, Iterator
from enum import EnumType
from types import SimpleNamespace
from typing import Any, get_args

import typer
from pydantic import BaseModel

from mediasched.cli.app import build_app
from mediasched.logs.fields import KINDS, VISITOR_COLUMNS
from mediasched.service.app import build_service
from mediasched.service.options import ServiceOptions
from mediasched.serving.bundle import PlanHeader
from mediasched.site.settings import Site
from mediasched.standalone.commands import INTERFACES
from mediasched.tables.registry import all_tables
from mediasched.tables.spec import Table
from scripts.api_reference import PUBLIC_MODULES, public_members
from scripts.generate import choices_of, section_type


def promises() -> set[str]:
    return {*_python(), *_commands(), *_settings(), *_tables(), *_solve(), *_logs(), *_routes()}


def _python() -> Iterator[str]:
    for module_name in PUBLIC_MODULES:
        module = importlib.import_module(module_name)
        for name in module.__all__:
            value = getattr(module, name)
            path = f"python {module_name}.{name}"
            yield path
            yield from (f"{path} takes {choice}" for choice in get_args(value))
            if inspect.isfunction(value):
                yield from _parameters(path, value)
            elif inspect.isclass(value):
                yield from _class(path, value, public_members(module_name, name))


def _class(path: str, cls: type, members: list[str]) -> Iterator[str]:
    if issubclass(cls, Exception):
        yield from (f"{path} is a {base.__name__}" for base in cls.__mro__[1:-2])
    if hasattr(cls, "__enter__"):
        yield f"{path} is a context manager"
    if hasattr(cls, "_fields"):
        yield f"{path} unpacks into {', '.join(cls._fields)}"
    elif dataclasses.is_dataclass(cls) and {field.name for field in dataclasses.fields(cls)} <= set(members):
        yield from _parameters(path, cls)
    for name in members:
        member = getattr(cls, name, None)
        yield f"{path}.{name}"
        if inspect.isroutine(member) and callable(member):
            yield from _parameters(f"{path}.{name}", member)


def _parameters(path: str, function: Callable[..., Any]) -> Iterator[str]:
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters):
        yield f"{path} takes {each.name}"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{path} takes {each.name} at position {position}"
    yield _needs(path, [each.name for each in parameters if each.default is each.empty])


def _commands() -> Iterator[str]:
    yield from _command("command mediasched", typer.main.get_command(build_app()))


def _command(path: str, command: Any) -> Iterator[str]:
    yield _needs(path, [each.opts[0] for each in command.params if each.required])
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{path} takes {each.name} at position {position}" for position, each in enumerate(arguments))
    for option in (each for each in command.params if each.param_type_name == "option"):
        yield from (f"{path} takes {flag}" for flag in (*option.opts, *option.secondary_opts))
        yield from (f"{path} takes {option.opts[0]} {choice}" for choice in _values(option.type_descriptor.annotation))
    for name, each in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", each)


def _values(annotation: Any) -> list[str | int]:
    """What an option accepts, if it is an Enum or a Literal."""
    return list(annotation) if isinstance(annotation, EnumType) else choices_of(annotation)


def _settings() -> Iterator[str]:
    yield from _section("setting site", Site)
    yield from _section("cache header", PlanHeader)


def _section(path: str, model: type[BaseModel]) -> Iterator[str]:
    fields = {name: field for name, field in model.model_fields.items() if not field.exclude}
    yield _needs(path, [name for name, field in fields.items() if field.is_required()])
    for name, field in fields.items():
        yield f"{path}.{name}"
        yield from (f"{path}.{name} takes {choice}" for choice in choices_of(field.annotation))
        if section := section_type(field.annotation):
            yield from _section(f"{path}.{name}", section)


def _tables() -> Iterator[str]:
    for table in all_tables().values():
        yield from _columns(f"table {table.name}", table)
        yield f"table {table.name} has the key {', '.join(column.name for column in table.key)}"


def _solve() -> Iterator[str]:
    for command, interface in INTERFACES.items():
        for table in interface.reads:
            path = f"solve {command} reads {table.name}"
            yield from _columns(path, table)
            yield _needs(path, [each.name for each in table.columns() if not each.nullable and each.default is None])
        for table in interface.writes:
            yield from _columns(f"solve {command} writes {table.name}", table)
        yield from (f"solve {command} prints {figure.name} as {figure.type}" for figure in interface.summary)


def _logs() -> Iterator[str]:
    for kind, defaults in KINDS.items():
        yield from (f"log {kind} takes {name}" for name in ("time", *defaults, *VISITOR_COLUMNS))
        yield _needs(f"log {kind}", ["time", *(name for name, default in defaults.items() if default is None)])


def _routes() -> Iterator[str]:
    no_plan: Any = SimpleNamespace(options=ServiceOptions(source=""), running=None)
    app = build_service(no_plan)
    for route in app.routes:
        yield from (f"route {method} {route.path}" for method in route.methods - {"HEAD"})
    contract = app.openapi()
    for path, operations in contract["paths"].items():
        for operation in operations.values():
            yield from (f"route {path} takes {each['name']}" for each in operation.get("parameters", ()))
            if "requestBody" in operation:
                body = operation["requestBody"]["content"]["application/json"]["schema"]
                yield from (f"route {path} takes {name}" for name in body["properties"])
                yield _needs(f"route {path}", body["required"])
            for content in operation["responses"]["200"]["content"].values():
                yield from _fields(f"route {path} gives answer", content["schema"], contract["components"]["schemas"])


def _fields(path: str, schema: dict[str, Any], named: dict[str, Any]) -> Iterator[str]:
    schema = schema.get("items", schema)
    schema = named.get(schema.get("$ref", "").rpartition("/")[2], schema)
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _fields(f"{path}.{name}", field, named)


def _columns(path: str, table: Table) -> Iterator[str]:
    for column in table.key + table.values:
        yield f"{path}.{column.name} is {column.type}"
        yield from (f"{path}.{column.name} takes {choice}" for choice in column.choices)
        if column.default is not None:
            yield f"{path}.{column.name} may be left out"


def _needs(path: str, required: list[str]) -> str:
    return f"{path} needs only {', '.join(sorted(required))}" if required else f"{path} needs nothing"


if __name__ == "__main__":
    print("\n".join(sorted(promises())))
