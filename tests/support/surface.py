"""The public surface as a flat table of facts, so that a later version can be held against a released one.

To record a release, install it and run `python tests/support/surface.py > tests/released/surface-COMMIT.json`. The
imports are by the oldest released paths, so this file runs against any release.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import random
import typing
from collections.abc import Mapping
from types import SimpleNamespace

import aftershock.models
import aftershock.service
import aftershock.state
import msgspec
import typer
from aftershock.service.cli import app
from aftershock.service.engine import Arrival, Engine, Tick
from aftershock.service.events import Event
from aftershock.service.refits import run_here
from aftershock.service.schemas import schemas
from aftershock.service.settings import DEFAULT_RULES, Settings
from aftershock.service.web.routes import openapi
from aftershock.service.web.server import ROUTES
from aftershock.service.worker.metrics import Metrics
from aftershock.state.region import Partition

NEEDED = "must be given"
"""The value of a fact about an input that callers cannot leave out. A new one breaks them."""

_LIMITS = ("const", "default", "format", "pattern", "minimum", "exclusiveMinimum", "maximum", "maxLength", "maxItems")


def signature_facts(path, function):
    yield path, "callable"
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        needed = one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        yield f"{path} > {one.name}", NEEDED if needed else repr(one.default)
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"{path} > {one.name} > position", position


def _object_facts(path, value):
    if callable(value) and not hasattr(value, "__origin__"):
        yield from signature_facts(path, getattr(value, "py_func", value))
    else:
        yield path, "value"
    if inspect.isclass(value):
        for base in (one for one in value.__mro__ if one.__module__.startswith("aftershock")):
            for name, member in vars(base).items():
                if not name.startswith("_"):
                    method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                    yield from _object_facts(f"{path}.{name}", getattr(value, name) if method else None)
    elif isinstance(value, Mapping | tuple) and not dataclasses.is_dataclass(value):
        yield from ((f"{path} > {item}", "member") for item in value)


def model_facts():
    packages = pkgutil.iter_modules(aftershock.models.__path__, "aftershock.models.")
    for name in ("aftershock.models", *(one.name for one in packages if one.ispkg)):
        module = importlib.import_module(name)
        for exported in module.__all__:
            yield from _object_facts(f"{name}.{exported}", getattr(module, exported))


def _types_in(annotation):
    """Each choice of a `Literal` counts as a type of its own."""
    parts = typing.get_args(annotation)
    return {name for part in parts for name in _types_in(part)} or {getattr(annotation, "__name__", annotation)}


def command_facts(command=None, path="aftershock"):
    command = command or typer.main.get_command(app)
    yield path, "command"
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    hints = typing.get_type_hints(command.callback) if command.callback else {}
    for one in command.params:
        for flag in [f"argument {arguments.index(one)}"] if one in arguments else (*one.opts, *one.secondary_opts):
            yield f"{path} > {flag}", NEEDED if one.required else repr(one.default)
            yield f"{path} > {flag} > repeatable", one.multiple
            yield from ((f"{path} > {flag} > takes {name}", "input") for name in _types_in(hints[one.name]))
    for name, child in getattr(command, "commands", {}).items():
        yield from command_facts(child, f"{path} {name}")


def schema_facts(path, schema, root, *, is_input):
    """By each field's path, since the names of the schema's definitions are not public."""
    while "$ref" in schema:
        target = root
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        schema = {key: value for key, value in schema.items() if key != "$ref"} | target
    for option in schema.get("anyOf", ()):
        yield from schema_facts(path, option, root, is_input=is_input)
    kind = schema.get("type", "any")
    if "type" in schema:
        yield f"{path} > is {kind}", "input" if is_input else "output"
    yield from ((f"{path} > {kind} {limit}", schema[limit]) for limit in _LIMITS if limit in schema)
    yield from ((f"{path} > {choice}", "choice") for choice in schema.get("enum", ()))
    for name, field in schema.get("properties", {}).items():
        always = name in schema.get("required", ())
        yield f"{path} > {name}", (NEEDED if is_input else "always present") if always else "optional"
        yield from schema_facts(f"{path} > {name}", field, root, is_input=is_input)
    for part in (schema.get("items"), schema.get("additionalProperties"), *schema.get("prefixItems", ())):
        if isinstance(part, dict):
            yield from schema_facts(f"{path}[]", part, root, is_input=is_input)


def setting_facts():
    yield "settings", "table"
    schema = msgspec.json.schema(Settings)
    yield from schema_facts("settings", schema, schema, is_input=True)
    for name, rule in DEFAULT_RULES.items():
        yield from ((f"alerts.{name} > {key}", value) for key, value in msgspec.structs.asdict(rule).items())


def message_facts():
    for name, schema in schemas().items():
        yield name, "schema"
        yield from schema_facts(name, schema, schema, is_input="specversion" not in schema.get("properties", ()))


def route_facts(routes=ROUTES):
    document = openapi(routes)
    for route in routes:
        path, operation = f"{route.method} {route.path}", document["paths"][route.path][route.method.lower()]
        yield path, [route.need, route.status, route.media]
        yield from ((f"{path} > ?{name}", "optional") for name in route.query)
        answer = operation["responses"][str(route.status)]["content"][route.media]["schema"]
        yield from schema_facts(f"{path} answer", answer, document, is_input=False)
        if body := operation.get("requestBody"):
            yield f"{path} body", "object"
            yield from schema_facts(
                f"{path} body", body["content"]["application/json"]["schema"], document, is_input=True
            )


def metric_facts():
    """From a scrape of a region that has something to say on every gauge."""
    settings, rng, start = Settings(disable=("hotspots",)), random.Random(1), 16_436 * 86_400

    def event(number, **fields):
        time = f"2015-{1 + number // 84:02}-{1 + number % 84 // 3:02}"
        return Arrival(Event(id=str(number), time=time, region="A", **fields))

    events = [event(n, sides=("a", "b"), deaths=int(rng.paretovariate(1.2))) for n in range(500)]
    events += [event(500), event(500, sides=("a", "b"), revision=1)]
    engine = Engine(Partition(), settings, run_here)
    list(engine.run([*events, Tick(start + 200 * 86_400)]))
    partition = SimpleNamespace(number=0, engine=engine, lag=0, outbox_depth=0)
    for family in Metrics(settings, lambda: [partition], lambda: True).registry.collect():
        if family.name.startswith("aftershock_"):
            labels = sorted({label for sample in family.samples for label in sample.labels})
            yield f"metric {family.name}", [family.type, labels]
            for sample in family.samples:
                yield from ((f"metric {family.name} > {key}={value}", "series") for key, value in sample.labels.items())


def import_paths():
    """Each module outside `models`, with the classes and functions that it defines."""
    found = {}
    for package in (aftershock.state, aftershock.service):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = vars(importlib.import_module(module.name)).items()
            own = [name for name, one in members if name[0] != "_" and getattr(one, "__module__", "") == module.name]
            found[module.name] = " ".join(own)
    return found


def as_table(*facts):
    return json.loads(msgspec.json.encode({path: value for some in facts for path, value in some}))


def surface():
    return as_table(model_facts(), command_facts(), setting_facts(), message_facts(), route_facts(), metric_facts())


def breaks(released, now):
    """What a program written against `released` could trip over in `now`."""
    found = [f"{path} is gone" for path in released if path not in now]
    for path, value in now.items():
        owner = path.rpartition(" > ")[0]
        if path in released and value != released[path] and released[path] != NEEDED:
            found.append(f"{path} was {released[path]} and is {value}")
        elif path not in released and owner in released and value == NEEDED:
            found.append(f"{path} is new and {NEEDED}")
        elif path not in released and owner in released and value == "output":
            found.append(f"{path} is a new type for an old field")
    return found


if __name__ == "__main__":
    parts = {"facts": surface(), "import_paths": import_paths()}
    tables = (
        f'"{name}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(part[key])}" for key in sorted(part)) + "\n}"
        for name, part in parts.items()
    )
    print("{" + ",\n".join(tables) + "}")
