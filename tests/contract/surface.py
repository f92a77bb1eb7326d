"""What callers rely on, one promise a line. `python -m tests.contract.surface` records new ones."""

import dataclasses
import inspect
import json
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

from typer.main import get_command

import excesswatch
from app.server import create_app
from app.settings import EnvironmentSettings, Settings
from workers.cli.main import MODULES, cli, load_commands

ROOT = Path(__file__).parents[2]
RELEASED = Path(__file__).with_name("released.txt")


@cache
def openapi():
    return create_app(None, Settings(), local=True).openapi()


def commands(group=None, words=()):
    """Return each command by its words, like ("study", "heat")."""
    found = {}
    listed = {name: load_commands(module)[name] for name, module in MODULES.items()}
    for name, command in (group.commands if group else listed).items():
        is_group = hasattr(command, "commands")
        found |= commands(command, (*words, name)) if is_group else {(*words, name): command}
    return found


def flags(command):
    options = (p for p in command.params if p.param_type_name == "option")
    return {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


@cache
def settings():
    for path in (*ROOT.glob("app/**/*.py"), *ROOT.glob("workers/**/*.py")):
        if "(EnvironmentSettings)" in path.read_text():
            import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    groups = EnvironmentSettings.__subclasses__()
    return {f"EXCESSWATCH_{name.upper()}" for group in groups for name in group.model_fields}


def _types(schema):
    """Yield each type or value that the schema allows."""
    if "$ref" in schema:
        yield schema["$ref"].rpartition("/")[2]
    elif parts := schema.get("anyOf") or schema.get("oneOf"):
        yield from (kind for part in parts for kind in _types(part))
    elif values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        yield from map(json.dumps, values)
    elif schema.get("type") == "array":
        yield from (f"[{kind}]" for kind in _types(schema.get("items", {})))
    else:
        yield schema.get("type", "any")


def _route(route, operation):
    parameters = operation.get("parameters", [])
    yield f"{route} requires {sorted(p['name'] for p in parameters if p.get('required'))}"
    for parameter in parameters:
        name, schema = parameter["name"], parameter["schema"]
        yield from (f"{route} takes {name}: {kind}" for kind in _types(schema) if kind != "null")
        if "default" in schema:
            yield f"{route} assumes {name}: {json.dumps(schema['default'])}"
    for media, body in operation.get("requestBody", {}).get("content", {}).items():
        yield from (f"{route} reads {media}: {kind}" for kind in _types(body.get("schema", {})))
    for status, reply in operation["responses"].items():
        for media, body in reply.get("content", {"nothing": {}}).items():
            if status.startswith("2"):
                kinds = " ".join(_types(body.get("schema", {})))
                yield f"{route} answers {status} {media}: {kinds}"


def _function(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"python {name} requires {required}"
    for place, parameter in enumerate(parameters):
        where = f" in place {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"python {name} takes {parameter.replace(annotation=parameter.empty)}{where}"


def python_api():
    for name in excesswatch.__all__:
        public = getattr(excesswatch, name)
        if inspect.isfunction(public):
            yield from _function(name, public)
            continue
        yield from (f"python {name} is a {base.__name__}" for base in public.__bases__)
        if dataclasses.is_dataclass(public):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(public))
        for method, function in vars(public).items():
            if not method.startswith("_"):
                yield from _function(f"{name}.{method}", function)


def promises():
    found = {f"setting {name}" for name in settings()} | set(python_api())
    found |= {f"excesswatch {flag}" for flag in flags(get_command(cli))}
    for words, command in commands().items():
        name = " ".join(("excesswatch", *words))
        found.add(f"{name} requires {[p.name for p in command.params if p.required]}")
        found |= {f"{name} {flag}" for flag in flags(command)}
    bodies = ""
    for path, operations in openapi()["paths"].items():
        for method, operation in operations.items():
            found |= set(_route(f"{method.upper()} {path}", operation))
            bodies += json.dumps(operation.get("requestBody", ""))
    for name, schema in openapi()["components"]["schemas"].items():
        if f'/{name}"' in bodies:
            found.add(f"schema {name} requires {sorted(schema.get('required', []))}")
        for field, kinds in schema.get("properties", {}).items():
            found |= {f"schema {name}.{field}: {kind}" for kind in _types(kinds)}
    return found


def released():
    return set(RELEASED.read_text().splitlines())


if __name__ == "__main__":
    if broken := released() - promises():
        sys.exit("\n".join(["These promises would be broken:", *sorted(broken)]))
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(promises())))
